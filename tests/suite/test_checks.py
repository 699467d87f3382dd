import pytest
import yaml

from runner.suite import checks as c
from runner.suite.patterns import compile_pattern
from tests.suite.reading import load, only_case, own, refusal, theirs
from tests.support import write

BASH = c.CallPattern(name="Bash")
IN_FILE = c.Target(source="file", path="a.md")


def read(text):
    return list(only_case(f"cases:\n- prompt: p\n  checks:\n  - {text}").checks)


def step(name, **more):
    return c.ExpectedCall(call=c.CallPattern(name=name), **more)


OWN = [
    ("It is polite", [c.Judge(criteria="It is polite")]),
    ("contains: 1.10", [c.Contains(text="1.10")]),
    ("contains: [a, no]", [c.Contains(text="a"), c.Contains(text="no")]),
    ("{contains: a, ignore_case: true, path: a.md}", [c.Contains(text="a", ignore_case=True, target=IN_FILE)]),
    ("contains: {text: a, in: trace}", [c.Contains(text="a", target=c.Target(source="trace"))]),
    ("not: {contains: [a, b]}", [c.Contains(text="a", negate=True), c.Contains(text="b", negate=True)]),
    ("{not: {contains: a}, weight: 2, name: n}", [c.Contains(text="a", negate=True, weight=2, name="n")]),
    ("not: {not: {contains: a}}", [c.Contains(text="a")]),
    ("not: It is rude", [c.Judge(criteria="It is rude", negate=True)]),
    ("contains_any: [a.b, c]", [c.Regex(pattern=r"a\.b|c")]),
    ("{regex: '^a', flags: m, count: 2}", [c.Regex(pattern="^a", flags="m", count=2)]),
    ("equals: {total: 3, zip: 01234}", [c.Equals(value={"total": 3, "zip": "01234"})]),
    ("size: {max: 9}", [c.Size(max_bytes=9)]),
    ("json_schema: {type: object}", [c.JsonSchema(definition={"type": "object"})]),
    ("skill_fired: notes", [c.SkillFired(skill="notes", skill_arm_only=True)]),
    ("skill_fired: false", [c.SkillFired(negate=True, skill_arm_only=True)]),
    ("tool_called: Bash", [c.ToolCalled(call=BASH)]),
    ("{tool_called: Bash, max: 0}", [c.ToolCalled(call=BASH, min=0, max=0)]),
    (
        "tool_called: {name: Bash, arguments: {command: {$pattern: git}}, count: 2}",
        [c.ToolCalled(call=BASH.replace(arguments={"command": {"$pattern": "git"}}), min=2, max=2)],
    ),
    ("tool_count: {max: 3}", [c.ToolCalled(min=0, max=3)]),
    ("tool_order: [Bash, {name: Write}]", [c.ToolOrder(calls=(BASH, c.CallPattern(name="Write")))]),
    ("only_tools: [Read]", [c.OnlyTools(tools=("Read",))]),
    ("{every_call: Bash, input_pattern: git}", [c.EveryCall(call=BASH.replace(input_pattern="git"))]),
    (
        "call_sequence: [a, {unordered: [b, {name: c, optional: true}]}]",
        [c.CallSequence(steps=(step("a"), c.CallGroup(ordered=False, steps=(step("b"), step("c", optional=True)))))],
    ),
    ("tool_score: {forbidden: Bash}", [c.ToolScore(forbidden=(BASH,))]),
    ("is_error: false", [c.IsError(negate=True)]),
    ("{file_exists: '*.md', created: true}", [c.FileExists(path="*.md", created=True)]),
    ("file_contains: {path: a.md, text: x}", [c.FileContains(path="a.md", text="x")]),
    ("max_cost: 0.05", [c.MaxCost(usd=0.05)]),
    ("max_turns: 8", [c.MaxTurns(turns=8)]),
    ("{command: test -f a, timeout: 5}", [c.Command(script=c.Script(text="test -f a", timeout=5))]),
    (
        "{judge: Good, reference: r, threshold: 0.5, votes: 3, path: a.md}",
        [c.Judge(criteria="Good", reference="r", threshold=0.5, votes=3, target=IN_FILE)],
    ),
]  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), OWN, ids=[text for text, _ in OWN])
def test_each_check_of_evalruns_own_is_read_and_fits_the_schema(text, expected):
    from jsonschema import validate

    from runner.suite.schema import suite_schema

    assert read(text) == expected
    if "no]" not in text:  # PyYAML alone reads `no` as false.
        validate(own(checks=[yaml.safe_load(text)]), suite_schema())


THEIRS = [
    ({"text": "Is polite"}, [c.Judge(criteria="Is polite")]),
    ({"id": "a1", "type": "semantic", "description": "Is polite"}, [c.Judge(criteria="Is polite")]),
    ({"type": "boolean", "assertion": "Is polite"}, [c.Judge(criteria="Is polite")]),
    ({"name": "n", "check": "Is very polite"}, [c.Judge(criteria="Is very polite")]),
    ({"text": "Is polite", "description": "No oaths"}, [c.Judge(criteria="Is polite\nNo oaths")]),
    ({"type": "content_contains", "text": "Says x", "value": "x"}, [c.Contains(text="x", name="Says x")]),
    ({"type": "contains", "target": "a.md", "pattern": "x"}, [c.Contains(text="x", target=IN_FILE)]),
    ({"type": "output_not_contains", "value": "x"}, [c.Contains(text="x", negate=True)]),
    ({"type": "not-icontains", "value": "x"}, [c.Contains(text="x", negate=True, ignore_case=True)]),
    ({"type": "file_not_exists", "path": "a"}, [c.FileExists(path="a", negate=True)]),
    ({"check": "substring_all", "values": ["a", "b"]}, [c.Contains(text="a"), c.Contains(text="b")]),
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
]  # fmt: skip


@pytest.mark.parametrize(("written", "expected"), THEIRS, ids=str)
def test_other_tools_spellings_mean_the_same(written, expected):
    assert list(only_case(theirs(assertions=[written])).checks) == expected


def test_a_type_that_only_labels_prose_is_judged_and_says_so():
    suite = load(theirs(assertions=[{"type": "code_quality", "text": "The code is tidy"}]))
    assert suite.cases[0].checks == (c.Judge(criteria="The code is tidy"),)
    assert "code_quality" in suite.warnings[0]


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
        ({"text": "Is short", "max_words": 9, "keywords": []}, "has nothing to check"),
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


@pytest.mark.parametrize("key", ["expected_files", "validation", "must_load", "custom_grader"])
def test_an_unknown_key_that_may_be_a_check_is_refused(key):
    assert f"'{key}' looks like a check" in refusal(theirs(assertions=["A"], **{key: ["x"]}))


def test_prose_with_a_colon_in_yaml_gets_a_hint():
    assert "put quotes around it" in refusal("cases:\n- prompt: p\n  checks:\n  - It says: hello")


def test_a_script_file_is_read_hidden_and_never_run(tmp_path):
    write(tmp_path, {"a.sh": "touch ran\r\n", "b.py": "open('ran', 'w')\n"})
    suite = load(own(checks=[{"command": "a.sh"}, {"command": {"script": "b.py"}}]))
    first, second = (check.script.text for check in suite.cases[0].checks)
    assert first == "touch ran\n"
    assert second.startswith("#!/usr/bin/env python3\n")
    assert {tmp_path / "a.sh", tmp_path / "b.py"} <= set(suite.sources)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("pattern", "flags", "hit", "miss"),
    [
        (r"(?<q>['\"])a\k<q>", "", "'a'", "'a\""),
        (r"a[^]b", "", "a\nb", "ab"),
        (r"a[^]*\[x\]", "", "a\n[x]", "a x"),
        (r"\u{1F600}", "u", "😀", "u"),
        (r"\ud83d\ude00", "", "😀", "x"),
        (r"/users/{id}", "", "/users/{id}", "/users/"),
        (r"^b", "gim", "a\nB", "ab"),
        (r"a", "y", "ab", "ba"),
        (r"(?i)\p{L}{2,3}\cJ", "", "éé\n", "é\n"),
    ],
)
def test_javascript_patterns_mean_what_they_do_there(pattern, flags, hit, miss):
    compiled = compile_pattern(pattern, flags)
    assert compiled.search(hit)
    assert not compiled.search(miss)
