"""Scenarios that are one file each, for AXIS and for EvalForge."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.errors import SuiteError, UsageError
from runner.suite import checks as c
from runner.suite.load import load_suite
from tests.grading.build import calls, verdict
from tests.suite.reading import load, only_case, refusal, theirs
from tests.suite.test_properties import in_one_folder, mappings, values
from tests.support import skill_md, write

JUDGE = [{"check": "It checks the tide.", "weight": 0.6}, {"check": "A"}, {"check": "B"}]
CONFIG = {
    "scenarios": "./scenarios",
    "agents": ["claude-code"],
    "skills": ["./.."],
    "settings": {"limits": {"scenario": {"time_minutes": 2}}},
}


def axis(files=(), **keys):
    scenario = {"name": "Coast", "prompt": "Plan a walk.", "judge": JUDGE, **keys}
    skill = {
        "SKILL.md": skill_md("walks"),
        "evals/axis.config.json": CONFIG,
        "evals/scenarios/coast.json": scenario,
    }
    write(Path("repository"), {".git/HEAD": ""})
    write(Path("repository/skills/walks"), skill | dict(files))
    return load_suite("repository")


def run_script(command):
    return {"action": "run_script", "command": command}


def test_axis_criteria_share_the_weight_that_is_left():
    suite = axis(artifacts=["*.md"])
    (case,) = suite.cases
    assert (suite.format, suite.skill.name, suite.empty_workspace) == ("axis", "walks", True)
    assert (case.id, case.timeout, case.plugins) == ("Coast", 120, ())
    assert [(check.criteria, check.weight) for check in case.checks] == [
        ("It checks the tide.", 0.6),
        ("A", pytest.approx(0.2)),
        ("B", pytest.approx(0.2)),
    ]


def test_only_the_variants_of_an_axis_scenario_run():
    variants = [
        {"name": "plain"},
        {"name": "short", "prompt": "Walk?", "judge": "It is brief."},
        {"name": "later", "skip": True},
    ]
    suite = axis(variants=variants)
    assert [(case.id, case.prompt, len(case.checks)) for case in suite.cases] == [
        ("Coast@plain", "Plan a walk.", 3),
        ("Coast@short", "Walk?", 1),
    ]
    assert "is marked `skip`" in suite.warnings[0]


@pytest.mark.parametrize(
    ("match", "placed"),
    [
        ("./fixtures/maps/*.txt", ["out/a.txt"]),
        ("fixtures/**", ["out/maps/a.txt", "out/maps/old/b.txt"]),
        ("fixtures/maps", ["out/a.txt", "out/old/b.txt"]),
        ("fixtures/maps/old/b.txt", ["out/b.txt"]),
    ],
)
def test_an_axis_copy_starts_from_the_config(match, placed):
    files = dict.fromkeys(("evals/fixtures/maps/a.txt", "evals/fixtures/maps/old/b.txt"), "x")
    (case,) = axis(files, setup=[{"action": "copy", "match": match, "destination": "out"}]).cases
    assert [fixture.path for fixture in case.files] == placed


def test_a_copy_of_the_repository_becomes_the_projects_snapshot():
    copy = 'rsync -a --exclude .git "$AXIS_CONFIG_DIR/../../.."/ .'
    suite = axis(setup=[run_script(copy), run_script("git init")])
    assert [script.text for script in suite.cases[0].setup] == ["git init"]
    assert not suite.empty_workspace


def test_an_axis_script_sees_the_configs_folder_and_nothing_above_it():
    (script,) = axis(setup=[run_script('cp "$AXIS_CONFIG_DIR/seed" .')]).cases[0].setup
    assert script.folder.name == "evals"
    with pytest.raises(SuiteError, match=r"reaches above \$AXIS_CONFIG_DIR"):
        axis(setup=[run_script('cp -R "$AXIS_CONFIG_DIR/../references" .')])


def test_a_judge_list_is_read_on_any_case():
    case = only_case(theirs(judge=JUDGE[:2], must_contain=["tide"]))
    assert case.checks[:2] == (
        c.Judge(criteria="It checks the tide.", weight=0.6),
        c.Judge(criteria="A"),
    )


@pytest.mark.parametrize("setting", ["opus", True, {"model": "opus"}])
def test_a_judge_setting_is_not_a_claim(setting):
    suite = load(theirs(judge=setting, assertions=["Is safe"]))
    assert suite.cases[0].checks == (c.Judge(criteria="Is safe"),)
    assert "holds no claim" in suite.warnings[0]


def forge(*assertions, **keys):
    return {
        "name": "walks/coast",
        "triggerPrompt": "Plan a walk.",
        "assertions": assertions,
        **keys,
    }


def test_evalforge_finds_a_string_anywhere_in_an_argument():
    case = only_case(forge({"tool": "Read", "params": {"file_path": "tides.md", "limit": 5}}))
    assert (case.id, case.prompt) == ("walks/coast", "Plan a walk.")
    for path, limit, status in (
        ("/workspace/tides.md", 5, "passed"),
        ("/workspace/tides.md", 50, "failed"),
        ("/workspace/maps.md", 5, "failed"),
    ):
        made = calls(("Read", {"file_path": path, "limit": limit}))
        assert verdict(case.checks[0], events=made).status == status


def test_evalforge_scores_out_of_ten():
    judged = {"type": "llm_judge", "prompt": "Rate the plan.", "maxTokens": 2048}
    scored, plain = only_case(forge(judged | {"minScore": 7}, judged | {"negate": True})).checks
    assert (scored.threshold, scored.criteria.splitlines()[0]) == (0.7, "Rate the plan.")
    assert plain == c.Judge(criteria="Rate the plan.", negate=True)


def test_a_negated_reference_rules_out_the_file_and_not_the_skill():
    called = {"type": "skill_was_called", "skillNames": ["walks"]}
    called["referenceFiles"] = {"walks": ["references/TIDES.md"]}
    fired, read, unread = only_case(forge(called, called | {"negate": True})).checks
    assert fired == c.SkillFired(skill="walks", skill_arm_only=True)
    assert read.call.arguments == {"file_path": {"$contains": "references/TIDES.md"}}
    assert unread == read.replace(negate=True)


def test_evalforge_limits_and_builds():
    limits = {"type": "cost", "maxCostUsd": 2}, {"type": "time_limit", "maxDurationMs": 9000}
    suite = load(forge(*limits, {"type": "build_passed"}, maxTokens=100))
    build = c.Command(script=c.Script(text="npm run build"))
    assert (suite.cases[0].checks, suite.cases[0].timeout) == ((c.MaxCost(usd=2), build), 9)
    assert "a limit on tokens is not checked" in suite.warnings[0]


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        (forge({"type": "api_call", "url": "u"}), "EvalForge's api_call is not supported"),
        (forge({"tool": "Read"}, siteSetup={"templateId": "blank"}), "cannot provision a Wix site"),
        (forge({"type": "llm_judge", "prompt": "p", "minScore": 70}), "must be from 0 to 10"),
        (forge(), "has nothing to check"),
    ],
)
def test_what_evalforge_alone_can_do_is_refused_by_name(scenario, said):
    assert said in refusal(scenario)


KEYS = """name judge check weight setup action command match destination variants skip limits skills
    type tool params prompt minScore negate skillNames referenceFiles""".split()  # noqa: SIM905
TYPES = ["llm_judge", "skill_was_called", "cost", "time_limit", "copy", "run_script", "*/[", "**a"]
nonsense = st.recursive(
    values | st.sampled_from(TYPES),
    lambda inner: mappings(KEYS, inner) | st.lists(inner, max_size=2),
    max_leaves=8,
)


@in_one_folder
@given(
    mappings(["name", "judge", "setup", "variants", "limits", "skills"], nonsense).map(
        lambda keys: {"prompt": "p", "judge": "It is safe.", **keys}
    )
    | st.lists(nonsense, max_size=2).map(lambda assertions: forge(*assertions))
)
def test_any_scenario_gives_cases_with_checks_or_a_refusal(scenario):
    try:
        cases = load(scenario).cases
    except UsageError:
        return
    assert all(case.prompt and case.checks for case in cases)
