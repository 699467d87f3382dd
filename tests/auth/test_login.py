import os
import pty
import subprocess

import pytest

from runner.auth.credentials import CredentialKind, find_credentials
from tests.auth.stand_ins import ACCESS_TOKEN
from tests.support import DUMMY_KEY, EVALRUN


@pytest.mark.parametrize(
    ("secret", "kind"),
    [(DUMMY_KEY, CredentialKind.API_KEY), (ACCESS_TOKEN, CredentialKind.OAUTH_TOKEN)],
)
def test_what_is_piped_in_is_saved_and_used(evalrun, keyring_file, home, secret, kind):
    done = evalrun("login", stdin=f"{secret}\n")
    assert done.code == 0
    assert secret not in done.text
    found = find_credentials().current()
    assert (found.kind, found.secret) == (kind, secret)
    assert list(home.iterdir()) == []


def test_the_prompt_hides_what_is_typed(keyring_file):
    terminal, device = pty.openpty()
    streams = {"stdin": device, "stdout": device, "stderr": device}
    process = subprocess.Popen([*EVALRUN, "login"], start_new_session=True, **streams)
    os.close(device)
    with os.fdopen(terminal, "r+b", buffering=0) as screen:
        shown = b""
        while b"(hidden)" not in shown:
            shown += screen.read(1)
        screen.write(f"{DUMMY_KEY}\n".encode())
        while b"keyring" not in shown:
            shown += screen.read(1)
        assert process.wait(30) == 0
    assert keyring_file.read_text() == DUMMY_KEY
    assert DUMMY_KEY.encode() not in shown


def test_it_can_be_removed(evalrun, keyring_file):
    keyring_file.write_text(DUMMY_KEY)
    assert "Removed" in evalrun("login", "--remove").stdout
    assert not keyring_file.exists()
    assert "Nothing was saved" in evalrun("login", "--remove").stdout


def test_a_variable_that_outranks_it_is_pointed_out(evalrun, keyring_file):
    done = evalrun("login", stdin=ACCESS_TOKEN, env={"ANTHROPIC_API_KEY": DUMMY_KEY})
    assert "ANTHROPIC_API_KEY is set" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "stdin"), [([DUMMY_KEY], ""), ([], "\n"), ([], f"Your token:\n{DUMMY_KEY}\n")]
)
def test_bad_input_keeps_what_was_saved_and_is_not_echoed(evalrun, keyring_file, arguments, stdin):
    keyring_file.write_text("earlier")
    done = evalrun("login", *arguments, stdin=stdin)
    assert (done.code, keyring_file.read_text()) == (2, "earlier")
    assert DUMMY_KEY not in done.text


@pytest.mark.parametrize(
    "env",
    [
        {"PYTHON_KEYRING_BACKEND": "keyring.backends.fail.Keyring"},
        {"PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring"},
        {"KEYRING_FAULT": "crash"},
    ],
)
def test_with_no_working_keyring_it_says_what_to_do_instead(evalrun, keyring_file, env):
    done = evalrun("login", stdin=DUMMY_KEY, env=env)
    assert done.code == 3
    assert "ANTHROPIC_API_KEY" in done.stderr
    assert DUMMY_KEY not in done.text
