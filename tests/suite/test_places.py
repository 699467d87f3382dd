"""Finding suites, their skill and their files."""

import os

import pytest

from runner.errors import SuiteError, UsageError
from runner.suite.load import load_suite
from runner.suite.model import Fixture
from tests.suite.reading import load, only_case, own, refusal, theirs
from tests.support import skill_md, write

QUERY = [{"query": "q", "should_trigger": True}]
TASK = theirs(id=1, assertions=["A"])


def test_a_skill_folder_gives_its_tasks_and_queries_and_nothing_else(tmp_path):
    files = {
        "SKILL.md": skill_md(),
        "data/examples.json": TASK,
        "evals/evals.json": theirs(assertions=["A"], files=["evals/inputs/evals.json"]),
        "evals/triggers.json": QUERY,
        "evals/inputs/evals.json": "not a suite",
        "evals/prices.csv": "item,price\na,1\n",
        "evals/last.json": [QUERY[0] | {"trigger_rate": 1}],
    }
    skill = write(tmp_path / "notes", files)
    for name in (skill, skill / "SKILL.md", skill / "evals"):
        suite = load_suite(name)
        assert [case.kind for case in suite.cases] == ["task", "trigger"]
        assert (suite.name, suite.skill) == ("notes", skill)
        assert skill / "evals" in suite.sources


def test_a_broken_suite_in_a_folder_is_not_skipped(tmp_path):
    write(tmp_path, {"s/a.json": TASK, "s/b.json": '{"evals": [{"prompt": '})
    with pytest.raises(SuiteError, match=r"b\.json:1"):
        load_suite("s")


def test_the_suites_of_a_plugins_skills_get_unique_ids_and_their_own_skill(tmp_path):
    write(tmp_path, {"p/.claude-plugin/plugin.json": {"name": "p"}})
    for name in "ab":
        write(tmp_path / "p/skills" / name, {"SKILL.md": skill_md(name), "evals/evals.json": TASK})
    suite = load_suite("p")
    assert suite.skill == tmp_path / "p"
    assert [(case.id, case.skill) for case in suite.cases] == [("a/1", "a"), ("b/1", "b")]


def test_suites_in_a_folder_must_agree_on_the_network(tmp_path):
    write(
        tmp_path,
        {f"s/{network}.json": own() | {"network": network} for network in ("full", "none")},
    )
    with pytest.raises(SuiteError, match="one at a time"):
        load_suite("s")


@pytest.mark.parametrize(
    ("skill", "suite", "top"),
    [
        (".claude/skills/notes", "evals/notes/evals.json", {}),
        ("skills/notes", "evals/evals.json", {}),
        ("src/deep/notes", "evals/group/notes/evals.json", {"skill_name": "notes"}),
        ("src/other", "tests/a.json", {"skill_path": "src/other/SKILL.md"}),
        ("notes", "a.json", {"skill": "./notes"}),
        ("notes", "notes/tests/evals/evals.json", {"skill_name": "its-old-name"}),
    ],
)
def test_the_skill_is_found_from_the_suite(tmp_path, skill, suite, top):
    write(tmp_path, {".git/HEAD": "", f"{skill}/SKILL.md": skill_md()})
    assert load(top | TASK, suite).skill == tmp_path / skill


def test_a_skill_that_evalruns_own_format_names_must_exist():
    assert "no skill or plugin was found" in refusal(own() | {"skill": "./gone"})
    assert load({"skill_name": "gone"} | TASK).skill is None


@pytest.mark.parametrize(
    "suite", [".claude/skills/notes/evals/evals.json", "evals/notes/evals.json", "evals/notes.json"]
)
def test_a_name_is_looked_up_in_the_project(tmp_path, suite):
    write(tmp_path, {".git/HEAD": "", ".claude/skills/notes/SKILL.md": skill_md(), suite: TASK})
    found = load_suite("notes")
    assert (len(found.cases), found.skill) == (1, tmp_path / ".claude/skills/notes")


def test_the_example_is_found_by_name_from_anywhere():
    assert load_suite("release-notes").skill.name == "release-notes"


def test_a_missing_suite_says_what_is_near(tmp_path):
    write(tmp_path, {"evals.yaml": "", "empty/readme.txt": "", "skills/notes/SKILL.md": ""})
    with pytest.raises(UsageError, match="Did you mean 'notes'"):
        load_suite("nots")
    with pytest.raises(UsageError, match=r"Did you mean 'evals\.yaml'"):
        load_suite("evals.yml")
    with pytest.raises(UsageError, match="No suite was found"):
        load_suite("empty")


def test_a_suite_at_the_top_of_a_project_hides_only_itself(tmp_path):
    write(tmp_path, {"evals/.git/HEAD": ""})
    assert load(TASK, "evals/a.json").sources == (tmp_path / "evals/a.json",)


@pytest.mark.parametrize(
    ("entry", "source"),
    [
        ("a.txt", "notes/evals/a.txt"),
        ("evals/files/a.txt", "notes/evals/files/a.txt"),
        ("docs/a.txt", "docs/a.txt"),
        ("evals\\files\\a.txt", "notes/evals/files/a.txt"),
    ],
)
def test_a_fixture_is_found_beside_the_suite_in_the_skill_or_in_the_project(
    tmp_path, entry, source
):
    write(tmp_path, {".git/HEAD": "", "notes/SKILL.md": skill_md(), source: "x"})
    case = only_case(theirs(files=[entry], assertions=["A"]), "notes/evals/evals.json")
    assert case.files == (Fixture(path=entry.replace("\\", "/"), source=tmp_path / source),)


def test_a_fixture_can_be_inline_renamed_or_missing(tmp_path):
    write(tmp_path, {"a.txt": "x"})
    files = [{"path": "b", "content": ""}, {"source": "a.txt", "path": "in/c"}, "<your.pdf>"]
    suite = load(own(files=files))
    assert suite.cases[0].files == (
        Fixture(path="b", content=""),
        Fixture(path="in/c", source=tmp_path / "a.txt"),
        Fixture(path="<your.pdf>"),
    )
    assert "was not found" in suite.warnings[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"files": ["../private.txt"]},
        {"files": ["../gone.txt"]},
        {"files": ["link"]},
        {"files": ["folder"]},
        {"files": ["~/private.txt"]},
        {"files": [{"path": "../a", "content": "x"}]},
        {"files": [{"path": "/a", "content": "x"}]},
        {"files": {"a/../../b": "x"}},
        {"setup": {"script": "../private.txt"}},
        {"history": "link"},
        {"id": "one"},
    ],
    ids=str,
)
def test_nothing_reaches_outside(tmp_path, keys):
    write(tmp_path, {"private.txt": "x", "s/folder/a": "", "s/one/setup/a": ""})
    for link in ("s/link", "s/folder/link", "s/one/setup/link"):
        (tmp_path / link).symlink_to(tmp_path / "private.txt")
    assert "outside" in refusal(own(**keys), "s/a.json")


def test_an_absolute_path_does_not_reach_outside(tmp_path):
    write(tmp_path, {"private.txt": "x"})
    assert "outside" in refusal(own(files=[str(tmp_path / "private.txt")]), "s/a.json")


def test_a_fixture_cannot_hand_over_the_suite_or_hang_a_run(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "holds the suite itself" in refusal(own(files=["."]))
    assert "neither a file nor a folder" in refusal(own(files=["pipe"]))


def test_overlays_are_found_in_order_and_hidden(tmp_path):
    write(tmp_path, {"s/setup/a": "", "s/1/setup/b": ""})
    suite = load({"evals": [*TASK["evals"], TASK["evals"][0] | {"id": ".."}]}, "s/evals.json")
    shared, one = tmp_path / "s/setup", tmp_path / "s/1/setup"
    assert [case.overlays for case in suite.cases] == [(shared, one), (shared,)]
    assert {shared, one} <= set(suite.sources)
