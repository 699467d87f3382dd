import json

import pytest

from runner.scripted.script import call
from tests.cli.terminal import Terminal
from tests.support import EVALRUN, contents, write

CASE = {
    "id": "one",
    "prompt": "Say 'it' $(twice).",
    "files": [{"path": "given.txt", "content": "a fixture\n"}],
    "env": {"FLAVOUR": "mint"},
    "checks": [{"contains": "done"}],
}


def suite_of(project, *cases):
    return write(project, {"notes/evals/evals.json": {"cases": cases}}) / "notes"


def test_it_is_the_trials_sandbox_and_can_run_the_trial(evalrun, mode, project, model, home):
    server = model(call("Bash", command="echo made > new.txt"), "done")
    suite = suite_of(project, CASE | {"setup": "echo ready > set-up.txt"}, CASE | {"id": "two"})
    before = contents(project)
    commands = """
        find . -type f -not -path './.git/*' | LC_ALL=C sort | xargs
        cat given.txt >&2; echo $FLAVOUR
        trial | tail -1; cat new.txt
        exit 7
    """
    flags = "--case", "one", "--isolation", mode, "--allow-scripts"
    done = evalrun("shell", "--suite", suite, *flags, stdin=commands)
    files, fixture, flavour, result, made = done.stdout.splitlines()
    assert files == "./.claude/skills/notes/SKILL.md ./app.py ./given.txt ./set-up.txt"
    assert (fixture, flavour, made, done.code) == ("a fixture", "mint", "made", 7)
    assert json.loads(result)["result"] == "done"
    assert server.requests[0].prompt.startswith(CASE["prompt"])
    assert (contents(project), contents(home)) == (before, {})


def test_a_querys_set_up_finds_localhost_as_in_its_trial(evalrun, docker_ready, project):
    query = {"query": "Go.", "should_trigger": False, "setup": "getent hosts localhost > found"}
    write(project, {"notes/evals/evals.json": {"triggers": [query]}})
    done = evalrun("shell", "--suite", project / "notes", stdin="cat found")
    assert "localhost" in done.stdout, done.text


@pytest.mark.slow
def test_on_a_terminal_with_no_credential_and_a_broken_set_up(mode, project):
    suite = suite_of(project, CASE | {"setup": "test -e fixed || { echo not yet; exit 4; }"})
    command = *EVALRUN, "shell", "--suite", suite, "--isolation", mode, "--allow-scripts"
    with Terminal(*command) as terminal:
        terminal.expect("evalrun:workspace")
        assert "There is no usable credential" in terminal.screen
        assert "Set-up exited with 4: not yet" in terminal.screen
        terminal.type("touch fixed; set-up; echo 한글-$?; stty size\r")
        terminal.expect("한글-0\r\n24 100")

        terminal.resize(31, 90)
        terminal.type("until [ \"$(stty size)\" = '31 90' ]; do sleep 0.1; done; echo wide-$?\r")
        terminal.expect("wide-0")

        terminal.type("sh -c 'echo asleep-$?; exec sleep 600'\r")
        terminal.expect("asleep-0")
        terminal.type("\x03")
        terminal.expect("^C")
        terminal.type("sleep 600 & exit 5\r")
        assert terminal.exit_code() == 5
        assert terminal.settings == terminal.first_settings


def test_it_needs_one_case_and_leave_to_run_scripts_here(cli, project, claude):
    suite = suite_of(project, CASE | {"setup": "true"}, CASE | {"id": "two"})
    for flags, said in [
        ((), "Choose one with --case: one, two"),
        (("--case", "onr"), "Did you mean 'one'?"),
        (("--case", "one"), "--allow-scripts"),
    ]:
        done = cli("shell", "--suite", suite, "--isolation", "local", *flags)
        assert done.code == 2
        assert said in done.stderr
