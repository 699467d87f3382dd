"""`--reuse`, through the real Claude Code, and the key that it goes by."""

import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from runner.engine.planning.plan import make_context, make_plan
from runner.engine.planning.request import RunRequest
from runner.hosts.registry import open_host
from runner.hosts.sandboxed.inputs import GRADING_FIELDS
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.scripted.judge import is_judge_request, with_judge
from runner.scripted.script import Reply, steps
from runner.suite.model import Case
from tests.support import skill_md, write

QUERY = {"id": "query", "query": "Hello", "should_trigger": False, "runs": 1}


def suite(*checks):
    task = {"id": "task", "prompt": "Go.", "checks": list(checks or [{"contains": "never"}])}
    return {"cases": [task], "triggers": [QUERY]}


def ran(done):
    return sorted(
        f"{it['case_id']}/{it['arm']}-{it['index']}" for it in done.trials if not it["reused"]
    )


def test_each_edit_reruns_only_what_it_reaches(run_suite, model, project, evalrun):
    api = model(with_judge(steps("done")))

    def again(suite, *flags):
        api.requests.clear()
        return run_suite("local", suite, "--baseline", "--reuse", "--allow-scripts", *flags)

    first = again(suite())
    second = again(suite())
    assert (len(ran(first)), ran(second), api.requests) == (3, [], [])
    assert [it["status"] for it in second.trials] == ["failed", "failed", "passed"]
    assert {it["reused_from"] for it in second.trials} == {first.json["run_id"]}
    summary = second.json["summary"]
    assert (summary["cost_usd"], summary["reused"]) == (0, 3)
    assert summary["saved_usd"] == pytest.approx(first.json["summary"]["cost_usd"])
    assert "Reused 3 trials from 20" in second.stderr
    assert second.json["setup"] == first.json["setup"]
    compared = evalrun("compare", first.json["run_dir"], second.json["run_dir"], "--json")
    assert (compared.code, compared.json["differences"]) == (0, [])
    assert "2 trials that both runs share" in compared.json["sentence"]

    edited = suite({"contains": "done"}, 'It says "done"')
    regraded = again(edited)
    assert (ran(regraded), regraded.code) == ([], 0)
    assert [is_judge_request(request) for request in api.requests] == [True, True]
    assert (ran(again(edited)), api.requests) == ([], [])

    write(project, {"notes/SKILL.md": skill_md(body="Another body.")})
    assert ran(again(edited)) == ["task/with_skill-1"]
    write(project, {"notes/SKILL.md": skill_md(description="Other.", body="Another body.")})
    assert ran(again(edited)) == ["query/with_skill-1", "task/with_skill-1"]
    assert ran(again(edited, "--runs", 2, "--case", "query")) == ["query/with_skill-2"]
    assert len(ran(again(suite({"command": "true"})))) == 2  # It needs the live workspace.


def test_errors_and_old_trials_are_not_reused(run_suite, model):
    model(Reply("no", status=400))
    assert run_suite("local", {}, "--reuse").trial["status"] == "error"
    model("done")
    assert not run_suite("local", {}, "--reuse").trial["reused"]
    assert not run_suite("local", {}, "--reuse", "--reuse-max-age", 1e-6).trial["reused"]


def test_an_unchanged_run_starts_no_container(run_suite, model, docker_ready):
    model("done")
    assert "created: sealed" in run_suite("docker", {}, "--verbose").stderr
    second = run_suite("docker", {}, "--reuse", "--verbose")
    assert second.trial["reused"]
    assert "created: sealed" not in second.stderr
    assert second.json["setup"]["image"] == docker_ready.name


FILES = ("app.py", "notes/SKILL.md", "notes/run.sh", "notes/evals/in.txt", "kit/commands/go.md")
CASE_EDITS = {
    "prompt": lambda text: text,
    "followups": lambda text: [text],
    "files": lambda text: [{"path": "x", "content": text}],
    "setup": lambda text: {"run": f"echo {text}"},
    "teardown": lambda text: {"run": f"echo {text}"},
    "env": lambda text: {"X": text},
    "model": lambda text: text,
    "timeout": len,
    "max_turns": len,
    "allowed_tools": lambda text: [text],
    "disallowed_tools": lambda text: [text],
    "append_system_prompt": lambda text: text,
    "mcp_servers": lambda text: {"a": {"command": text}},
    "mocks": lambda text: [{"command": "gh", "reply": text}],
    "answers": lambda text: {"a": text},
    "user": lambda text: text,
}
OTHER_EDITS = ("agent", "mode", "effort", "builtin_skills", "--model", "url", "PATH", "new file")


def key_of(root, case, request=(), options=()):
    case = {"prompt": "Go.", "files": ["in.txt"], "plugins": ["../../kit"], "checks": ["ok"]} | case
    write(root, {"notes/evals/evals.json": {"cases": [case]}})
    host = SandboxedOptions(
        isolation="local", claude=root.parent / "agent", allow_scripts=True, **dict(options)
    )
    with make_plan(RunRequest(suite=str(root / "notes"), **dict(request)), host) as plan:
        context = make_context(plan, print, print)
        with open_host(host, context) as opened:
            return opened.input_key(plan.trials()[0])


@pytest.mark.parametrize("edit", [*FILES, *CASE_EDITS, *OTHER_EDITS])
@settings(max_examples=1, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(text=st.text("abcdefg", min_size=2, max_size=9))
def test_the_key_moves_with_each_input_and_with_no_check(project, monkeypatch, edit, text):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "dummy")
    write(project, {name: "x" for name in FILES if not (project / name).exists()})
    write(project, {"kit/.claude-plugin/plugin.json": {"name": "kit"}})
    agent = write(project.parent, {"agent": "#!/bin/sh\n"}) / "agent"
    agent.chmod(0o755)
    before = key_of(project, {})
    graded = {"id": text, "checks": [{"contains": text}], "tags": [text], "runs": 3}
    assert before and key_of(project, graded) == before

    case = {edit: CASE_EDITS[edit](text)} if edit in CASE_EDITS else {}
    if edit in (*FILES, "agent", "new file"):
        with (agent if edit == "agent" else project / edit).open("a") as file:
            file.write(text)
    elif edit == "mode":
        (project / "notes/run.sh").chmod(0o755)
    elif edit == "url":
        monkeypatch.setenv("ANTHROPIC_BASE_URL", f"http://127.0.0.1:9/{text}")
    elif edit == "PATH":
        monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/{text}")
    request = {"models": (text,)} if edit == "--model" else {}
    options = {k: v for k, v in {"effort": "low", "builtin_skills": False}.items() if k == edit}
    assert key_of(project, case, request, options) not in (before, None)


def test_only_fields_that_a_case_has_are_excused():
    assert Case.model_fields.keys() >= GRADING_FIELDS


def test_a_stored_trial_that_is_damaged_runs_again(run_suite, model):
    model("done")
    first = run_suite("local", {})
    (first.trial_dir / "trace.json").write_text("{")
    second = run_suite("local", {}, "--reuse")
    assert (second.trial["status"], second.trial["reused"]) == ("passed", False)
    assert json.loads(Path(second.trial_dir, "trace.json").read_text())["final_answer"] == "done"
