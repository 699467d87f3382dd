"""The whole loop, through the real command and the real Claude Code."""

import json
from pathlib import Path

import pytest

from tests.authoring.optimize.scripts import ORIGINAL, is_rewrite, queries, script
from tests.support import contents, skill_md, write

# So that the rewriter too is asked through Claude Code. test_search.py asks it with a key.
SUBSCRIPTION = {"ANTHROPIC_API_KEY": None, "CLAUDE_CODE_OAUTH_TOKEN": "sk-ant-oat01-dummy-token"}


def test_the_loop_finds_the_words_that_the_choice_depends_on(model, evalrun, claude, tmp_path):
    before = skill_md(description=f">\n  {ORIGINAL}\n# Kept.\nlicense: MIT").replace("\n", "\r\n")
    write(tmp_path, {"notes/SKILL.md": before, "notes/evals/triggers.json": queries(6)})
    served = model(script)

    flags = ("--isolation", "local", "--runs", 1, "--apply", "--json")
    run = evalrun("optimize", "notes", *flags, env=SUBSCRIPTION)

    found = run.json
    assert (run.code, found["applied"], found["winner"]["number"]) == (0, True, 2)
    assert [it["validation_score"] for it in found["rounds"]] == [0, 0.5, 1]
    assert (found["test"]["before"], found["test"]["after"]) == (0, 1)
    assert "The set is small" in run.stderr
    assert "too few trials" in run.stderr
    assert run.stderr.count("Using a subscription token") == 1

    entry = f'description: "{found["winner"]["description"]}"'
    after = before.replace(f"description: >\r\n  {ORIGINAL}", entry)
    assert Path("notes/SKILL.md").read_bytes() == after.encode()
    assert f"\n+{entry}\n" in run.stderr

    prompts = {f"trigger-{n}": query["query"] for n, query in enumerate(queries(6), 1)}
    shown = " ".join(request.prompt for request in served.requests if is_rewrite(request))
    assert {name for name in prompts if prompts[name] in shown} == set(found["split"]["train"])
    asked = [request.prompt for request in served.requests]
    assert [asked.count(prompts[name]) for name in found["split"]["test"]] == [2] * 4

    last = Path(found["run_dirs"][-1])
    assert json.loads((last / "optimization.json").read_text()) == found
    assert (last / "report.html").is_file()
    assert found["cost_usd"] > found["rewriter_cost_usd"] > 0


@pytest.mark.parametrize(
    ("skill", "each", "message"),
    [
        (skill_md(), 2, "too small to split in three"),
        (skill_md(description="X.\ndisable-model-invocation: true"), 3, "hides it"),
    ],
)
def test_what_cannot_work_is_refused_before_spending(
    model, evalrun, tmp_path, skill, each, message
):
    write(tmp_path, {"notes/SKILL.md": skill, "notes/evals/triggers.json": queries(each)})
    served, before = model(script), contents(tmp_path)
    run = evalrun("optimize", "notes", "--isolation", "local", "--apply")
    assert (run.code, served.requests, contents(tmp_path)) == (2, [], before)
    assert message in run.stderr
