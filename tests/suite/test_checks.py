import pytest
import yaml
from jsonschema import Draft202012Validator

from runner.suite import checks as c
from runner.suite.schema import suite_schema
from tests.suite.reading import load, only_case, own, refusal
from tests.support import write

VALIDATOR = Draft202012Validator(suite_schema())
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
    (
        "{contains: a, ignore_case: true, path: a.md}",
        [c.Contains(text="a", ignore_case=True, target=IN_FILE)],
    ),
    ("contains: {text: a, in: trace}", [c.Contains(text="a", target=c.Target(source="trace"))]),
    (
        "not: {contains: [a, b]}",
        [c.Contains(text="a", negate=True), c.Contains(text="b", negate=True)],
    ),
    (
        "{not: {contains: a}, weight: 2, name: n}",
        [c.Contains(text="a", negate=True, weight=2, name="n")],
    ),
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
    (
        "{every_call: Bash, input_pattern: git}",
        [c.EveryCall(call=BASH.replace(input_pattern="git"))],
    ),
    (
        "call_sequence: [a, {unordered: [b, {name: c, optional: true}]}]",
        [
            c.CallSequence(
                steps=(
                    step("a"),
                    c.CallGroup(ordered=False, steps=(step("b"), step("c", optional=True))),
                )
            )
        ],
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
]


@pytest.mark.parametrize(("text", "expected"), OWN, ids=[text for text, _ in OWN])
def test_each_check_of_evalruns_own_is_read_and_fits_the_schema(text, expected):
    assert read(text) == expected
    if "no]" not in text:  # PyYAML alone reads `no` as false.
        VALIDATOR.validate(own(checks=[yaml.safe_load(text)]))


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
