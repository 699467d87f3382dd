"""Whether a skill should fire, and which."""

import pytest

from runner.suite import checks as c
from runner.suite.model import Kind
from tests.suite.reading import load, only_case, refusal, theirs


@pytest.mark.parametrize(
    "content",
    [
        [{"query": "a", "should_trigger": True}, {"query": "b", "should_trigger": "False"}],
        {"eval_queries": [{"text": "a", "negative": False}, {"text": "b", "negative": True}]},
        [{"input": "a", "expected": "trigger"}, {"input": "b", "expected": "no_trigger"}],
        [{"prompt": "a", "type": "positive"}, {"prompt": "b", "type": "negative"}],
        {"should_trigger": ["a"], "shouldNotTrigger": [{"prompt": "b"}]},
        {"triggers": {"positive": ["a"], "near_neighbor": ["b"]}},
        {"my_set": [{"query": "a", "should_trigger": 1}, {"query": "b", "should_trigger": 0}]},
        {"should": ["a"], "should_not": ["b"]},
        {"about": "Trigger", "queries": [{"q": "a", "expect": True}, {"q": "b", "expect": False}]},
        {"tests": {"x": {"query": "a", "trigger": "yes"}, "y": {"query": "b", "trigger": "no"}}},
    ],
    ids=str,
)
def test_every_way_to_label_a_query_gives_the_same_cases(content):
    assert [(case.prompt, case.kind, case.should_trigger) for case in load(content).cases] == [
        ("a", Kind.TRIGGER, True),
        ("b", Kind.TRIGGER, False),
    ]


def test_a_query_can_name_the_skill_that_should_win():
    pdf, either, nobody = load("""
        triggers:
          - {query: a, expected_skill: pdf}
          - {query: b, expected_skill: [pdf, ocr], acceptable_skills: docx}
          - {query: c, expected_skill: null}
    """).cases
    assert (pdf.should_trigger, pdf.skill) == (True, "pdf")
    assert (either.skill, either.acceptable_skills) == ("pdf", ("ocr", "docx"))
    assert (nobody.should_trigger, nobody.no_skill) == (False, True)


def test_one_file_can_hold_the_queries_of_several_skills():
    skills = [{"name": "pdf", "positive": ["a"]}, {"name": "ocr", "negative": ["b"]}]
    cases = load({"skills": skills}).cases
    assert [(case.skill, case.should_trigger) for case in cases] == [("pdf", True), ("ocr", False)]


def test_a_bare_word_names_a_skill_only_in_a_file_about_routing():
    cases = [{"prompt": "The capital of France?", "expect": "paris"}]
    assert only_case({"cases": cases}).checks[0].type == "judge"
    assert only_case({"_about": "Routing", "cases": cases}).skill == "paris"


def test_a_label_beside_checks_becomes_a_check():
    case = only_case(theirs(should_trigger=False, assertions=["Answers"]))
    assert case.kind is Kind.TASK
    assert case.checks[0] == c.SkillFired(negate=True, skill_arm_only=True)


def test_a_task_meant_for_another_skill_asks_this_one_to_stay_quiet():
    suite = load({"skill": "pdf"} | theirs(expected_skill="ocr", assertions=["Answers"]))
    assert suite.cases[0].checks[0] == c.SkillFired(negate=True, skill_arm_only=True)
    assert "stays quiet" in suite.warnings[0]


@pytest.mark.parametrize(
    ("names", "top", "skills"),
    [
        (("pdf", "ocr"), {}, ["pdf", "ocr"]),
        (("pdf", "ocr"), {"skill": "pdf"}, ["pdf", "ocr"]),
        (("plain", "tricky"), {"skill": "pdf"}, [None, None]),
        (("train", "test"), {}, [None, None]),
    ],
)
def test_groups_are_named_after_skills_or_are_parts_of_one_set(names, top, skills):
    suite = load(top | {name: {"should_trigger": ["a"]} for name in names})
    assert [case.skill for case in suite.cases] == skills


def test_a_list_under_expect_names_the_skills_that_may_win():
    cases = [{"prompt": "a", "expect": ["pdf", "ocr"]}, {"prompt": "b", "expect": ["none"]}]
    either, nobody = load(cases, "triggers.json").cases
    assert (either.skill, either.acceptable_skills, nobody.no_skill) == ("pdf", ("ocr",), True)
    assert "both a skill and none" in refusal([{"query": "a", "expected_skill": ["pdf", "none"]}])


@pytest.mark.parametrize(
    ("keys", "meant"),
    [
        ({"expected_skill": "pdf", "should_not_trigger": "ocr"}, (True, "pdf", ("ocr",))),
        ({"should_trigger": "pdf", "should_not_trigger": ["ocr"]}, (True, "pdf", ("ocr",))),
        ({"should_trigger": True, "forbidden_skills": "ocr, fax"}, (True, None, ("ocr", "fax"))),
        ({"expected_skill": None, "should_not_trigger": ["pdf", "ocr"]}, (False, "pdf", ("ocr",))),
        (
            {
                "expected_skill": "neither",
                "should_not_trigger": "a",
                "also_should_not_trigger": "b",
            },
            (False, "a", ("b",)),
        ),
        ({"should_not_trigger": "pdf-tools"}, (False, "pdf-tools", ())),
        ({"expected_skill": "pdf", "should_not_trigger": False}, (True, "pdf", ())),
    ],
)
def test_a_query_can_name_the_skills_that_must_not_fire(keys, meant):
    case = only_case({"test_cases": [{"prompt": "a", "trigger_keywords": ["scan"], **keys}]})
    assert (case.should_trigger, case.skill, case.forbidden_skills) == meant


def test_a_mistyped_flag_is_not_taken_for_a_skill():
    assert "must be true or false" in refusal([{"query": "a", "should_not_trigger": "flase"}])


def test_a_skill_cannot_both_win_and_lose():
    query = {"query": "a", "expected_skill": "pdf", "should_not_trigger": "pdf"}
    assert "pdf should and should not fire" in refusal([query])


def test_the_loser_of_a_task_becomes_a_check():
    case = only_case(theirs(expected_skill="pdf", should_not_trigger="ocr", assertions=["A"]))
    assert [(check.skill, check.negate) for check in case.checks[:2]] == [
        ("pdf", False),
        ("ocr", True),
    ]


def test_criteria_for_a_whole_routing_set_are_no_checks():
    query = {"prompt": "a", "expected_skill": "pdf", "acceptable_alternative": "ocr"}
    suite = load({"test_cases": [query], "evaluation_criteria": {"clear": {"count": 14}}})
    assert suite.cases[0].acceptable_skills == ("ocr",)
    assert "a trigger query takes no checks" in suite.warnings[0]
