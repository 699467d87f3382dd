"""What macOS can refuse, and what must be left as it was."""

import signal
import threading
import time

import pytest

from runner.errors import TrialError
from runner.hosts.base import CancelToken
from runner.hosts.desktop import health, programs
from runner.hosts.desktop.mac import Mac
from runner.hosts.keyboard_lock import keyboard_lock
from tests.hosts.desktop.cases import CHAT, case, error_of
from tests.support import start_evalrun, wait_until, write


def test_without_macos_each_driver_is_unsupported(desktop):
    ran = desktop(case(), case(driver=CHAT))
    assert ran.code == 3
    assert [trial["failure_kind"] for trial in ran.trials] == ["unsupported_host"] * 2
    assert "needs macOS" in ran.stderr


def test_refused_focus_is_retried_for_two_seconds_and_no_key_is_sent(mac, desktop):
    mac.focus_refusals = 10**6
    ran = desktop(case(timeoutMs=600_000))
    kind, message = error_of(ran)
    assert kind == "submission_failed"
    assert "Claude did not become frontmost within 2 s: Terminal kept the focus" in message
    assert 2 <= ran.trial["duration_s"] < 60
    assert mac.keys == []


def test_focus_that_comes_at_the_second_try_will_do(mac, monkeypatch):
    monkeypatch.setattr("runner.hosts.desktop.mac.FOCUS_WAIT_S", 60)
    mac.focus_refusals = 2
    Mac("Claude", CancelToken()).bring_forward()
    assert mac.front == "Claude"


@pytest.mark.parametrize(("last", "withheld"), [("Cmd+N", "Cmd+V"), ("Cmd+V", "Return")])
def test_no_key_goes_to_an_app_that_takes_the_focus(mac, app, desktop, last, withheld):
    copied = mac.clipboard
    mac.after[last] = lambda: setattr(mac, "front", "Mail")
    kind, message = error_of(desktop(case(), flags=["--paste"]))
    assert kind == "submission_failed"
    assert f"before {withheld}: Mail took the focus" in message
    assert mac.keys[-1] == ("Claude", last)
    assert (app.sent, mac.clipboard) == ([], copied)


@pytest.mark.parametrize(
    ("lacking", "kind", "fix"),
    [
        ("may_automate", "automation_permission_denied", "Privacy & Security > Automation"),
        ("may_press_keys", "automation_permission_denied", "Privacy & Security > Accessibility"),
        ("installed", "app_unavailable", "Install Claude Desktop"),
    ],
)
def test_what_is_lacking_is_named_with_its_fix(mac, desktop, lacking, kind, fix):
    setattr(mac, lacking, False)
    found, message = error_of(desktop(case()))
    assert found == kind
    assert fix in message
    assert [finding.state for finding in health.examine() if fix in finding.fix] in (
        ["warning"],
        ["absent"],
    )


def test_the_doctor_neither_starts_the_app_nor_presses_a_key(mac, app):
    assert "cloud" in health.examine()[-1].fix
    write(app.folder, {"local_1.json": {}})
    assert [finding.state for finding in health.examine()] == ["ok"] * 4
    assert (mac.front, mac.keys) == ("Terminal", [])


def test_what_the_user_copies_meanwhile_is_not_sent(mac, app, desktop):
    mac.after["pbcopy"] = lambda: setattr(mac, "clipboard", "a password")
    assert "clipboard did not keep the prompt" in error_of(desktop(case(), flags=["--paste"]))[1]
    assert "Cmd+V" not in [key for _, key in mac.keys]


@pytest.mark.parametrize(
    ("prompt", "flags", "said"),
    [("x" * 14_000, ["--link"], "cuts a link's"), ("{\\rtf1 hi}", ["--paste"], "RTF")],
    ids=["long link", "rich text"],
)
def test_a_prompt_that_would_not_arrive_whole_is_not_sent(mac, app, desktop, prompt, flags, said):
    assert said in error_of(desktop(case(prompt), flags=flags))[1]
    assert app.sent == []


def test_an_apps_name_is_an_argument_and_never_source(mac, app):
    app.name = 'Claude" to quit --'
    Mac(app.name, CancelToken()).bring_forward()
    assert mac.front == app.name
    assert not any("quit" in script for script in mac.scripts)


def test_a_call_has_thirty_seconds(mac, monkeypatch):
    assert programs.CALL_TIMEOUT_S == 30
    monkeypatch.setattr(programs, "CALL_TIMEOUT_S", 0.2)
    mac.after["osascript"] = mac.closing.wait
    with pytest.raises(TrialError, match="osascript did not answer") as raised:
        Mac("Claude", CancelToken()).press("Return")
    assert raised.value.kind == "timeout"


def test_a_call_has_room_for_64_megabytes(mac, tmp_path, monkeypatch):
    talker = write(tmp_path, {"osascript": '#!/bin/sh\nhead -c "$1" /dev/zero\n'}) / "osascript"
    talker.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    assert len(programs.run(CancelToken(), "osascript", str(64 * 2**20))) == 64 * 2**20
    with pytest.raises(TrialError, match="more than 64 MB"):
        programs.run(CancelToken(), "osascript", str(64 * 2**20 + 1))


def test_ctrl_c_restores_the_clipboard(mac, app, tmp_path):
    copied = mac.clipboard
    write(tmp_path, {"suite.json": {"cases": [case() | {"id": "one"}]}})
    mac.after["Cmd+V"] = mac.closing.wait
    with start_evalrun("desktop", "--suite", "suite.json", "--paste") as process:
        wait_until(lambda: app.composer)
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert (process.returncode, mac.clipboard, app.sent) == (130, copied, [])


def test_a_second_run_waits_for_the_keyboard(mac, app, desktop, monkeypatch):
    app.in_the_cloud = True
    held, told, keys_meanwhile = threading.Event(), threading.Event(), []
    monkeypatch.setattr("runner.cli.output.note", lambda text, *_: "Waiting" in text and told.set())

    def first_run():
        with keyboard_lock(CancelToken(), print):
            held.set()
            keys_meanwhile.append(told.wait(60) and (time.sleep(0.3) or list(mac.scripts)))

    (first := threading.Thread(target=first_run)).start()
    held.wait()
    desktop(case(timeoutMs=1), case(timeoutMs=1), flags=("--jobs", "2"))
    first.join()
    assert keys_meanwhile == [[]]
    assert [key for _, key in mac.keys] == ["Return"] * 2
