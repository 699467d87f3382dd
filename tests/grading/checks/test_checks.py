"""Every check: where it holds, where it does not, negated, and where it cannot be told."""

from typing import get_args

import pytest

from runner.grading.checks import outcome
from runner.grading.checks.describe import describe
from runner.results.trial import Artifact, Status
from runner.suite import checks as c
from runner.trace import AssistantEvent, CommandCall, Firing, Source, ToolResult
from tests.grading.build import calls, verdict

P = c.CallPattern
READ, WRITE, BASH = P(name="Read"), P(name="Write"), P(name="Bash")
MADE = [Artifact(path="out/a.md", change="created")]
OBJECT = {"type": "object", "required": ["n"], "properties": {"n": {"pattern": "^a"}}}


def said(answer):
    return {"answer": answer}


def left(files, **more):
    return {"files": files, **more}


def did(*specs, result=None, is_error=False):
    events = calls(*specs)
    if result is not None:
        last = events[-1].tool_call_id
        events += (ToolResult(tool_call_id=last, result=result, is_error=is_error),)
    return {"events": events}


def fired(name, **more):
    return {"firings": (Firing(skill=name, how="skill_call", **more),)}


def asks(question):
    return {"events": (AssistantEvent(content=question),)}


def ran(*args):
    return {"command_calls": (CommandCall(command="gh", args=args),)}


def in_file(path):
    return c.Target(source="file", path=path)


def steps(*names, **group):
    """A name that ends in ? is optional."""
    expected = [c.ExpectedCall(call=P(name=n.rstrip("?")), optional="?" in n) for n in names]
    return c.CallSequence(steps=(c.CallGroup(steps=expected, **group),))


# A check, an attempt in which it holds, and a near miss.
TABLE = [
    (c.Contains(text="1.2"), said("v1.2"), said("v112")),
    (c.Contains(text="Done"), said("Done"), said("done")),
    (c.Contains(text="é\nb", ignore_case=True), said("E\u0301\r\nB"), said("e\nb")),
    (c.Contains(text="a", target=c.Target(part="first_line")), said("\n a\nb"), said("b\na")),
    (c.Contains(text="a", target=c.Target(part="after_first_line")), said("b\na"), said("a\nb")),
    (
        c.Contains(text='"name":"Bash"', target=c.Target(source="trace")),
        did("Bash"),
        did("Read") | said('"name":"Bash"'),
    ),
    (
        c.Contains(text="a.md", target=c.Target(source="created_paths")),
        left({}, artifacts=MADE),
        left({"a.md": ""}),
    ),
    (c.Equals(value="ok"), said(" ok\n"), said("ok!")),
    (c.Equals(value={"a": True}), said('So:\n```json\n{"a": true}\n```'), said('{"a": 1}')),
    (
        c.Snapshot(
            file="s", text="id N", sanitizers=[c.Sanitizer(pattern=r"\d+", replacement="N")]
        ),
        said("id 42\n"),
        said("id 42\nmore"),
    ),
    (
        c.Snapshot(file="s", text='{\n  "a": {}\n}', sanitizers=[c.Sanitizer(remove=["a.at"])]),
        said('{"a": {"at": 1}}'),
        said('{"a": {"to": 1}}'),
    ),
    (c.Size(min_bytes=2, max_bytes=2), said("é"), said("éa")),
    (c.Regex(pattern="^b$", flags="mi"), said("a\nB"), said("ab")),
    (c.Regex(pattern="a", count=2), said("aa"), said("aaa")),
    (c.JsonSchema(definition=OBJECT), said('{"n": "ab"}'), said('{"n": "ba"}')),
    (c.JsonSchema(definition=OBJECT), said('{"n": 1}'), said("not JSON")),
    (
        c.JsonSchema(definition={"patternProperties": {"^x": {}}, "additionalProperties": False}),
        said('{"x1": 1}'),
        said('{"y": 1}'),
    ),
    (c.FileExists(path="./out"), left({"out/a.md": ""}), left({"outer/a.md": ""})),
    (c.FileExists(path="*.{md,txt}"), left({"a.txt": ""}), left({"out/a.md": ""})),
    (c.FileExists(path="**/a.md"), left({"a.md": ""}), left({"x/ba.md": ""})),
    (c.FileExists(path="app/[id].tsx"), left({"app/[id].tsx": ""}), left({"app/x.tsx": ""})),
    (c.FileExists(path="out/*", created=True), left({}, artifacts=MADE), left({"out/a.md": ""})),
    (c.FileContains(path="a", text="hi"), left({"a": "hi".encode("utf-16")}), left({"a": "ho"})),
    (c.FileContains(path="*.md", text="hi"), left({"a.md": "", "b.md": "hi"}), left({"c": "hi"})),
    (c.SkillFired(), fired("kit:notes"), fired("notes-pro")),
    (c.SkillFired(skill="pdf"), fired("pdf"), fired("notes") | said("I used pdf.")),
    (c.ToolCalled(call=READ), did("Bash", "Read"), did("ReadAll")),
    (c.ToolCalled(call=READ, min=2, max=2), did("Read", "Read"), did("Read", "Read", "Read")),
    (c.ToolCalled(min=0, max=0), did(), did("Read")),
    (c.ToolCalled(call=P(name="put")), did("mcp__db__put"), did("mcp__db__input")),
    (
        c.ToolCalled(call=P(name="mcp__db__put")),
        did("mcp__plugin_kit_db__put"),
        did("mcp__other_db__put"),
    ),
    (
        c.ToolCalled(call=P(name="Bash", input_pattern='"command":"git ')),
        did(("Bash", {"command": "git log"})),
        did(("Bash", {"command": "ls"})),
    ),
    (c.ToolOrder(calls=[READ, WRITE]), did("Write", "Read", "Bash", "Write"), did("Write", "Read")),
    (
        c.ToolOrder(calls=[READ, WRITE], first_calls=True),
        did("Read", "Write"),
        did("Write", "Read", "Write"),
    ),
    (
        c.EveryCall(call=P(name="put", arguments={"n": 1})),
        did(("put", {"n": 1}), "Read"),
        did(("put", {"n": 1}), ("put", {"n": 2})),
    ),
    (c.OnlyTools(tools=["Read"]), did("Read", "Read"), did("Read", "Bash")),
    (steps("a", "b"), did("a", "b"), did("a", "b", "b")),
    (steps("a?", "a"), did("a"), did()),
    (steps("a", "b", "c?", ordered=False), did("b", "a"), did("b", "c")),
    (
        c.CallSequence(steps=[c.ExpectedCall(call=READ, result={"n": 1})]),
        did("Read", result='{"n": 1, "m": 2}'),
        did("Read", result='{"n": 2}'),
    ),
    (c.ToolScore(expected=[READ], forbidden=[BASH]), did("Read"), did("Read", "Bash")),
    (c.IsError(), did("a", result="no", is_error=True), did("a", result="error")),
    (c.Asked(about="region"), asks("Which region?"), asks("Which name?")),
    (c.CommandCalled(command="gh", match="^pr"), ran("pr", "list"), ran("issue", "pr")),
    (c.MaxCost(usd=0.5), {"cost_usd": 0.5}, {"cost_usd": 0.51}),
    (c.MaxTurns(turns=3), {"turns": 3}, {"turns": 4}),
]


@pytest.mark.parametrize(("check", "hit", "miss"), TABLE, ids=[row[0].type for row in TABLE])
def test_a_check_and_its_negation(check, hit, miss):
    negated = check.replace(negate=True)
    found = [verdict(it, **attempt) for it in (check, negated) for attempt in (hit, miss)]
    assert [it.status for it in found] == ["passed", "failed", "failed", "passed"]
    assert [it.score == 1 for it in found] == [True, False, False, True]
    assert all(it.evidence for it in found)
    assert describe(check) != describe(negated)


def test_the_table_has_every_kind_of_check():
    kinds = set(get_args(get_args(c.Check)[0]))
    assert kinds - {type(check) for check, _, _ in TABLE} == {c.Judge, c.Command, c.Verifier}


@pytest.mark.parametrize(
    ("code", "statuses"),
    [(0, ["passed", "failed"]), (1, ["failed", "passed"]), (127, ["failed", "failed"])],
)
def test_a_command(code, statuses):
    script = c.Script(text=f"exit {code}")
    found = [verdict(c.Command(script=script, negate=no), files={}) for no in (False, True)]
    assert [it.status for it in found] == statuses
    assert f"exited with {code}" in found[0].evidence


@pytest.mark.parametrize(
    ("expected", "hit", "miss"),
    [
        ({"a": {"b": 1}}, {"a": {"b": 1.0, "c": 2}}, {"a": {"b": True}}),
        ([1, 2], [1, 2], [1, 2, 3]),
        ({"$pattern": "^a", "$flags": "i"}, "Ab", "ba"),
        ({"$contains": "b"}, "abc", ["b"]),
        ({"$gt": 1, "$lte": 2}, 2, 1),
        ({"$gte": 1, "$lt": 2}, 1, True),
        ({"$type": "null"}, None, "null"),
        ({"$in": [1, "a"]}, "a", True),
        ({"k": {"$any": True}}, {"k": None}, {}),
    ],
)
def test_arguments(expected, hit, miss):
    check = c.ToolCalled(call=P(name="t", arguments={"x": expected}))
    found = [verdict(check, **did(("t", {"x": value}))).status for value in (hit, miss)]
    assert found == ["passed", "failed"]


@pytest.mark.parametrize("negate", [False, True])
@pytest.mark.parametrize(
    ("check", "attempt"),
    [
        (c.FileContains(path="a.md", text="x"), left({})),
        (c.Regex(pattern="x", target=in_file("a.md")), left({})),
        (c.SkillFired(), fired("notes", loaded=False)),
    ],
)
def test_a_missing_file_or_a_denied_skill_fails_either_way(check, attempt, negate):
    assert verdict(check.replace(negate=negate), **attempt).status is Status.FAILED


SCREEN = {"source": Source.ACCESSIBILITY}


@pytest.mark.parametrize("negate", [False, True])
@pytest.mark.parametrize(
    ("check", "attempt", "why"),
    [
        (c.MaxCost(usd=1), {}, "did not report"),
        (c.MaxTurns(turns=1), {}, "did not report"),
        (c.FileExists(path="a"), {}, "no workspace"),
        (c.FileContains(path="a", text="x"), {}, "no workspace"),
        (c.Command(script=c.Script(text="exit 0")), {}, "no workspace"),
        (c.SkillFired(), SCREEN, "does not show"),
        (c.ToolCalled(call=READ), SCREEN, "does not show"),
        (c.OnlyTools(tools=[]), SCREEN, "does not show"),
        (steps(), SCREEN, "does not show"),
        (c.Contains(text="x", target=c.Target(source="trace")), SCREEN, "does not show"),
        (c.IsError(), did("a"), "no result"),
        (c.Snapshot(file="s", text=None), {}, "not found"),
        (c.Regex(pattern="("), {}, "not a valid regex"),
        (c.Regex(pattern="^(a|aa)+$"), said("a" * 80 + "b"), "was stopped"),
        (c.JsonSchema(definition={"pattern": "^(a|aa)+$"}), said(f'"{"a" * 80}b"'), "was stopped"),
        (c.JsonSchema(definition={"type": "text"}), said("1"), "not valid"),
        (
            c.JsonSchema(definition={"$ref": "http://127.0.0.1:9/s"}),
            said("1"),
            "Nothing is fetched",
        ),
        (
            c.ToolCalled(call=P(name="t", arguments={"x": {"$near": 1}})),
            did(("t", {"x": 1})),
            "not a constraint",
        ),
    ],
)
def test_what_cannot_be_told_is_an_error_either_way(check, attempt, why, negate, monkeypatch):
    monkeypatch.setattr(outcome, "REGEX_TIMEOUT_S", 0.02)
    found = verdict(check.replace(negate=negate), **attempt)
    assert (found.status, found.score) == (Status.ERROR, None)
    assert why in found.evidence


@pytest.mark.parametrize(
    ("tools", "score"), [(["Read"], 0.5), (["Read", "Write", "Bash"], 0.5), (["Bash"], 0)]
)
def test_a_tool_score_gives_partial_credit(tools, score):
    check = c.ToolScore(expected=[READ, WRITE], forbidden=[BASH])
    assert verdict(check, **did(*tools)).score == score
