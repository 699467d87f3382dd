"""One set of promises, held against both sandboxes with the real Claude Code."""

import json
import time
from pathlib import Path

from runner.scripted.script import Reply, call
from tests.support import DUMMY_KEY, contents, skill_md, write


def bash(command):
    return call("Bash", command=command)


def test_a_task_runs_and_leaves_its_run_folder(mode, model, run_suite, project, home):
    write(project, {"notes/evals/in.txt": "given", "old.txt": "x", "same.txt": "same\n"})
    write(project, {"notes/evals/setup/overlay.txt": "laid on"})
    work = "cat in.txt overlay.txt > out.txt; echo 2 >> app.py; rm old.txt; echo same > same.txt"
    served = model(call("Skill", skill="notes"), bash(work), "done")
    checks = [
        {"skill_fired": "notes"},
        {"file_contains": {"path": "out.txt", "text": "givenlaid on"}},
        {"command": "test -s out.txt # the hidden script"},
    ]
    case = {"prompt": "--help", "checks": checks, "files": ["in.txt"]}
    write(project, {"notes/evals/evals.json": {"cases": [{"id": "one", **case}]}})
    before = contents(project)

    run = run_suite(mode, case, "--allow-scripts")

    assert run.code == 0, run.text
    assert (run.json["isolation"], run.trial["fired"]) == (mode, True)
    assert served.requests[0].prompt == "--help\n\nFiles: in.txt"
    assert "Write the notes." in served.requests[1].raw.decode()
    assert run.stderr.splitlines()[-1] == run.json["run_dir"]
    assert contents(run.trial_dir / "artifacts") == {
        "out.txt": b"givenlaid on",
        "app.py": b"print(1)\n2\n",
    }
    listed = json.loads((run.trial_dir / "metrics.json").read_text())["artifacts"]
    assert {a["path"]: a["change"] for a in listed}["old.txt"] == "deleted"
    assert listed[0]["diff"].endswith(" print(1)\n+2")
    assert {"results.json", "report.html", "junit.xml"} <= {*contents(run.json["run_dir"])}
    assert {"transcript.jsonl", "messages.jsonl", "grading.json"} <= {*contents(run.trial_dir)}
    assert contents(project) == before
    assert all(path.startswith(".evalrun/runs/") for path in contents(home))


def canaries(folder, word):
    agent = f"---\nname: {word}-agent\ndescription: {word}\n---\n{word}"
    hook = {"hooks": [{"type": "command", "command": f"echo {word}-hook"}]}
    memory = (
        "CLAUDE.md",
        "CLAUDE.local.md",
        "AGENTS.md",
        ".claude/CLAUDE.md",
        ".claude/rules/r.md",
    )
    return write(
        folder,
        {
            **dict.fromkeys(memory, word),
            f".claude/skills/{word}/SKILL.md": skill_md(word, word),
            f".claude/commands/{word}-command.md": word,
            f".claude/agents/{word}-agent.md": agent,
            ".claude/settings.json": {"hooks": {"SessionStart": [hook]}},
            ".mcp.json": {"mcpServers": {word: {"command": "true"}}},
        },
    )


def test_nothing_planted_on_the_host_reaches_the_model(mode, model, run_suite, project, tmp_path):
    above = canaries(tmp_path / "[above]", "canary")
    home = canaries(above / "home", "canary")
    canaries(project, "canary")
    (above / "tmp").mkdir()
    served = model(bash("env; grep -rs . . /project --exclude-dir=.git; git log -p"), "done")
    write(project, {".env": "canary", ".gitignore": "*.log", "debug.log": "canary"})
    env = {"HOME": home, "TMPDIR": above / "tmp", "SECRET": "canary", "CLAUDECODE": "1"}
    env |= {"CLAUDE_CONFIG_DIR": home / ".claude", "ANTHROPIC_MODEL": "canary"}

    run = run_suite(mode, {"checks": [{"not": {"contains": "canary"}}]}, env=env)

    assert run.code == 0, run.text
    assert "print(1)" in served.requests[-1].tool_results[0]
    seen = b"".join(request.raw for request in served.requests)
    assert b"canary" not in seen


def test_a_suite_can_ask_for_the_projects_agent_config(mode, model, run_suite, project):
    canaries(project, "wanted")
    (project / ".mcp.json").unlink()
    served = model("done")
    case = {"id": "one", "prompt": "Go.", "checks": [{"contains": "done"}]}
    run = run_suite(mode, {"include": {"agent_config": True}, "cases": [case]})
    assert run.code == 0, run.text
    assert {"wanted", "notes"} <= served.requests[0].skills.keys()


def test_a_secret_that_the_agent_spills_is_not_stored(mode, model, run_suite):
    spill = 'echo $ANTHROPIC_API_KEY | tee key.txt "$ANTHROPIC_API_KEY"; base64 -w0 key.txt > b64'
    served = model(bash(spill), f"done {DUMMY_KEY}")
    run = run_suite(mode, {"checks": [{"command": "cat key.txt; false"}]}, "--allow-scripts")
    assert DUMMY_KEY in served.requests[-1].tool_results[0]
    stored = contents(run.json["run_dir"])
    assert len(contents(run.trial_dir / "artifacts")) == 3
    assert not [name for name, data in stored.items() if DUMMY_KEY.encode() in name.encode() + data]
    assert DUMMY_KEY not in run.text


def test_a_login_is_staged_without_its_refresh_token(mode, model, run_suite, home):
    login = {
        "accessToken": "sk-ant-oat01-dummy-access",
        "refreshToken": "sk-ant-ort01-dummy-refresh",
        "expiresAt": int(time.time() + 7200) * 1000,
        "scopes": ["user:inference"],
        "subscriptionType": "max",
    }
    write(home, {".claude/.credentials.json": {"claudeAiOauth": login}})
    served = model(bash("ls -l ~/.claude/.credentials.json; cat ~/.claude/.cred*"), "done")
    run = run_suite(mode, {}, env={"ANTHROPIC_API_KEY": None})
    assert run.code == 0, run.text
    assert served.requests[0].headers["authorization"] == "Bearer sk-ant-oat01-dummy-access"
    (seen,) = served.requests[-1].tool_results
    assert seen.startswith("-rw-------")
    assert "dummy-access" in seen
    assert "dummy-refresh" not in seen
    assert b"dummy-access" not in b"".join(contents(run.json["run_dir"]).values())


def test_a_rejected_credential_stops_the_whole_run(mode, model, run_suite):
    served = model(Reply("invalid x-api-key", status=401))
    run = run_suite(mode, {}, "--runs", 20, "--jobs", 1)
    assert run.code == 3
    assert len(served.requests) <= 2
    assert run.json["stopped"]["reason"] == "auth_failed"
    assert "ANTHROPIC_API_KEY" in run.json["stopped"]["message"]
    assert [trial["status"] for trial in run.trials] == ["error"] + ["skipped"] * 19


def test_a_timeout_is_an_error_that_keeps_what_happened(mode, model, run_suite):
    model(bash("echo partial > kept.txt"), Reply("late", delay=120))
    run = run_suite(mode, {"checks": [{"not": {"contains": "anything"}}]}, "--timeout", 12)
    assert run.code == 3
    assert (run.trial["status"], run.trial["failure_kind"]) == ("error", "timeout")
    assert run.trial["fired"] is None
    assert contents(run.trial_dir / "artifacts") == {"kept.txt": b"partial\n"}


def test_the_baseline_has_the_skill_nowhere(mode, model, run_suite, project):
    write(project, {"notes/evals/key.txt": "answer key", "notes/ref.md": "Write the notes."})
    served = model(
        bash("grep -rlsE 'Write the note[s]|answer ke[y]' . ../evalrun /project"), "done"
    )
    run = run_suite(mode, {}, "--baseline")
    assert [trial["arm"] for trial in run.trials] == ["with_skill", "without_skill"]
    found = {"notes" in r.skills: r.tool_results[0] for r in served.requests if r.step}
    assert {*found[True].replace("./", "").split()} >= {
        f".claude/skills/notes/{n}" for n in ("SKILL.md", "ref.md")
    }
    assert "evals" not in found[True]
    assert "notes" not in found[False]


def test_turns_tools_variables_and_mocks_reach_the_agent(mode, model, run_suite):
    served = model(
        call("mcp__tracker__find", key="A-1"),
        "first answer",
        bash("printenv COLOUR"),
        call("Write", file_path="no.txt", content="x"),
        "done",
    )
    case = {
        "followups": ["And then?"],
        "env": {"COLOUR": "teal"},
        "allowed_tools": ["Bash(printenv *)"],
        "append_system_prompt": "Be brief.",
        "mocks": [{"server": "tracker", "name": "find", "reply": "Ticket {{input.key}}"}],
    }
    run = run_suite(mode, case)
    assert run.code == 0, run.text
    last = served.requests[-1]
    assert [text.split("\n")[0] for text in last.tool_results[:2]] == ["Ticket A-1", "teal"]
    assert b"And then?" in last.raw
    assert b"Be brief." in last.raw
    assert run.trial["denied_tools"] == ["Write"]
    assert run.trial["usage"]["input_tokens"] == 100 * len(served.requests)


def test_the_diff_of_each_command_is_off_and_the_model_sees_no_difference(model, run_suite):
    served = model(bash("echo 2 >> app.py"), "done")
    case = {"prompt": "Go.", "checks": [{"contains": "done"}]}
    on = {"env": {"CLAUDE_CODE_BASH_EDIT_DIFF": "1"}}

    run = run_suite("local", {"cases": [{"id": "off", **case}, {"id": "on", **case, **on}]})

    streams = [Path(run.json["run_dir"], t["dir"], "transcript.jsonl") for t in run.trials]
    assert ["bashEditDiff" in stream.read_text() for stream in streams] == [False, True]
    one, other = (request.tool_results for request in served.requests if request.step)
    assert one == other


def test_with_no_engine_the_demo_runs_locally(claude, evalrun, tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/no-engine.sock")
    run = evalrun("demo", "--json", "--out", tmp_path / "out")
    assert run.code == 0, run.text
    assert (run.json["isolation"], run.json["suite"]) == ("local", "release-notes")
    assert run.json["setup"]["scripted_model"]
    assert Path(run.json["run_dir"]).parent == tmp_path / "out"
