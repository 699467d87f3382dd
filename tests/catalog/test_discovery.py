"""What is found in a repository, and which skill each case is tied to."""

import pytest

from runner.errors import UsageError
from runner.suite.load import read_suites
from tests.catalog.repositories import QUERIES, TASK, plugin, repository, skill
from tests.support import skill_md


def tied(*names, **options):
    """{case id: its skill's folder, or its fault}."""
    reading = read_suites(names or ["."], **options)
    root = reading.scope.project
    return {
        case.id: case.fault.message
        if case.fault
        else (place := reading.suite.subjects.get(case.id)) and place.relative_to(root).as_posix()
        for case in reading.suite.cases
    }


def skipped(*names):
    reading = read_suites(names or ["."])
    return {s.path.relative_to(reading.scope.project).as_posix(): s.reason for s in reading.skipped}


def test_skills_are_found_at_any_depth_and_inside_others(tmp_path):
    places = ("a", "a/skills/b", "x/y/z/w/c", ".claude/skills/d", "skills/.curated/e")
    places += ("skills/setup/f", "skills/evals", "p/skills/g", "p/skills/g/h")
    repository(tmp_path, plugin("p"), *(skill(place, TASK) for place in places))
    assert sorted(tied().values()) == sorted(places)


@pytest.mark.parametrize(
    ("file", "top"),
    [
        ("testing/tea/evals/evals.json", {}),
        ("tests/drinks/tea/eval.json", {}),
        ("evaluations/tea.json", {}),
        ("yaml/tea-evals/green/steeping.json", {}),
        ("evals/fixtures/trigger/tea.json", {}),
        ("qa/evals.json", {"skill_name": "tea"}),
        ("qa/evals.json", {"skill_name": "drinks:tea"}),
        ("qa/evals.json", {"skill_path": "old/layout/tea/SKILL.md"}),
    ],
)
@pytest.mark.parametrize("named", [".", "plugins/drinks", "plugins/drinks/skills/tea", "tea"])
def test_a_suite_far_from_its_skill_is_found_from_either_end(tmp_path, file, top, named):
    skills = (skill(f"plugins/drinks/skills/{name}") for name in ("tea", "jam"))
    repository(tmp_path, plugin("plugins/drinks"), *skills, {file: top | TASK})
    assert tied(named) == {"1": "plugins/drinks/skills/tea"}
    assert tied("plugins/drinks/skills/jam") == {}


def test_namesakes_are_told_apart_by_their_plugin_or_are_in_doubt(tmp_path):
    def suite(name):
        return {"skill_name": name, "evals": [TASK["evals"][0] | {"id": name}]}

    parts = [plugin(f"plugins/{p}") | skill(f"plugins/{p}/skills/tea", TASK) for p in "ab"]
    repository(tmp_path, *parts, {"qa/one.json": suite("b:tea"), "qa/two.json": suite("tea")})
    found = tied()
    assert found["b:tea"] == found["plugins/b/tea/1"] == "plugins/b/skills/tea"
    assert "plugins/a/skills/tea or plugins/b/skills/tea" in found["tea"]
    assert {case.skill for case in read_suites(["."]).suite.cases} == {"a:tea", "b:tea", None}
    with pytest.raises(UsageError, match="each called 'tea'"):
        read_suites(["tea"])


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"qa/evals.json": TASK}, "nothing says which skill"),
        (skill("skills/tasks") | {"qa/tasks.json": TASK}, "nothing says which skill"),
        ({"qa/evals.json": {"skill_name": "gone"} | TASK}, "no skill called 'gone'"),
        ({"evals/triggers.json": QUERIES}, "does not say which of the skills"),
        (plugin(".", "all") | {"scripts/eval/golden.json": TASK}, "nothing says which skill"),
    ],
)
def test_doubt_is_an_error_that_says_how_to_name_the_skill(tmp_path, files, said):
    repository(tmp_path, skill("skills/tea"), skill("skills/jam"), files)
    assert (faults := list(tied().values()))
    assert all(said in fault and "`skill" in fault for fault in faults)


def test_a_stray_or_private_skill_is_not_taken_for_the_one_under_test(tmp_path):
    repository(tmp_path, skill("template"), skill("x/skills/tea"), {"evals/evals.json": TASK})
    assert "nothing says which skill" in tied()["1"]
    repository(tmp_path, skill(".claude/skills/helper"), skill("skills/jam"))
    assert tied() == {"1": "skills/jam"}


def test_a_suite_that_was_copied_with_anothers_name_stays_with_its_skill(tmp_path):
    repository(tmp_path, skill("tea"), skill("jam", {"skill_name": "tea"} | TASK))
    assert tied() == {"1": "jam"}
    assert "names another skill" in read_suites(["."]).suite.warnings[0]


def test_a_skill_that_is_kept_in_several_places_is_tested_once(tmp_path):
    places = ("skills/tea", "plugins/p/skills/tea")
    repository(tmp_path, plugin("plugins/p"), *(skill(place, TASK, "Same.") for place in places))
    (tmp_path / ".claude/skills").mkdir(parents=True)
    (tmp_path / ".claude/skills/tea").symlink_to(tmp_path / "skills/tea")
    assert tied() == {"1": "plugins/p/skills/tea"}
    assert skipped().keys() == {"skills/tea", "skills/tea/evals/evals.json", ".claude/skills/tea"}
    assert tied("skills/tea") == {"1": "skills/tea"}


def test_what_looks_like_a_suite_and_is_not_taken_is_listed_with_the_reason(tmp_path):
    others = {
        "tea/assets/evals.json": TASK,
        "tea-workspace/iteration-1/evals.json": TASK,
        "tea/evals/cases.json": {"cases_run": 3},
        "tea/evals/old/scenario.md": "# Steep",
        "tea/evals/reply.json": {"query": {"q": "tea"}, "tests": [], "expected": 3},
        "tea/evals/case.schema.json": {"properties": {"prompt": {}, "checks": {}}},
        "tea/data/prices.json": {"green": 3},
        "skills/jam/skill.md": skill_md("jam"),
    }
    repository(tmp_path, skill("tea", TASK), skill("tea/evals/mock/bad", TASK), others)
    assert tied() == {"1": "tea"}
    reasons = skipped()
    for path, said in {
        "tea/assets/evals.json": "the skill's own files",
        "tea-workspace/iteration-1/evals.json": "fixtures or results",
        "tea/evals/cases.json": "no case with a check",
        "tea/evals/old/scenario.md": "Markdown scenarios are not read",
        "tea/evals/reply.json": "no case",
        "tea/evals/mock/bad": "among fixtures",
        "tea/evals/mock/bad/evals/evals.json": "fixtures or results",
    }.items():
        assert said in reasons.pop(path)
    assert reasons.keys() <= {"skills/jam"}
    assert ("skills/jam" in reasons) != (tmp_path / "skills/jam/SKILL.md").exists()
    assert tied("tea/evals/mock/bad") == {"1": "tea/evals/mock/bad"}


def test_a_dangling_skill_file_is_listed_as_such(tmp_path):
    repository(tmp_path, skill("skills/tea", TASK))
    (tmp_path / "skills/jam").mkdir()
    (tmp_path / "skills/jam/SKILL.md").symlink_to("../../moved/SKILL.md")
    assert "a link to a file that does not exist" in skipped()["skills/jam"]


def test_another_tools_unreadable_settings_are_not_a_broken_suite(tmp_path):
    site = 'emoji: !!python/name:x.y\nnav:\n  - "/wiki-query": a.md\n  - The prompt: b.md\n'
    broken = "cases:\n  - prompt: Steep\n    checks: [\n"
    repository(tmp_path, skill("skills/tea", TASK), {"mkdocs.yml": site})
    assert tied() == {"1": "skills/tea"}
    (tmp_path / "tea.yml").write_text(broken)
    assert [case.id for case in read_suites(["."]).suite.cases if case.fault] == ["tea.yml"]


def test_json_that_lacks_the_comma_before_a_prompt_is_a_broken_suite(tmp_path):
    repository(tmp_path, skill("skills/tea", TASK), {"tea.json": '[{"id": 1 "prompt": "Steep"}]'})
    assert [case.id for case in read_suites(["."]).suite.cases if case.fault] == ["tea.json"]


def test_a_fault_costs_only_the_cases_that_it_belongs_to(tmp_path):
    good = TASK["evals"][0]
    mixed = [good, good | {"id": 2, "files": ["~/x"]}, {"id": 3, "prompt": "Unchecked."}]
    repository(
        tmp_path,
        skill("a", {"evals": mixed}),
        skill("b", '{"evals": [{"prompt": '),
        skill("c", TASK | {"timeout": "soon"}),
        skill("p/skills/d", TASK) | {"p/.claude-plugin/plugin.json": "{"},
        skill("e", TASK),
    )
    faults = {c.id: (c.skill, c.fault and c.fault.kind) for c in read_suites(["."]).suite.cases}
    assert faults == {
        "a/1": ("a", None),
        "2": ("a", "missing_fixture"),
        "3": ("a", "invalid_case"),
        "b/evals.json": ("b", "invalid_case"),
        "c/1": ("c", "invalid_case"),
        "p/d/1": ("d", "skill_not_loaded"),
        "e/1": ("e", None),
    }


def test_several_paths_are_read_once_each_and_lend_a_suite_its_skill(tmp_path):
    repository(tmp_path, skill("a", TASK), skill("b", TASK), skill("c"), {"q/q.json": QUERIES})
    assert tied("a", "b", "a/evals", "./b") == {"a/1": "a", "b/1": "b"}
    assert tied("c", "q/q.json") == {"trigger-1": "c", "trigger-2": "c"}


def test_a_chosen_skill_takes_only_its_own_suites_from_a_repository(tmp_path):
    repository(tmp_path, skill("a", TASK), skill("b", TASK), skill("a2"))
    assert tied(skill=tmp_path / "a") == {"1": "a"}
    assert tied("a", skill=tmp_path / "a2") == {"1": "a2"}


def test_a_suite_in_an_unusual_place_leaves_the_others_ids_alone(tmp_path):
    repository(tmp_path, skill("a", TASK), skill("a/skills/b", TASK), {"testing/a/x.json": TASK})
    assert tied("a") == {"1": "a", "b/1": "a/skills/b", "testing/a/x/1": "a"}


def test_a_loop_of_links_and_installed_packages_are_not_walked(tmp_path):
    repository(tmp_path, skill("a", TASK), skill("node_modules/b", TASK))
    (tmp_path / "a/again").symlink_to(tmp_path / "a")
    (tmp_path / "a/evals/up").symlink_to(tmp_path / "a")
    assert tied() == {"1": "a"}
