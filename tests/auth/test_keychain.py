"""Where Claude Code keeps its login, and waiting for the Keychain to give it up."""

import subprocess
import sys

import pytest

from runner.auth import subscription
from runner.auth.credentials import find_credentials
from tests.auth.stand_ins import login
from tests.cli.terminal import Terminal
from tests.support import write

FIND = "from runner.auth.credentials import *; print(find_credentials().current().label)"


def test_at_a_terminal_the_dialog_can_be_answered_at_leisure(keychain):
    keychain.runs(f"sleep 3; echo '{login()}'")
    with Terminal(sys.executable, "-c", FIND) as terminal:
        terminal.expect("Waiting up to a minute for the Keychain entry")
        terminal.expect("from the macOS Keychain")
        assert terminal.exit_code() == 0


@pytest.mark.parametrize(
    ("value", "holder"), [("{home}/secure", "secure"), ("", ".claude")], ids=["set", "empty"]
)
def test_the_secure_storage_folder_is_the_one_that_claude_code_reads(
    value, holder, home, model, claude, monkeypatch
):
    for folder in ("secure", "config", ".claude"):
        write(home, {f"{folder}/.credentials.json": login(f"sk-ant-oat01-in-{folder}")})
    server = model("done")
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(home / "config"))
    monkeypatch.setenv("CLAUDE_SECURESTORAGE_CONFIG_DIR", value.format(home=home))
    subprocess.run([claude, "--print"], input=b"Go.", capture_output=True, check=True)
    secret = find_credentials().current().secret
    assert server.requests[0].headers["authorization"] == f"Bearer {secret}"
    assert secret.endswith(holder)


def test_the_secure_storage_folder_also_names_the_keychain_entry(monkeypatch):
    monkeypatch.setenv("CLAUDE_SECURESTORAGE_CONFIG_DIR", "/Users/me/.claude-work")
    assert subscription.keychain_service() == "Claude Code-credentials-1e91dd84"
    monkeypatch.setenv("CLAUDE_SECURESTORAGE_CONFIG_DIR", "")
    assert subscription.keychain_service() == "Claude Code-credentials"
