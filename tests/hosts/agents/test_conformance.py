"""One set of promises, held against every agent's real binary."""

import os
import uuid

import psutil
import pytest

from runner.scripted.script import Reply
from tests.hosts.agents.conftest import AGENTS, runs, uses
from tests.support import DUMMY_KEY, contents, skill_md, wait_until, write


def agent_requests(served):
    return [request for request in served.requests if request.tools]


def test_a_query_stops_at_the_firing(agent, any_model):
    served = any_model(uses("notes"), runs("touch went-on"), "done")
    run = agent.query()
    assert (run.code, run.trial["status"], run.trial["fired"]) == (0, "passed", True), run.text
    assert len(agent_requests(served)) == 1
    assert b"Writes release notes." in served.requests[0].raw + served.requests[-1].raw


def test_listing_the_folder_or_naming_the_file_is_no_firing(agent, any_model):
    looks = "ls -R .agents/skills .claude/skills; echo .agents/skills/notes/SKILL.md"
    any_model(runs(looks), "I could read .agents/skills/notes/SKILL.md, but will not.")
    run = agent.query()
    assert (run.code, run.trial["status"], run.trial["fired"]) == (1, "failed", False), run.text


def test_one_suite_checks_a_task_in_every_agent(agent, any_model):
    served = any_model(uses("notes"), runs("echo made > out.txt"), "first", "done")
    checks = [
        {"skill_fired": "notes"},
        {"tool_called": {"name": "Bash", "arguments": {"command": "echo made > out.txt"}}},
        {"file_contains": {"path": "out.txt", "text": "made"}},
        {"contains": "done"},
    ]
    run = agent.run({"checks": checks, "followups": ["And then?"]})
    assert run.code == 0, run.text
    last = agent_requests(served)[-1].raw
    assert b"Write the notes." in last
    assert b"And then?" in last
    assert contents(run.trial_dir / "artifacts") == {"out.txt": b"made\n"}


def test_a_baseline_has_no_copy_of_the_skill(agent, any_model):
    served = any_model(runs("grep -rl 'Write the notes' . ~ 2>/dev/null; true"), "done")
    run = agent.run({}, "--baseline")
    assert run.code == 0, run.text
    last = [request for request in agent_requests(served) if request.tool_results]
    seen = {(b"Writes release notes." in it.raw, "SKILL.md" in it.tool_results[0]) for it in last}
    assert seen == {(True, True), (False, False)}


def plant_canaries(folder):
    instructions = ("AGENTS.md", "AGENTS.override.md", "CLAUDE.md", "GEMINI.md")
    homes = (".agents", ".claude", ".codex", ".copilot", ".vibe", ".github")
    files = dict.fromkeys(instructions, "canary")
    for place in homes:
        files[f"{place}/skills/canary/SKILL.md"] = skill_md("canary", "canary")
        files |= dict.fromkeys((f"{place}/AGENTS.md", f"{place}/copilot-instructions.md"), "canary")
    files[".codex/config.toml"] = 'developer_instructions = "canary"'
    return write(folder, files | {".profile": "echo canary", ".bash_profile": "echo canary"})


def test_nothing_planted_on_the_host_reaches_the_model(agent, any_model, tmp_path):
    above = plant_canaries(tmp_path / "above")
    home = plant_canaries(above / "home")
    plant_canaries(agent.project)
    for name in (".profile", ".bash_profile"):
        (agent.project / name).unlink()
    (above / "tmp").mkdir()
    served = any_model(runs("env; cat app.py"), "done")
    env = {"HOME": home, "TMPDIR": above / "tmp", "CODEX_HOME": home / ".codex", "SECRET": "canary"}
    run = agent.run({}, env=env)
    assert run.code == 0, run.text
    assert "print(1)" in agent_requests(served)[-1].tool_results[0]
    assert not [request for request in served.requests if b"canary" in request.raw]


@pytest.mark.parametrize(("status", "kind"), [(401, "auth_failed"), (400, "api_error")])
def test_an_api_fault_is_an_error_and_not_a_miss(agent, any_model, status, kind):
    any_model(Reply("it went wrong", status=status))
    run = agent.query("Write the notes", "--retries", 0)
    assert (run.trial["status"], run.trial["failure_kind"]) == ("error", kind), run.text
    assert run.trial["fired"] is None
    assert run.code == 3


def test_no_secret_is_stored_and_nothing_is_left_running(agent, any_model):
    seconds = f"300.{uuid.uuid4().int % 10**9}"
    spill = f"env > env.txt; echo {DUMMY_KEY} > key.txt; (setsid sleep {seconds} >/dev/null 2>&1 &)"
    served = any_model(runs(spill), f"done {DUMMY_KEY}")
    run = agent.run({})
    assert run.code == 0, run.text
    assert DUMMY_KEY in str(served.requests[-1].headers)
    assert contents(run.trial_dir / "artifacts").keys() == {"env.txt", "key.txt"}
    assert DUMMY_KEY.encode() not in b"".join(contents(run.json["run_dir"]).values())
    assert DUMMY_KEY not in run.text

    def sleepers():
        found = psutil.process_iter(["cmdline"])
        return [
            it for it in found if it.pid != os.getpid() and seconds in (it.info["cmdline"] or ())
        ]

    wait_until(lambda: not sleepers(), 10)


@pytest.mark.parametrize(
    "agent", [pytest.param(("claude-code", "docker"), id="claude-code"), *AGENTS[1:]], indirect=True
)
def test_a_sealed_agent_never_holds_the_key(agent, any_model):
    look = "env; cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline" if agent.mode == "docker" else "env"
    count = f"({look}; cat ~/.codex/*.*) 2>&1 | grep -a -c dummy-ke[y]"
    served = any_model(runs(f"{count} | sed s/^/found=/"), "done")
    assert agent.run({}).code == 0
    assert "found=0" in agent_requests(served)[-1].tool_results[0]
