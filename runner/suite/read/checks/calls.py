"""Tool calls that a suite expects, in each format's way of writing them."""

import re

from runner.suite import checks
from runner.suite.checks import CallGroup, CallPattern, Check, ExpectedCall, ToolScore
from runner.suite.patterns import check_pattern
from runner.suite.read.keys import FLAG, OBJECT, TEXT, one_or_more, ref
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import Fields, Key, Vocabulary, did_you_mean

CALL = Vocabulary(
    Key("name", "The tool's name.", TEXT, "tool toolName functionName"),
    Key("arguments", "A subset of its input.", OBJECT, "args input parameters params"),
    Key("input_pattern", "A regex over its input as compact JSON.", TEXT, "input_match"),
)
STEP = Vocabulary(
    *CALL.keys,
    Key("optional", "The call may be left out.", FLAG),
    Key("result", "A subset of its result.", {}),
    notes="mockOutput",
)
TOOL_SCORE = Vocabulary(
    Key("expected", "Calls that should be made.", one_or_more(ref("call"))),
    Key("forbidden", "Calls that should not.", one_or_more(ref("call"))),
)
_LISTED = Vocabulary(*CALL.keys, Key("required"))
_TRIGGERED = Vocabulary(Key("calls"), Key("order"), Key("exclusive"))

_BOUNDS = ("$gt", "$gte", "$lt", "$lte")
_CONSTRAINTS = ("$pattern", "$flags", "$contains", "$type", "$in", "$any", *_BOUNDS)
JSON_TYPES = ("string", "number", "boolean", "array", "object", "null")
# dotnet's suites are written for Copilot's agent, whose tools have other names.
_COPILOT_TOOLS = {name.lower(): name for name in ("Bash", "Edit", "Glob", "Grep", "Skill")} | {
    "view": "Read",
    "create": "Write",
    "web_fetch": "WebFetch",
    "task": "Agent",
}


def pattern(node: Node, flags: str = "") -> str:
    """Read a regex, and report it if it is empty or invalid."""
    text = node.text(blank=True)
    report_invalid(node, text, flags)
    if not text:
        node.fail("is empty, so it would match anything. Give a regex")
    return text


def report_invalid(node: Node, text: str, flags: str) -> None:
    try:
        check_pattern(text, flags)
    except ValueError as error:
        node.fail(str(error))


def tool_name(node: Node) -> str:
    name = node.text().strip()
    return _COPILOT_TOOLS.get(name, name) if node.file.format is Format.DOTNET else name


def program_name(node: Node) -> str:
    name = node.text()
    if name.strip() and not re.fullmatch(r"\w[\w.+-]*", name, re.ASCII):
        node.fail("must be a program's name alone, such as gh. Put its arguments under `match`")
    return name


def call_pattern(node: Node) -> CallPattern:
    """Read a tool's name, or a mapping that also constrains its input."""
    return _pattern_of(CALL.read(node)) if node.is_mapping else CallPattern(name=tool_name(node))


def _pattern_of(fields: Fields) -> CallPattern:
    return narrowed(fields["name"], fields["arguments"], fields["input_pattern"])


def narrowed(name: Node, arguments: Node, input_pattern: Node) -> CallPattern:
    _check_constraints(arguments)
    return CallPattern(
        name=tool_name(name),
        arguments=arguments.mapping() or None,
        input_pattern=pattern(input_pattern) if input_pattern else None,
    )


def _check_constraints(node: Node) -> None:
    if not node.is_mapping or not all(key.startswith("$") for key in node.value):
        inner = node.entries().values() if node.is_mapping else node.items() if node.is_list else ()
        for child in inner:
            _check_constraints(child)
        return
    for key, entry in node.entries().items():
        if key not in _CONSTRAINTS:
            hint = did_you_mean(key, _CONSTRAINTS) or f"Use one of {', '.join(_CONSTRAINTS)}"
            entry.fail(f"unknown constraint {key!r}. {hint}")
        elif key == "$pattern":
            flags = node.child("$flags")
            entry.value = node.value[key] = pattern(entry, flags.text(blank=True) if flags else "")
        elif key == "$contains":
            node.value[key] = entry.text()
        elif key in _BOUNDS and type(entry.data()) not in (int, float):
            entry.must_be("a number")
        elif key == "$in" and not entry.is_list:
            entry.must_be("a list")
        elif key == "$type" and entry.value not in JSON_TYPES:
            entry.must_be(f"one of {', '.join(JSON_TYPES)}, as text")


def steps(node: Node) -> tuple[ExpectedCall | CallGroup, ...]:
    """Chrome's `expectedCall`: calls, and `ordered` or `unordered` groups of them."""
    return tuple(map(_step, node.items()))


def _step(node: Node) -> ExpectedCall | CallGroup:
    if not node.is_mapping:
        return ExpectedCall(call=call_pattern(node))
    for key in ("ordered", "unordered"):
        if key in node.value:
            group = Vocabulary(Key(key)).read(node)[key]
            return CallGroup(ordered=key == "ordered", steps=steps(group))
    fields = STEP.read(node)
    _check_constraints(fields["result"])
    return ExpectedCall(
        call=_pattern_of(fields), **fields.pick(optional=Node.flag, result=Node.data)
    )


def tools_triggered(node: Node) -> list[Check]:
    """mcp-server-tester's `toolsTriggered`."""
    fields = _TRIGGERED.read(node)
    listed = [_LISTED.read(item) for item in fields["calls"].items()]
    calls = [
        (_pattern_of(call), not call["required"] or call["required"].flag()) for call in listed
    ]
    required = tuple(call for call, needed in calls if needed)
    order = fields["order"].text() if fields["order"] else "any"
    if order not in ("any", "strict"):
        fields["order"].must_be("any or strict")
    found: list[Check] = [checks.ToolCalled(call=call) for call in required]
    if order == "strict" and len(required) > 1:
        found = [checks.ToolOrder(calls=required)]
    if fields["exclusive"] and fields["exclusive"].flag():
        found.append(checks.OnlyTools(tools=tuple(call.name for call, _ in calls)))
    if not found:
        node.warn("requires no call and is not exclusive, so it cannot fail")
    return found


def tool_score(node: Node) -> ToolScore:
    fields = TOOL_SCORE.read(node)
    score = scored(fields["expected"], fields["forbidden"])
    if not score.expected and not score.forbidden:
        node.fail("needs `expected` or `forbidden` calls")
    return score


def scored(expected: Node, forbidden: Node) -> ToolScore:
    return ToolScore(
        expected=tuple(map(call_pattern, expected.items())),
        forbidden=tuple(map(call_pattern, forbidden.items())),
    )
