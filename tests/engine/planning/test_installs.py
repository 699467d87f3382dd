"""Which skills each trial of a repository gets."""

import pytest

from runner.engine.planning.plan import make_plan
from runner.engine.planning.request import RunRequest
from runner.engine.planning.skill_selection import MAX_SIBLINGS
from runner.errors import UsageError
from runner.hosts.sandboxed.options import SandboxedOptions
from tests.catalog.repositories import QUERIES, TASK, commit_all, plugin, repository, skill
from tests.support import write


def installed(suite=".", arm="with_skill", **request):
    """{case id: the skills of its trials}."""
    with make_plan(RunRequest(suite=suite, **request), SandboxedOptions()) as plan:
        trials = [trial for trial in plan.trials() if trial.arm.name == arm]
        return {t.case.id: sorted(str(s.id) for s in t.arm.all_skills) for t in trials}


def test_a_task_gets_its_plugin_and_a_query_gets_every_plugin(tmp_path):
    repository(
        tmp_path,
        plugin("plugins/p") | skill("plugins/p/skills/a", TASK) | skill("plugins/p/skills/b"),
        plugin("plugins/q") | skill("plugins/q/skills/c", QUERIES[:1]),
        plugin("plugins/r") | skill("plugins/r/skills/d"),
        skill("template") | skill(".claude/skills/helper"),
    )
    assert installed() == {"1": ["p:a", "p:b"], "trigger-1": ["p:a", "p:b", "q:c", "r:d"]}
    assert installed(cases=("trigger-1",)) == {"trigger-1": ["p:a", "p:b", "q:c", "r:d"]}
    assert installed("plugins/q") == {"trigger-1": ["q:c"]}


def test_a_task_gets_a_small_folder_of_skills_whole(tmp_path):
    parts = skill("skills/a", TASK), skill("skills/b", TASK), skill("skills/c")
    repository(tmp_path, *parts, skill("deep/down/d", TASK))
    assert installed() == {"a/1": [*"abc"], "b/1": [*"abc"], "deep/down/d/1": ["d"]}
    assert installed("skills/a") == {"1": ["a"]}
    assert installed(arm="without_skill", baseline=True)["a/1"] == []


def test_in_a_large_folder_a_task_gets_only_the_skills_that_it_needs(tmp_path):
    rival = {"cases": [{"id": "r", "prompt": "/s3 go", "checks": [{"not": {"skill_fired": "s4"}}]}]}
    many = (skill(f"skills/s{n}") for n in range(MAX_SIBLINGS))
    mentions = skill("skills/a", TASK, "Use `s1`, and see ../s2/notes.md. Never s5.")
    repository(tmp_path, *many, mentions, skill("skills/b", rival), skill("more/x"))
    assert installed("skills") == {"1": ["a", "s1", "s2"], "r": ["b", "s3", "s4"]}
    assert installed("skills", alongside=(tmp_path / "more",))["1"] == ["a", "s1", "s2", "x"]
    assert installed("skills", alongside=(tmp_path / "skills/s9",))["1"] == ["a", "s1", "s2", "s9"]
    assert len(installed("skills", skill=tmp_path / "skills")["1"]) == MAX_SIBLINGS + 2


def test_a_skill_that_its_plugin_does_not_load_is_installed_by_itself(tmp_path):
    repository(tmp_path, plugin("p"), skill("p/skills/a", TASK), skill("p/skills/a/b", TASK))
    assert installed() == {"1": ["p:a"], "p/a/b/1": ["b"]}


def test_two_skills_of_one_name_never_meet_in_a_trial(tmp_path):
    repository(tmp_path, skill("v1/a", QUERIES[:1]), skill("v2/a", QUERIES[:1]), skill("v2/b"))
    with make_plan(RunRequest(suite="."), SandboxedOptions()) as plan:
        got = {t.case.id[:2]: {s.path for s in t.arm.skills} for t in plan.trials()}
    assert got == {v: {tmp_path / v / "a", tmp_path / "v2/b"} for v in ("v1", "v2")}


def test_the_old_version_is_narrowed_in_the_same_way(tmp_path):
    write(tmp_path, skill("x/a", TASK) | skill("y/b", TASK))
    commit_all(tmp_path)
    assert installed(arm="old_skill", against="HEAD") == {"x/a/1": ["a"], "y/b/1": ["b"]}


def test_a_task_about_a_skill_that_is_not_there_is_an_error(tmp_path):
    cases = [TASK["evals"][0], TASK["evals"][0] | {"id": 2, "skill": "gone"}]
    repository(tmp_path, skill("a", {"evals": cases}))
    with make_plan(RunRequest(suite="."), SandboxedOptions()) as plan:
        assert [c.fault and c.fault.kind for c in plan.suite.cases] == [None, "unknown_skill"]


@pytest.mark.parametrize(
    ("pattern", "chosen"),
    [("a/1", "a/1"), ("b/*", "b/1"), ("c/*", "x  [1]"), ("x [1]", "x  [1]"), ("x  [1]", "x  [1]")],
)
def test_a_case_is_chosen_by_its_id_as_printed_or_by_its_skill(tmp_path, pattern, chosen):
    odd = {"evals": [TASK["evals"][0] | {"id": "x  [1]"}]}
    repository(tmp_path, skill("a", TASK), skill("b", TASK), skill("c", odd))
    assert list(installed(cases=(pattern,))) == [chosen]


def test_the_only_file_is_refused_for_a_mistake_but_not_for_a_fixture(tmp_path):
    good = TASK["evals"][0]
    repository(tmp_path, skill("a", {"evals": [good, good | {"id": 2, "files": ["~/x"]}]}))
    assert list(installed()) == ["1", "2"]
    repository(tmp_path, skill("a", {"evals": [good, {"id": 2, "prompt": "Unchecked."}]}))
    with pytest.raises(UsageError, match="nothing to check"):
        installed()


@pytest.mark.parametrize("named", [".", "p", "p/skills/a"])
def test_a_skill_that_is_linked_into_a_plugin_runs_with_it(tmp_path, named):
    repository(tmp_path, plugin("p"), skill("p/skills/b"), skill("kept/a", TASK))
    (tmp_path / "p/skills/a").symlink_to("../../kept/a")
    assert installed(named) == {"1": ["p:a", "p:b"]}
