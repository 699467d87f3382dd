"""Comparing arms and routing queries, through the real command and the real Claude Code."""

import shutil
import subprocess
from pathlib import Path

import pytest

from runner.engine.planning.arms import build_arms
from runner.engine.planning.request import RunRequest
from runner.errors import UsageError
from runner.scripted.script import Reply, call
from tests.support import skill_md, write


def commit(project):
    git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    subprocess.run([*git, "add", "--all"], check=True)
    subprocess.run([*git, "commit", "--quiet", "--message=Add"], check=True)


def searching_agent(request):
    """It uses the skill if it has it, and answers with every version that it can find."""
    plan = [call("Skill", skill="notes")] if "notes" in request.skills else []
    # With -s, as Claude Code's temp files in the home come and go during the search.
    plan.append(call("Bash", command="grep -rhoIs 'version-[a-z]*' . ~ | sort -u"))
    if request.step < len(plan):
        return plan[request.step]
    return Reply(f"Found {request.tool_results[-1]}")


def test_each_arm_has_its_own_version_alone_and_they_take_turns(model, project, run_suite):
    write(project, {"notes/SKILL.md": skill_md(body="version-old")})
    commit(project)
    write(project, {"notes/SKILL.md": skill_md(body="version-new")})
    model(searching_agent)
    checks = [{"skill_fired": "notes"}, {"contains": "Found"}, {"contains": "version-new"}]
    flags = ("--baseline", "--against", "HEAD", "--alongside", project, "--runs", 2, "--jobs", 1)

    run = run_suite("local", {"checks": checks}, *flags)

    trials = sorted(run.trials, key=lambda trial: trial["started_at"])
    assert [trial["arm"] for trial in trials] == ["with_skill", "without_skill", "old_skill"] * 2
    answers = [trial["checks"][1]["evidence"] for trial in trials[:3]]
    found = [[name for name in ("new", "old") if f"version-{name}" in it] for it in answers]
    assert (run.code, found) == (0, [["new"], [], ["old"]]), answers
    comparisons = run.json["analysis"]["comparisons"]
    assert [it["against"] for it in comparisons] == ["without_skill", "old_skill"]
    for comparison in comparisons:
        values = {it["metric"]: it["value"] for it in comparison["differences"]}
        assert (list(values), values["score"]) == (
            ["score", "tokens", "cost_usd", "duration_s"],
            0.5,
        )
        assert [it["text"] for it in comparison["passing_in_both"]] == [
            "The answer contains “Found”"
        ]


def test_models_are_compared_with_each_other_and_with_their_own_old_version(
    model, project, run_suite
):
    write(project, {"v1/SKILL.md": skill_md(description="Old.")})
    served = model(lambda request: Reply("done" if "opus" in request.body["model"] else "no"))
    flags = ("--model", "opus", "--model", "haiku", "--against", project / "v1")

    run = run_suite("local", {}, *flags)

    asked = {(it.body["model"].split("-")[1], it.skills["notes"][:3]) for it in served.requests}
    assert asked == {(name, text) for name in ("opus", "haiku") for text in ("Wri", "Old")}
    assert (run.code, run.json["cases"][0]["reason"][:17]) == (1, "with_skill@haiku:")
    comparisons = run.json["analysis"]["comparisons"]
    assert [(it["arm"], it["against"], it["differences"][0]["value"]) for it in comparisons] == [
        ("with_skill@opus", "old_skill@opus", 0),
        ("with_skill@haiku", "old_skill@haiku", 0),
        ("with_skill@haiku", "with_skill@opus", -1),
    ]


def test_adaptive_routing_runs_an_unsteady_query_more(model, project, evalrun, claude):
    queries = [
        {"query": "unsteady", "should_trigger": True, "skill": "notes"},
        {"query": "stolen", "should_trigger": True, "skill": "pdf"},
    ]
    write(project, {"pdf/SKILL.md": skill_md("pdf"), "queries.json": queries})
    misses = [Reply("No need.")]

    def script(request):
        if request.prompt == "unsteady" and misses:
            return misses.pop()
        return Reply("Done.") if request.step else call("Skill", skill="notes")

    model(script)
    flags = ("--isolation", "local", "--adaptive", "--jobs", 1, "--json")
    run = evalrun("triggers", project, "--suite", project / "queries.json", *flags)

    cases = run.json["cases"]
    assert [(it["status"], len(it["trials"])) for it in cases] == [("passed", 5), ("failed", 3)]
    assert run.json["analysis"]["arms"][0]["confusion"] == {
        "expected": ["notes", "pdf"],
        "taken_by": ["notes", "pdf", None],
        "counts": [[4, 0, 1], [3, 0, 0]],
    }
    assert "chose notes" in cases[1]["reason"]


def arms(source, **fields):
    return build_arms(
        RunRequest(suite="", **fields), [source] if source else [], lambda: Path("checkout"), print
    )


def test_a_copy_with_no_name_takes_the_name_of_the_skill(project):
    write(project, {"v1/SKILL.md": "---\ndescription: Old.\n---\n"})
    _, old = arms(project / "notes", against=str(project / "v1"))
    assert (old.subject, old.skills[0].folder, old.reference) == ("notes", "notes", True)


@pytest.mark.parametrize("ref", ["no-such-branch", "--output=x", "HEAD"])
def test_a_revision_without_the_skill_is_refused(project, ref):
    commit(project)
    shutil.copytree(project / "notes", project / "newer")
    with pytest.raises(UsageError, match="neither a path nor a git revision"):
        arms(project / "newer", against=ref)


def test_a_baseline_needs_a_skill():
    with pytest.raises(UsageError, match="no skill to compare"):
        arms(None, baseline=True)
