import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from runner.cli.main import main
from runner.hosts.agents.claude_code.installation import pinned_claude
from runner.scripted.script import steps
from runner.scripted.server import ScriptedModel
from tests.support import DUMMY_KEY, Outcome, missing, run_evalrun

pytest_plugins = ["tests.browser_fixtures", "tests.docker_fixtures", "tests.trial_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

KEPT_VARIABLES = ("PATH", "LANG", "TMPDIR", "CI", "DOCKER_", "PYTEST_")


@pytest.fixture(autouse=True)
def home(tmp_path_factory, tmp_path, monkeypatch):
    """Every test gets a scrubbed environment, an empty home and a folder of its own."""
    for name in list(os.environ):
        if not name.startswith(KEPT_VARIABLES):
            monkeypatch.delenv(name)
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("PYTHON_KEYRING_BACKEND", "keyring.backends.null.Keyring")
    # The Keychain entry's name follows this variable, so a developer's real login is not found.
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(folder / ".claude"))
    monkeypatch.setenv("CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "1")
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    # A closed port: a test that forgets its model cannot reach the real API.
    for maker in ("ANTHROPIC", "OPENAI", "MISTRAL"):
        monkeypatch.setenv(f"{maker}_BASE_URL", "http://127.0.0.1:9")
    monkeypatch.chdir(tmp_path)
    return folder


@pytest.fixture(scope="session")
def claude():
    return pinned_claude() or missing("the pinned Claude Code")


@pytest.fixture
def model(home, monkeypatch):
    """`model(script)` or `model(reply, reply, ...)` starts the scripted model and points at it."""
    with ExitStack() as stack:

        def start(*script):
            chosen = script[0] if callable(script[0]) else steps(*script)
            server = stack.enter_context(ScriptedModel(chosen))
            monkeypatch.setenv("ANTHROPIC_BASE_URL", server.url)
            monkeypatch.setenv("ANTHROPIC_API_KEY", DUMMY_KEY)
            return server

        yield start


@pytest.fixture
def evalrun():
    return run_evalrun


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command in this process, which saves the second that it takes to start one."""

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["evalrun", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def short_folder():
    """At a path short enough for sockets."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        yield Path(name)
