import os
import sys

import pytest

from runner.cli import main, output
from runner.hosts.desktop import chat, cowork
from tests.hosts.desktop.app import App
from tests.hosts.desktop.macos import MacOS
from tests.support import Outcome, write

SESSIONS = "Library/Application Support/Claude/local-agent-mode-sessions"


@pytest.fixture(autouse=True)
def no_real_programs(tmp_path_factory, monkeypatch):
    """On a developer's Mac, a test that lacks the stand-ins must not reach the real keyboard."""
    monkeypatch.setenv("PATH", str(tmp_path_factory.mktemp("bin")))


@pytest.fixture
def app(home, claude):
    made = App(claude, home / SESSIONS)
    yield made
    made.quit()


@pytest.fixture
def mac(app, tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("macos")
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.defpath}")
    with MacOS(app, folder) as system:
        yield system


@pytest.fixture
def command(monkeypatch, capfd):
    """The whole command in this process, which is quicker and lets its pauses be shortened."""
    monkeypatch.setattr(chat, "STILL_S", 0.2)
    monkeypatch.setattr(chat, "POLL_S", 0.2)
    monkeypatch.setattr(cowork, "POLL_S", 0.05)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["evalrun", *map(str, arguments)])
        output.console.cache_clear()
        with pytest.raises(SystemExit) as ended:
            main.main()
        return Outcome(ended.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def desktop(command, tmp_path):
    """`desktop(case, ..., flags=(...))` runs those cases."""

    def run(*cases, flags=()):
        numbered = [{"id": f"case-{number}"} | case for number, case in enumerate(cases, 1)]
        write(tmp_path, {"suite.json": {"cases": numbered}})
        return command("desktop", "--suite", "suite.json", "--json", *flags)

    return run
