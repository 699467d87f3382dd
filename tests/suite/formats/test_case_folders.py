"""Cases that are a folder each: a prompt with a rubric or checklist, and skill-eval's scenarios."""

import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.errors import SuiteError, UsageError
from runner.suite import checks as c
from runner.suite.load import load_suite
from tests.suite.test_properties import in_one_folder, mappings, values
from tests.support import skill_md, write

PROMPT = "Plan a walk along the coast."
CHECKLIST = {
    "context": "Tides matter here.",
    "type": "weighted_checklist",
    "checklist": [
        {"name": "Tide", "max_score": 6, "description": "It looks up the tide"},
        {"name": "Gives the distance", "max_score": 2},
    ],
}
SETS = """\
sets:
  - {name: bare, skills: []}
  - name: guided
    skills: [plugins/out/skills/walks]
    allowed_tools: [Read, "Bash(git:*)"]
    setup: [git init]
"""


def suite_of(files, named="walks"):
    shutil.rmtree("walks", ignore_errors=True)
    write(Path("walks"), {"SKILL.md": skill_md("walks")})
    write(Path("walks/evals/coast"), files)
    return load_suite(named)


def case_of(files):
    (case,) = suite_of(files).cases
    return case


def refusal(files):
    with pytest.raises(SuiteError) as raised:
        suite_of(files)
    return str(raised.value)


def claims(rubric):
    return [check.criteria for check in case_of({"prompt.md": PROMPT, "rubric.md": rubric}).checks]


@pytest.mark.parametrize("named", ["", "/evals", "/evals/coast", "/evals/coast/rubric.md"])
def test_a_prompt_and_rubric_are_one_case_by_any_path(named):
    suite = suite_of({"prompt.md": PROMPT, "rubric.md": "- Names a start\n"}, f"walks{named}")
    (case,) = suite.cases
    assert (case.id, case.prompt) == ("coast", PROMPT)
    assert case.checks == (c.Judge(criteria="Names a start"),)
    assert (suite.skill.name, suite.empty_workspace, suite.warnings) == ("walks", True, ())
    assert Path("walks/evals/coast").resolve() in suite.sources


def test_each_item_of_a_plain_list_is_a_claim():
    rubric = "# Rubric: coast\n\n1. Names a start\n   and an end\n- [ ] Warns of:\n  - tides\n"
    assert claims(rubric) == ["Names a start\nand an end", "Warns of:\n- tides"]


@pytest.mark.parametrize(
    "rubric",
    [
        "Fail if:\n- It ignores the tide",
        "# Failure criteria\n- It ignores the tide",
        "## Must\n- Name a start\n## Must not\n- Cross the bay",
        "| Criterion | Points |\n| --- | --- |\n| Tide | 3 |",
        "The plan is safe.",
    ],
)
def test_a_rubric_whose_items_do_not_stand_alone_is_judged_whole(rubric):
    (claim,) = claims(rubric)
    assert claim.endswith(rubric)


def test_items_with_ids_are_judged_apart_with_the_guidance_as_background():
    rubric = (
        "A `must-flag` item needs a place.\n\n"
        "- id: tide\n  type: must-flag\n  pass-when: It warns\n    of the tide.\n\n"
        "- id: calm\n  pass-when: It does not alarm.\n"
    )
    case = case_of({"prompt.md": PROMPT, "rubric.md": rubric})
    assert case.checks == (
        c.Judge(name="tide", criteria="type: must-flag\npass-when: It warns\nof the tide."),
        c.Judge(name="calm", criteria="pass-when: It does not alarm."),
    )
    assert case.expected_output == "A `must-flag` item needs a place."


def test_only_inputs_and_what_the_prompt_names_reach_the_workspace():
    files = dict.fromkeys(("input/map.txt", "tides/may.csv", "ferry.txt", "best.md"), "x")
    prompt = "---\ntimeout: 90\n---\nUse tides/may.csv and ferry.txt."
    suite = suite_of({"prompt.md": prompt, "rubric.md": "- Is safe", "README.md": "x", **files})
    (case,) = suite.cases
    assert [folder.name for folder in case.overlays] == ["input"]
    assert [fixture.path for fixture in case.files] == ["ferry.txt", "tides"]
    assert case.timeout == 90
    (warning,) = suite.warnings
    assert "'best.md' beside it is not used" in warning


def test_a_link_out_of_a_case_folder_is_refused(tmp_path_factory):
    suite_of({"prompt.md": PROMPT, "rubric.md": "- Is safe"})
    Path("walks/evals/coast/input").symlink_to(tmp_path_factory.mktemp("elsewhere"))
    with pytest.raises(SuiteError, match="reaches outside"):
        load_suite("walks")


def test_a_folder_with_a_suite_file_is_not_one_case():
    evals = [{"id": "own", "prompt": "p", "assertions": ["Is safe"]}]
    case = case_of({"prompt.md": "You are a judge.", "rubric.md": "- Kind", "evals.json": evals})
    assert case.id == "own"


@pytest.mark.parametrize("home", ["evals", "evals/cases"])
def test_a_case_folder_is_about_the_skills_beside_evals(tmp_path, home):
    skills = {f"skills/{name}/SKILL.md": skill_md(name) for name in ("walks", "maps")}
    write(tmp_path / "tile", {".git/HEAD": "", **skills})
    write(tmp_path / "tile" / home / "coast", {"task.md": PROMPT, "criteria.json": CHECKLIST})
    suite = load_suite(tmp_path / "tile")
    assert (suite.skill.name, suite.cases[0].fault) == ("skills", None)


def test_a_checklist_gives_weighted_claims_with_partial_credit():
    case = case_of({"task.md": f"# Coast\n\n{PROMPT}\n", "criteria.json": CHECKLIST})
    assert (case.prompt, case.expected_output) == (f"# Coast\n\n{PROMPT}", "Tides matter here.")
    assert case.checks == (
        c.Judge(criteria="It looks up the tide", weight=6, partial_credit=True),
        c.Judge(criteria="Gives the distance", weight=2, partial_credit=True),
    )


def test_the_agent_is_sent_the_user_prompt_section_and_not_the_expected_behavior():
    task = f'# Eval\n\n## User prompt\n\n"{PROMPT}"\n\n## Expected behavior\n\nChecks the tide.\n'
    criteria = {"total": 5, "criteria": [{"id": "a", "weight": 5, "description": "Is safe"}]}
    case = case_of({"task.md": task, "criteria.json": criteria, "fixture/map.txt": "x"})
    assert case.prompt == PROMPT
    assert "Checks the tide." in case.expected_output
    assert case.checks == (c.Judge(criteria="Is safe", weight=5),)
    assert [folder.name for folder in case.overlays] == ["fixture"]


@pytest.mark.parametrize("heading", ["## Prompt", "##\xa0User\xa0prompt (run 1) "])
def test_the_prompt_section_keeps_its_code_and_subsections(heading):
    prompt = "Fix this:\n\n```sh\n# a comment\nls\n```\n\n### Notes\n\nBe brief."
    task = f"{heading}\n\n{prompt}\n\n## Expected\n\nThe answer is 4."
    assert case_of({"task.md": task, "rubric.md": "- Is safe"}).prompt == prompt


def test_a_checklist_may_be_in_a_code_fence():
    case = case_of({"task.md": PROMPT, "criteria.json": '```json\n["Is safe"]\n```\n'})
    assert case.checks == (c.Judge(criteria="Is safe"),)


def test_a_tessl_scenario_brings_its_files_and_its_setup():
    scenario = {
        "include": ["./inputs"],
        "fixtures": {"app": {"type": "directory", "path": "app", "installPath": "src"}},
    }
    files = {"inputs/a.txt": "x", "app/b.txt": "x", "setup.sh": "git init"}
    case = case_of(
        {"task.md": PROMPT, "criteria.json": CHECKLIST, "scenario.json": scenario} | files
    )
    assert [(f.path, f.source.name) for f in case.files] == [("inputs", "inputs"), ("src", "app")]
    assert (case.overlays, [script.text for script in case.setup]) == ((), ["git init"])


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"criteria.json": {"checklist": []}}, "criteria.json:2: checklist: lists no criteria"),
        ({"criteria.json": [{"name": "a", "max_score": 0}]}, "every criterion is worth 0"),
        ({"criteria.json": [{"name": "a", "max_score": "lots"}]}, "must be a number"),
        ({"criteria.json": "{"}, "criteria.json:1"),
        ({"rubric.md": "\n"}, "rubric.md:1: is empty"),
        ({"rubric.md": "- Is safe", "task.md": " "}, "task.md:1: holds no prompt"),
        (
            {"criteria.json": CHECKLIST, "scenario.json": {"fixtures": {"a": {"type": "commit"}}}},
            "only a fixture of the type `directory` is read",
        ),
    ],
)
def test_a_fault_names_its_file(files, said):
    assert said in refusal({"task.md": PROMPT} | files)


def scenario(tmp_path, sets):
    files = {
        ".git/HEAD": "",
        "plugins/out/skills/walks/SKILL.md": skill_md("walks"),
        "plugins/out/skills/maps/SKILL.md": skill_md("maps"),
        "evals/scenarios/coast/prompt.txt": f"{PROMPT}\n",
        "evals/scenarios/coast/scenario.md": "# Coast\n\nIt should:\n1. Check the tide\n",
        "evals/scenarios/coast/skill-sets.yaml": sets,
        "evals/scenarios/coast/context/map.txt": "x",
    }
    return load_suite(write(tmp_path / "repository", files))


def test_a_skill_eval_scenario_runs_the_set_that_has_skills(tmp_path):
    suite = scenario(tmp_path, SETS)
    (case,) = suite.cases
    assert (suite.skill.name, case.id, case.prompt) == ("walks", "coast", PROMPT)
    assert (case.allowed_tools, case.plugins) == (("Read", "Bash(git:*)"), ())
    assert (case.overlays[0].name, case.setup[0].text) == ("context", "git init")
    assert case.checks[0].criteria.endswith("It should:\n1. Check the tide")
    assert "--baseline" in suite.warnings[0]


def test_each_further_set_is_a_case_with_its_own_skills(tmp_path):
    more = """\
  - {name: both, skills: [plugins/out/skills/walks, plugins/out/skills/maps/SKILL.md]}
  - {name: hinted, skills: [plugins/out/skills/maps], extra_prompt: Use a skill.}
"""
    guided, both, hinted = scenario(tmp_path, SETS + more).cases
    assert (guided.id, both.id, hinted.id) == ("coast/guided", "coast/both", "coast/hinted")
    assert ([path.name for path in both.plugins], both.allowed_tools) == (["maps"], None)
    assert (hinted.skill, hinted.plugins, hinted.prompt) == (
        "maps",
        (),
        f"{PROMPT}\n\nUse a skill.",
    )


def test_a_scenario_with_no_skill_is_refused(tmp_path):
    with pytest.raises(SuiteError, match="no set has a skill"):
        scenario(tmp_path, "sets: [{name: bare, skills: []}]")


def test_a_skill_at_an_address_is_refused(tmp_path):
    sets = SETS.replace("skills/walks]", "skills/walks, 'https://example.com/SKILL.md']")
    with pytest.raises(SuiteError, match="is not a skill in this repository"):
        scenario(tmp_path, sets)


sentences = st.lists(st.text("abcé茶*#-`", min_size=1, max_size=5), max_size=3).map(
    lambda words: " ".join(["It", *words])
)


@in_one_folder
@given(
    st.lists(sentences, min_size=1, max_size=4),
    st.sampled_from(["- ", "* ", "1. ", "2)\t", "-\xa0", "- [x] "]),
    st.sampled_from(["\n", "\n\n", "\r\n", " \r\n\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_list_gives_back_its_claims(written, bullet, between, encoding):
    assert claims(between.join(bullet + claim for claim in written).encode(encoding)) == written


KEYS = """checklist criteria context type name max_score weight description include fixtures setup
    path installPath sets skills allowed_tools mcp_servers extra_prompt""".split()  # noqa: SIM905
nonsense = st.recursive(
    values, lambda inner: mappings(KEYS, inner | st.lists(inner, max_size=2)), max_leaves=6
)


@in_one_folder
@given(
    st.sampled_from(
        [
            ({"task.md": PROMPT}, "criteria.json"),
            ({"task.md": PROMPT, "rubric.md": "- Is safe"}, "scenario.json"),
            ({"prompt.txt": PROMPT, "scenario.md": "Is safe."}, "skill-sets.yaml"),
        ]
    ),
    mappings(KEYS, nonsense | st.lists(nonsense, max_size=2)),
)
def test_any_data_gives_cases_with_checks_or_a_refusal(layout, data):
    files, name = layout
    try:
        cases = suite_of(files | {name: data}).cases
    except UsageError:
        return
    assert all(case.prompt and case.checks for case in cases)
