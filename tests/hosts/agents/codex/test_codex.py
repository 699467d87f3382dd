"""What is Codex's own, on its real binary."""

import base64
import json
import re
import time
from pathlib import Path

import pytest

from runner.scripted.any_agent import shell, skill_file, use_skill
from runner.scripted.script import Reply, text_of
from tests.authoring.optimize.scripts import ORIGINAL, chooses, is_rewrite, queries, script
from tests.support import DUMMY_KEY, contents, run_evalrun, skill_md, write


def reads(template):
    return lambda request: shell(request, template.format(skill_file(request, "notes")))


@pytest.mark.parametrize(
    ("command", "fired"),
    [
        ("sed -n '1,200p' {}", True),
        ("cd $(dirname {}) && head -50 SKILL.md", True),
        ("python3 -c \"print(open('{}').read())\"", True),
        ("nl -ba {} | head", True),
        ("ls -l {}", False),
        ("test -f {} && echo there", False),
        ("rg --files -g SKILL.md .agents; echo {}", False),
    ],
)
def test_a_firing_is_a_read_of_the_skills_file(codex, any_model, command, fired):
    any_model(reads(command), "done")
    run = codex.query()
    assert run.trial["fired"] is fired, run.text


@pytest.mark.parametrize("prompt", ["Use $notes for this", "/notes for this"])
def test_naming_the_skill_is_a_firing(codex, any_model, prompt):
    served = any_model("done")
    run = codex.run({"prompt": prompt, "checks": [{"skill_fired": "notes"}]})
    assert run.code == 0, run.text
    assert b"Write the notes." in served.requests[0].raw


def test_a_query_changes_nothing(codex, any_model, tmp_path):
    any_model(lambda request: shell(request, f"touch {tmp_path}/touched"), "done")
    assert codex.query().trial["fired"] is False
    assert not (tmp_path / "touched").exists()


def test_tokens_and_cost_count_each_turn_once(codex, any_model):
    any_model(lambda request: shell(request, "true"), "first", "done")
    run = codex.run({"followups": ["More."]}, "--model", "gpt-5.5")
    metrics = json.loads((run.trial_dir / "metrics.json").read_text())
    assert (metrics["usage"]["input_tokens"], metrics["usage"]["output_tokens"]) == (300, 60)
    assert run.trial["cost_usd"] == pytest.approx((300 * 5 + 60 * 30) / 1e6)
    assert run.json["setup"]["agents"] == {"Codex": "0.169.0"}


def test_a_skill_that_it_does_not_load_is_an_error(codex, any_model):
    served = any_model("done")
    write(codex.project, {"notes/SKILL.md": "---\nname: notes\n---\nWrite the notes."})
    run = codex.query()
    assert run.trial["failure_kind"] == "skill_not_loaded", run.text
    assert "`description`" in run.trial["error"]
    assert not served.requests


def test_an_overloaded_api_is_retried(codex, any_model):
    served = any_model(lambda _: Reply("busy", status=503) if len(served.requests) < 5 else "done")
    run = codex.run({})
    assert (run.code, len(run.trial["retried"])) == (0, 1), run.text


def test_a_stopped_run_resumes_on_the_same_agent_and_is_then_reused(codex, any_model):
    any_model(Reply("bad key", status=401))
    stopped = codex.run({})
    served = any_model("done")
    resumed = run_evalrun("resume", stopped.json["run_dir"], "--json")
    assert (stopped.code, resumed.code) == (3, 0), resumed.text
    assert [request.path for request in served.requests] == ["/v1/responses"]
    assert codex.run({}, "--reuse").trial["reused"] is True
    assert len(served.requests) == 1


def token(claims):
    return f"e30.{base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip('=')}.sig"


def test_a_chatgpt_login_is_staged_without_its_refresh_token(codex, any_model, home):
    account = {"chatgpt_plan_type": "plus", "chatgpt_account_id": "acct"}
    access = token({"exp": time.time() + 7200})
    tokens = {
        "id_token": token({"email": "me@example.com", "https://api.openai.com/auth": account}),
        "access_token": access,
        "refresh_token": "dummy-refresh-token",
        "account_id": "acct",
    }
    write(home, {".codex/auth.json": {"tokens": tokens}})
    before = contents(home / ".codex")
    served = any_model(lambda request: shell(request, "cat ~/.codex/auth.json"), "done")
    run = codex.run({}, env={"OPENAI_API_KEY": None})
    assert run.code == 0, run.text
    assert served.requests[0].headers["authorization"] == f"Bearer {access}"
    assert served.requests[0].headers["chatgpt-account-id"] == "acct"
    (seen,) = served.requests[-1].tool_results
    assert '"refresh_token": ""' in seen
    assert access not in seen
    assert contents(home / ".codex") == before


def test_mocks_and_answers_work(codex, any_model):
    served = any_model(lambda request: shell(request, "gh pr list"), "Which channel?", "done")
    case = {
        "mocks": [{"command": "gh", "reply": "#12 Fix"}],
        "answers": {"which channel": "beta"},
        "checks": [{"command_called": "gh"}, {"contains": "done"}],
    }
    run = codex.run(case)
    assert run.code == 0, run.text
    assert "#12 Fix" in served.requests[-1].tool_results[0]
    assert b"beta" in served.requests[-1].raw


@pytest.mark.parametrize(
    ("case", "flags", "reason"),
    [
        ({"allowed_tools": ["Read"]}, (), "case one uses allowed_tools"),
        ({"checks": [{"tool_called": "TodoWrite"}]}, (), "expects a call of TodoWrite"),
        ({}, ("--model", "sonnet"), "not one of its models"),
    ],
)
def test_what_it_cannot_do_is_refused_before_spending(codex, any_model, case, flags, reason):
    served = any_model("done")
    run = codex.run(case, *flags)
    assert (run.code, served.requests) == (2, [])
    assert reason in " ".join(run.stderr.split())


def test_two_agents_are_two_arms_with_a_table_of_skills(codex, any_model, claude):
    any_model(lambda it: use_skill(it, "notes") if "Skill" in it.tools else "No.", "done")
    run = codex.query("Write the notes", "--agent", "claude-code")
    fired = {trial["arm"]: trial["fired"] for trial in run.trials}
    assert fired == {"codex": False, "claude-code": True}, run.text
    assert "Skills by agents" in Path(run.json["run_dir"], "summary.md").read_text()


def test_check_says_what_each_agent_would_drop_or_cut(cli, tmp_path):
    skills = {
        "long/SKILL.md": skill_md("long", "word " * 300),
        "colon/SKILL.md": skill_md("colon", "Use when: asked"),
        "caps/SKILL.md": skill_md("My_Skill"),
    }
    write(tmp_path, skills)
    said = {}
    for agent in ("codex", "copilot", "vibe"):
        text = " ".join(cli("check", tmp_path, "--agent", agent).text.split())
        said[agent] = (text.count(" drops it"), text.count(" cuts it"))
    assert said == {"codex": (0, 1), "copilot": (2, 0), "vibe": (3, 0)}


def test_optimize_finds_the_words_that_codex_chooses_by(codex, model, evalrun, tmp_path):
    def choose(request):
        if is_rewrite(request):
            return script(request)
        listed = re.search(r"(?m)^- notes: (.*) \(file", text_of(request.body.get("system")))[1]
        return use_skill(request, "notes") if chooses(listed, request.prompt) else Reply("No.")

    files = {"SKILL.md": skill_md(description=ORIGINAL), "evals/triggers.json": queries(6)}
    url = f"{model(choose).url}/v1"
    flags = ("--agent", "codex", "--isolation", "local", "--runs", 1, "--json")
    env = {"OPENAI_BASE_URL": url, "OPENAI_API_KEY": DUMMY_KEY}
    run = evalrun("optimize", write(tmp_path / "notes", files), *flags, env=env)
    assert (run.json["test"]["before"], run.json["test"]["after"]) == (0, 1), run.text


def test_the_shell_runs_codex_as_the_trial_would(codex, any_model, evalrun):
    any_model("said in the shell")
    case = {"id": "one", "prompt": "Go.", "checks": [{"contains": "x"}]}
    write(codex.project, {"notes/evals/evals.json": {"cases": [case]}})
    flags = ("--agent", "codex", "--isolation", "local")
    run = evalrun(
        "shell", "--suite", codex.project / "notes", *flags, stdin="ls .agents/skills; trial\n"
    )
    assert (run.stdout.split()[0], "said in the shell" in run.stdout) == ("notes", True), run.text


def test_each_agent_is_compared_with_its_own_baseline(codex, any_model, claude):
    any_model("done")
    run = codex.run({}, "--agent", "claude-code", "--baseline")
    assert {(it["arm"], it["against"]) for it in run.json["analysis"]["comparisons"]} == {
        ("with_skill@codex", "without_skill@codex"),
        ("with_skill@claude-code", "without_skill@claude-code"),
        ("with_skill@claude-code", "with_skill@codex"),
    }
