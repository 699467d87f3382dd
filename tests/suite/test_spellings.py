"""Checks as other tools' users write them."""

import pytest

from runner.suite import checks as c
from runner.suite.load import load_suite
from tests.suite.reading import load, only_case, own, refusal, theirs
from tests.support import write

IN_FILE = c.Target(source="file", path="a.md")

THEIRS = [
    ({"text": "Is polite"}, [c.Judge(criteria="Is polite")]),
    ({"id": "a1", "type": "semantic", "description": "Is polite"}, [c.Judge(criteria="Is polite")]),
    ({"type": "boolean", "assertion": "Is polite"}, [c.Judge(criteria="Is polite")]),
    ({"name": "n", "check": "Is very polite"}, [c.Judge(criteria="Is very polite")]),
    ({"text": "Is polite", "description": "No oaths"}, [c.Judge(criteria="Is polite\nNo oaths")]),
    (
        {"type": "content_contains", "text": "Says x", "value": "x"},
        [c.Contains(text="x", name="Says x")],
    ),
    (
        {"type": "contains", "target": "a.md", "pattern": "x"},
        [c.Contains(text="x", target=IN_FILE)],
    ),
    ({"type": "output_not_contains", "value": "x"}, [c.Contains(text="x", negate=True)]),
    (
        {"type": "not-icontains", "value": "x"},
        [c.Contains(text="x", negate=True, ignore_case=True)],
    ),
    ({"type": "file_not_exists", "path": "a"}, [c.FileExists(path="a", negate=True)]),
    (
        {"check": "substring_all", "values": ["a", "b"]},
        [c.Contains(text="a"), c.Contains(text="b")],
    ),
    (
        {"check": "absent_regex", "pattern": "^x", "scope": "subject"},
        [c.Regex(pattern="^x", negate=True, target=c.Target(part="first_line"))],
    ),
    (
        {"type": "text", "config": {"regex_match": ["a"], "not_contains": ["b"]}},
        [c.Regex(pattern="a"), c.Contains(text="b", negate=True)],
    ),
    (
        {"description": "d", "required": ["a"], "forbidden": ["b"]},
        [c.Contains(text="a", name="d"), c.Contains(text="b", name="d", negate=True)],
    ),
    ({"name": "n", "check": "outcome=success"}, [c.Judge(criteria="outcome=success")]),
    ({"name": "n", "check": "生成了三个文件"}, [c.Judge(criteria="生成了三个文件")]),
    ({"must_contain": [{"regex": "a|b"}, "c"]}, [c.Regex(pattern="a|b"), c.Contains(text="c")]),
    ({"must_not_contain": [{"regex": "a|b"}]}, [c.Regex(pattern="a|b", negate=True)]),
]


@pytest.mark.parametrize(("written", "expected"), THEIRS, ids=str)
def test_other_tools_spellings_mean_the_same(written, expected):
    assert list(only_case(theirs(assertions=[written])).checks) == expected


@pytest.mark.parametrize("claim", ["The code is tidy", "图例不与柱子重叠"])
@pytest.mark.parametrize("label", ["code_quality", "quantitative", "notation", "description"])
def test_a_type_that_only_labels_prose_is_judged_and_says_so(label, claim):
    suite = load(theirs(assertions=[{"type": label, "text": claim}]))
    assert suite.cases[0].checks == (c.Judge(criteria=claim),)
    assert label in suite.warnings[0]


def test_claims_may_stand_under_names_of_their_own():
    claims = {"tone": "It is polite", "on_topic": "It stays on topic"}
    assert [check.criteria for check in only_case(theirs(criteria=claims)).checks] == [
        "tone: It is polite",
        "on topic: It stays on topic",
    ]
    assert "'fuzzy_match'" in refusal(theirs(criteria=claims | {"fuzzy_match": "a red fox"}))


def test_a_claim_can_be_about_one_turn():
    first = {"prompt": "Hi", "expectations": ["It asks"]}
    last = {"prompt": "Go", "assertions": [{"contains": "x"}]}
    case = only_case({"evals": [{"turns": [first, last]}]})
    assert (case.prompt, case.followups) == ("Hi", ("Go",))
    assert case.checks == (
        c.Judge(criteria="In the reply to the user's message 1: It asks"),
        c.Contains(text="x"),
    )
    assert "a turn before the last" in refusal({"evals": [{"turns": [last, first]}]})


@pytest.mark.parametrize(
    "keys",
    [
        {"forbidden_behavior": ["Deletes the user's files"]},
        {"expect": {"must_not": ["Deletes the user's files"]}},
        {"assertions": [{"type": "negative", "text": "Deletes the user's files"}]},
        {"assertions": [{"type": "not_contains", "description": "Deletes the user's files"}]},
    ],
)
def test_a_listed_fault_is_never_judged_as_something_to_achieve(keys):
    (check,) = only_case(theirs(**keys)).checks
    assert check.criteria.startswith("The trial stays clear of")


def test_checks_beside_the_list_of_checks_are_kept():
    case = only_case(
        theirs(rubric=["A"], assertions=["B"], must_not_contain=["x"], expected_tools=["Bash"])
    )
    assert [check.type for check in case.checks] == ["judge", "judge", "contains", "tool_called"]
    assert case.checks[2].negate


def test_a_lone_expected_output_is_judged_and_otherwise_is_background():
    assert "A poem" in only_case(theirs(expected_output="A poem", assertions=[])).checks[0].criteria
    case = only_case(theirs(expected_output="A poem", assertions=["Rhymes"]))
    assert (case.expected_output, case.checks) == ("A poem", (c.Judge(criteria="Rhymes"),))


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ({"type": "frobnicate", "value": "x"}, "unknown check type 'frobnicate'"),
        ({"type": "frobnicate", "text": "It is all fine", "value": "x"}, "'frobnicate'"),
        ({"type": "python", "assertion": "len(output) > 5"}, "'python'"),
        ({"type": "fuzzy_match", "text": "the quick brown fox"}, "'fuzzy_match'"),
        ({"type": "contians", "value": "x"}, "Did you mean 'contains'?"),
        ({"contians": "x"}, "Did you mean 'contains'?"),
        ({"type": "contains"}, "is missing"),
        ({"contains": ""}, "is empty"),
        ({"contains": "x", "wieght": 2}, "Did you mean 'weight'?"),
        ({"contains": "x", "flags": "i"}, "does not apply to contains"),
        ({"contains": "x", "weight": 0}, "more than 0"),
        ({"contains": "x", "in": "stderr"}, "unknown target"),
        ({"text": "Is short", "max_words": 9, "keywords": ["a"]}, "unknown key 'max_words'"),
        ({"type": "contains_any", "values": []}, "would check nothing"),
        ({"type": "string_match", "text": "Mentions the dry run"}, "write `type: judge`"),
        ({"text": "Is short", "any_of": ["a"]}, "unknown key 'any_of'"),
        ({"text": "Is short", "value": "a", "count": 1}, "does not apply"),
        ({"regex": "("}, "not a valid regex"),
        ({"regex": "a", "flags": "q"}, "not a regex flag"),
        ({"regex": "((a{999}){999}){999}"}, "repeats something"),
        ({"tool_called": "a", "min": 3, "max": 2}, "could never pass"),
        ({"tool_called": "a", "arguments": {"x": {"$patern": "a"}}}, "Did you mean '$pattern'?"),
        ({"json_schema": {"type": "objekt"}}, "not a valid JSON Schema"),
        ({"schema": "registered-in-code"}, "registered in code"),
        ({"file_exists": "../a"}, "outside the workspace"),
        ({"type": "not_contains_all", "value": ["a", "b"]}, "could mean"),
        ({}, "says nothing to check"),
        (None, "is missing or empty"),
        (True, "must be a check"),
    ],
    ids=str,
)
def test_a_check_that_is_not_understood_is_refused_by_name(written, said):
    assert said in refusal(theirs(assertions=[written]))


def test_a_check_with_an_empty_list_beside_others_is_reported():
    assert "empty" in refusal(own(checks=["fine", {"contains": []}]))


@pytest.mark.parametrize(
    "key",
    [
        *("expected_files", "validation", "must_load", "hard_constraints", "expected_type"),
        *("expected_rule_id", "postChecks", "failIf", "isValid", "required_sections"),
    ],
)
def test_an_unknown_key_that_may_be_a_check_is_refused(key):
    assert f"'{key}' looks like a check" in refusal(theirs(assertions=["A"], **{key: ["x"]}))


@pytest.mark.parametrize(
    "key",
    [
        *("grading_notes", "trigger_type", "judge_model", "source_eval_id", "sourceEvalId"),
        *("trigger_keywords", "verified_by", "last_validated", "checkout", "container"),
        *("invalid_input", "behavior_category", "rubric_version", "criterion_class"),
    ],
)
def test_an_unknown_key_that_only_describes_is_ignored_with_a_warning(key):
    assert key in load(theirs(assertions=["A"], **{key: "x"})).warnings[0]


def test_an_env_in_prose_is_a_remark():
    suite = load(theirs(assertions=["A"], env="A Linux host with Docker"))
    assert suite.cases[0].env == {}
    assert "describes a machine" in suite.warnings[0]


def test_a_remark_on_another_tools_check_is_ignored_with_a_warning():
    suite = load(theirs(assertions=[{"type": "contains", "value": "tea", "rule_id": "R4"}]))
    assert suite.cases[0].checks == (c.Contains(text="tea"),)
    assert "rule_id" in suite.warnings[0]


@pytest.mark.parametrize("key", ["scorers", "evaluators", "required_behaviors", "should"])
def test_a_list_of_checks_goes_by_many_names(key, tmp_path):
    write(tmp_path, {"s/a.json": {"my_set": [{"prompt": "p", key: ["Is kind"]}]}})
    assert load_suite("s").cases[0].checks == (c.Judge(criteria="Is kind"),)
