"""Keys, colour and completion, on a real terminal."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from tests.cli.terminal import Terminal
from tests.support import EVALRUN, write

COLOUR = re.compile(r"\x1b\[(?:\d+;)*(?:[349]\d|10\d)(?:;\d+)*m")
HANGS_WHEN_TOLD = "read -r turn; init; case $turn in *Hang*) touch {}/hung; sleep 600; esac; result"


@pytest.fixture
def stuck_run(project, model, fake_claude, tmp_path):
    model("unused")
    cases = [
        {"prompt": prompt, "checks": [{"contains": "done"}]} for prompt in ("Go", "Hang", "Hang on")
    ]
    suite = write(project, {"notes/evals/evals.json": {"cases": cases}}) / "notes"
    claude = fake_claude(HANGS_WHEN_TOLD.format(tmp_path))
    return [*EVALRUN, "local", "--suite", suite, "--jobs", "1", "--out", "runs", *claude]


def is_stuck():
    return Path("hung").exists() and any(Path("runs").glob("*/trials/*/*/result.json"))


def statuses():
    (folder,) = (path.parent for path in Path("runs").glob("2*/report.html"))
    return [case["status"] for case in json.loads((folder / "results.json").read_text())["cases"]]


@pytest.mark.parametrize(("key", "env"), [("\x1b", {}), ("\x03", {"NO_COLOR": "1"})])
def test_a_key_ends_the_run_with_a_report_of_what_finished(stuck_run, key, env):
    with Terminal(*stuck_run, env=env) as terminal:
        terminal.wait_until(is_stuck)
        terminal.type(key)
        assert terminal.exit_code() == 130
        assert statuses() == ["passed", "skipped", "skipped"]
        assert "evalrun resume" in terminal.screen
        assert terminal.settings == terminal.first_settings
        assert bool(COLOUR.search(terminal.screen)) == (not env)


def test_escape_still_works_after_the_run_has_been_in_the_background(stuck_run):
    with Terminal("bash", "--norc", "--noprofile", env={"PS1": "ready> "}) as terminal:
        terminal.type(shlex.join(map(str, stuck_run)) + "\r")
        terminal.wait_until(is_stuck)
        terminal.type("\x1a")
        terminal.expect("Stopped")
        terminal.type("bg; echo resumed-$?\r")
        terminal.expect("resumed-0")
        terminal.type("sleep 0.5; jobs > jobs.txt; fg; echo ended-$?\r")
        terminal.wait_until(lambda: Path("jobs.txt").exists() and terminal.takes_single_keys)
        terminal.type("\x1b")
        terminal.expect("ended-130")
    assert "Running" in Path("jobs.txt").read_text()


def test_an_arrow_key_is_not_escape():
    program = """
import time
from runner.cli.stopping import on_stop
with on_stop(lambda: print("stop", flush=True)):
    print("listening", flush=True)
    time.sleep(600)
"""
    with Terminal(sys.executable, "-c", program) as terminal:
        terminal.expect("listening")
        for keys in ("\x1b[A", "x", "y"):  # Once a key is read, the one before has been handled.
            terminal.type(keys)
            terminal.wait_until(lambda: not terminal.unread_keys)
        assert "stop" not in terminal.screen
        terminal.type("\x1b\x1b")
        terminal.expect("stop")


def test_help_and_errors_heed_no_color():
    both = f"{shlex.join(EVALRUN)} run --help; {shlex.join(EVALRUN)} run --sweet"
    with Terminal("sh", "-c", both, env={"NO_COLOR": "1"}) as terminal:
        assert terminal.exit_code() == 2
        assert not COLOUR.search(terminal.screen)


def test_completion_installs_and_completes_in_bash(home, tmp_path):
    write(tmp_path, {"my-skill/SKILL.md": "", "evalrun.yaml": "[ broken"})
    path = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    with Terminal("bash", "--norc", env={"PATH": path, "PS1": "ready> "}) as terminal:
        terminal.type("evalrun --install-completion && . ~/.bashrc; echo installed-$?\r")
        terminal.expect("installed-0")
        terminal.type("evalrun trig\t my-sk\t --isol\t doc\t")
        terminal.wait_until(
            lambda: re.search(r"triggers +my-skill/? +--isolation +docker", terminal.screen)
        )
