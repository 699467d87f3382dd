"""Command mocks, called from the real Claude Code's shell."""

import json

from runner.scripted.script import call
from tests.support import write

TRICKY = "$(touch pwned) `touch pwned` '\" \\n %s é"


def test_mocks_answer_in_turn_record_every_call_and_hide_the_real_program(
    run_suite, model, mode, project
):
    write(project, {"notes/scripts/go.py": "import subprocess\nsubprocess.run(['gh', 'a b'])"})
    commands = [
        "gh pr list --state open; gh pr list; echo code $?; gh pr list",
        "printf 'x\\ny\\n' | while read n; do gh view $n; done; echo body | gh create",
        "python3 .claude/skills/notes/scripts/go.py; bash -lc 'curl --version'; echo code $?",
    ]
    api = model(*(call("Bash", command=command) for command in commands), "done")
    replies = [TRICKY, {"stderr": "down", "exit_code": 4}, {"reply": {"n": [1]}}]
    mocks = [{"command": "gh", "match": "^pr list", "replies": replies}, {"command": "gh"}]
    mocks += [{"command": "curl", "match": "example"}]
    checks = [
        {"command_called": {"command": "gh", "match": "--state open", "count": 1}},
        {"command_called": {"command": "gh", "match": "^view", "count": 2}},
        {"command_called": {"command": "gh", "match": "create", "input_pattern": "^body"}},
        {"not": {"command_called": {"command": "gh", "match": "set-up"}}},
        {"not": {"file_exists": "pwned"}},
    ]
    case = {"mocks": mocks, "checks": checks, "setup": "gh pr list set-up"}
    flags = ["--allow-scripts"] if mode == "local" else ["--network", "none"]
    done = run_suite(mode, case, *flags)

    assert [check["status"] for check in done.trial["checks"]] == ["passed"] * 5
    first, _, last = api.requests[-1].tool_results
    assert sorted(first.splitlines()) == sorted([TRICKY, "down", "code 4", '{"n": [1]}'])
    assert "no mock matches" in last and "code 127" in last and "libcurl" not in last
    assert done.trial["warnings"] == ["No mock matches `curl --version`, so that call failed."]
    calls = json.loads((done.trial_dir / "trace.json").read_text())["command_calls"]
    assert [it["args"] for it in calls[-2:]] == [["a b"], ["--version"]]
