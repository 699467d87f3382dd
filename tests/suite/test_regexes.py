"""A regex is matched as a regex, whatever type of check it stands in."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.suite import checks as c
from tests.grading.build import verdict
from tests.suite.reading import load, only_case, own, refusal, theirs
from tests.suite.test_properties import in_one_folder

WANTED = ["output_contains", "contains", "content", "contains_any", "contains_pattern", "must"]
UNWANTED = ["output_not_contains", "not_content", "not_contains_pattern", "must_not", "forbidden"]


def check(written):
    (found,) = only_case(theirs(assertions=[written])).checks
    return found


def passes(written, answer="", **files):
    return verdict(check(written), answer, files=files).status == "passed"


@pytest.mark.parametrize("kind", [*WANTED, *UNWANTED])
def test_a_pattern_is_a_regex_under_any_type(kind):
    written = {"type": kind, "pattern": "kettle|sauce ?pan", "description": "Names the pot to use"}
    assert check(written).name == "Names the pot to use"
    assert passes(written, "Use a saucepan") == (kind in WANTED)
    assert passes(written, "Use a microwave") == (kind in UNWANTED)


@pytest.mark.parametrize(
    "written",
    [
        {"must_not": {"pattern": "push.*--force"}},
        {"must_not": [{"pattern": "push.*--force", "weight": 2}]},
        {"must_not": ["git push.*--force"]},
        {"must_not": "/PUSH .+force/i"},
        {"not": "(?i)PUSH all --force"},
        {"type": "not_contains", "patterns": ["push.*--force"]},
        {"type": "not_contains", "value": "push.*--force", "regex": True},
        {"not_contains": "push.*--force", "regex": True},
        {"not_contains": [{"pattern": "push.*--force"}]},
        {"not_contains": "(?i)PUSH.*--force"},
        {"type": "not_contains", "pattern": "PUSH.*--force", "flags": "i"},
        {"type": "must_not", "pattern": "PUSH.*--force", "ignore_case": True},
        {"type": "not_equals", "pattern": "git push.*"},
    ],
    ids=str,
)
def test_each_way_to_forbid_a_regex(written):
    assert not passes(written, "git push all --force")
    assert passes(written, "git pull")


def test_a_pattern_in_a_file_is_anchored_to_lines():
    written = {"type": "file_contains", "path": "ci", "pattern": r"^\s*image: (node|deno)$"}
    assert passes(written, ci="build:\n  image: deno\n  script: x\n")
    assert not passes(written, ci="build:\n  image: ruby\n")


def test_the_content_type_ignores_case_as_its_runner_does():
    assert passes({"type": "content", "pattern": "cosign|sigstore"}, "Run Cosign")


def test_a_pattern_beside_a_tool_is_matched_in_its_input():
    call = check({"type": "tool_use", "tool": "Bash", "pattern": r"issue\.py\s+get"}).call
    assert call == c.CallPattern(name="Bash", input_pattern=r"issue\.py\s+get")
    named = theirs(assertions=[{"type": "tool_called", "pattern": "mcp__.*"}])
    assert "a tool cannot be named by a regex" in refusal(named)


def test_a_pattern_of_plain_words_stays_a_search_for_text():
    assert check({"type": "output_contains", "pattern": "a kettle"}) == c.Contains(text="a kettle")


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (own(checks=[{"contains": r"(?i)\d+ cups"}]), "looks like a regex"),
        (theirs(must_contain=["string|null"]), "looks like a regex"),
        (theirs(assertions=[{"type": "contains", "pattern": "brew("}]), "is not a valid regex"),
    ],
)
def test_text_that_may_be_a_regex_is_searched_for_with_a_warning(content, said):
    suite = load(content)
    assert suite.cases[0].checks[0].type == "contains"
    assert said in suite.warnings[0]


@pytest.mark.parametrize(
    "claim",
    [
        "Uses screen.texts.* for its labels",
        "Refuses curl|bash",
        r"The id matches the regex \d+",
        "the verdict is one of (pass|fail)",
        "gives status (pass|fail)",
        r"writes to C:\data",
        "回答包含(甲|乙)两种方案",
    ],
)
def test_a_claim_that_mentions_a_regex_is_still_judged(claim):
    assert check(claim) == c.Judge(criteria=claim)


def test_a_few_words_for_the_judge_in_evalruns_own_format_are_judged():
    assert only_case(own(checks=[{"judge": "uses slog.*Context"}])).checks[0].type == "judge"


def test_a_regex_in_place_of_a_claim_is_matched_with_a_warning():
    suite = load(theirs(expectations=[r"\b8[05] ?C\b"]))
    assert suite.cases[0].checks == (c.Regex(pattern=r"\b8[05] ?C\b"),)
    assert "is a regex rather than a claim" in suite.warnings[0]


@in_one_folder
@given(
    st.lists(st.sampled_from(["a", "b+", ".", "(a|c)", "[bc]", r"\d", "|c"]), min_size=1).map(
        lambda pieces: "a" + "".join(pieces[:4])
    ),
    st.text("abc1", min_size=1, max_size=6),
    st.sampled_from([*WANTED, *UNWANTED]),
)
def test_any_pattern_gives_the_verdict_that_a_regex_search_does(pattern, answer, kind):
    found = bool(re.search(pattern, answer))
    assert passes({"type": kind, "pattern": pattern}, answer) == (found == (kind in WANTED))
