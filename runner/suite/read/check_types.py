"""A reader for each type of check, and the names that each goes by."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from runner.suite import checks
from runner.suite.checks import Check, Target
from runner.suite.files.tree import Unreadable, plain
from runner.suite.files.yaml_text import parse_yaml
from runner.suite.read import calls
from runner.suite.read.check_options import Options
from runner.suite.read.keys import COUNT, FLAG, OBJECT, TEXT, TEXTS, Schema, one_or_more, ref
from runner.suite.read.node import Format
from runner.suite.read.surroundings import workspace_path
from runner.suite.read.vocabulary import squash

Read = Sequence[Check]
_ANSWER = Target()

_NAMED_RUBRICS = {
    "correctness": "The answer is factually correct.",
    "completeness": "The answer covers every part of the request.",
    "groundedness": "Every claim in the answer is supported by the tool results or the reference.",
    "instruction-following": "The answer follows the instructions in the request.",
    "conciseness": "The answer says what is needed and no more.",
}


def _ignores_case(options: Options, target: Target) -> bool:
    if "case_sensitive" in options.fields:
        return not options.flag("case_sensitive")
    # dotnet's runner ignores case in the answer, though not in files.
    usual = options.node.file.format is Format.DOTNET and target.source == "answer"
    return options.flag("ignore_case") if "ignore_case" in options.fields else usual


def _contains(options: Options, *, fold: bool = False) -> Read:
    target = options.target() or _ANSWER
    fold = _ignores_case(options, target) or fold
    texts = (node.text() for node in options.values("text"))
    return [checks.Contains(text=text, ignore_case=fold, target=target) for text in texts]


def _contains_all(options: Options, *, fold: bool = False) -> Read:
    if options.negated:
        options.node.fail("could mean none of these or not all of them. Use not_contains for none")
    return _contains(options, fold=fold)


def _contains_any(options: Options, *, fold: bool = False, around: str = "{}") -> Read:
    target = options.target() or _ANSWER
    flags = "i" if _ignores_case(options, target) or fold else ""
    either = "|".join(re.escape(node.text()) for node in options.values("text"))
    found = checks.Regex(pattern=around.format(either), flags=flags, target=target)
    return [found] if either else []


def _regex(options: Options) -> Read:
    target = options.target() or _ANSWER
    flags = options["flags"].text(blank=True) if options["flags"] else ""
    flags += "i" if _ignores_case(options, target) else ""
    count = options["count"].integer() if options["count"] else None
    match = options["match"].text() if options["match"] else "contains"
    if counted := re.fullmatch(r"count: ?([0-9]{1,9})", match):
        count = int(counted[1])
    elif match not in ("contains", "not_contains"):
        options["match"].must_be("contains, not_contains or count:N")
    make = partial(checks.Regex, flags=flags, count=count, target=target)
    return [
        make(pattern=calls.pattern(node, flags), negate=match == "not_contains")
        for node in options.values("text")
    ]


def _file_regex(options: Options) -> Read:
    options["path"].text()
    return _regex(options)


def _equals(options: Options) -> Read:
    node = options.value("text")
    value = node.data() if node.is_mapping or node.is_list else node.text(blank=True)
    return [checks.Equals(value=value, target=options.target() or _ANSWER)]


def _size(options: Options) -> Read:
    least, most = _bounds(options, unless_given=None)
    return [checks.Size(min_bytes=least, max_bytes=most, target=options.target() or _ANSWER)]


def _switch(options: Options) -> bool:
    """Whether a check that needs no value was turned round, as in `is_error: false`."""
    return bool(options.value()) and not options.value().flag()


def _is_error(options: Options) -> Read:
    return [checks.IsError(negate=_switch(options))]


def _answered(options: Options) -> Read:
    return [checks.Size(min_bytes=1, negate=_switch(options))]


def _is_json(options: Options) -> Read:
    if options.value().is_mapping:
        return _json_schema(options)
    target = options.target() or _ANSWER
    return [checks.JsonSchema(definition={}, target=target, negate=_switch(options))]


def _skill_fired(options: Options) -> Read:
    node = options.value()
    if not node or node.as_flag() is not None:
        return [checks.SkillFired(negate=_switch(options), skill_arm_only=True)]
    return [checks.SkillFired(skill=name, skill_arm_only=True) for name in node.texts()]


def _bounds(options: Options, unless_given: int | None) -> tuple[int, int | None]:
    if options["count"]:
        return options["count"].integer(), options["count"].integer()
    most = options["max"].integer() if options["max"] else None
    # `max: 0` alone means "never", which a least count of 1 would make impossible.
    least = options["min"].integer() if options["min"] else 0 if most == 0 else unless_given or 0
    if most is not None and least > most:
        options["min"].fail(f"is more than `max`, {most}, so this check could never pass")
    elif most is None and least == 0:
        if unless_given is None:
            options.node.fail("needs a `min` above 0, or a `max`")
        options.node.warn("has `min: 0` and no `max`, so it cannot fail. Add `max: 0` for never")
    return least, most


def _tool_called(options: Options) -> Read:
    least, most = _bounds(options, unless_given=1)
    narrow = partial(
        calls.narrowed, arguments=options["arguments"], input_pattern=options["input_pattern"]
    )
    patterns = (
        calls.call_pattern(node) if node.is_mapping else narrow(node)
        for node in options.values("tool", "name")
    )
    return [checks.ToolCalled(call=call, min=least, max=most) for call in patterns]


def _tool_count(options: Options) -> Read:
    exactly = options.value()
    least, most = (exactly.integer(),) * 2 if exactly else _bounds(options, unless_given=None)
    return [checks.ToolCalled(min=least, max=most)]


def _tool_order(options: Options) -> Read:
    paired = "before" in options.fields or "after" in options.fields
    nodes = [options["before"], options["after"]] if paired else options.values()
    if len(nodes) < 2:
        options.value().fail("needs two or more calls to put in order")
    return [checks.ToolOrder(calls=tuple(map(calls.call_pattern, nodes)), first_calls=paired)]


def _only_tools(options: Options) -> Read:
    return [checks.OnlyTools(tools=tuple(map(calls.tool_name, options.values())))]


def _call_sequence(options: Options) -> Read:
    options.values()
    return [checks.CallSequence(steps=calls.steps(options.value()))]


def _file_exists(options: Options) -> Read:
    created = options.flag("created") or options.node.file.format is Format.PLUGIN_EVAL
    absent = "exists" in options.fields and not options.flag("exists")
    paths = map(workspace_path, options.values("path"))
    return [checks.FileExists(path=path, created=created, negate=absent) for path in paths]


def _file_contains(options: Options) -> Read:
    path = workspace_path(options["path"])
    if options.flag("ignore_case"):
        return _contains(options)
    return [checks.FileContains(path=path, text=node.text()) for node in options.values("text")]


def _json_schema(options: Options) -> Read:
    from jsonschema import SchemaError, validators

    node = options.value()
    definition: Any = node.data()
    try:
        if not node.is_mapping:
            if not node.text().endswith((".json", ".yaml", ".yml")):
                node.must_be("a JSON Schema or its file (one registered in code cannot be read)")
            definition = plain(parse_yaml(options.surroundings.secret_text(node)))
        if not isinstance(definition, dict) or not isinstance(definition.get("$schema", ""), str):
            raise Unreadable("it must be a mapping")
        validators.validator_for(definition).check_schema(definition)
    except (SchemaError, Unreadable) as error:
        node.fail(f"is not a valid JSON Schema: {getattr(error, 'message', error)}")
        definition = {}
    return [checks.JsonSchema(definition=definition, target=options.target() or _ANSWER)]


def _command(options: Options) -> Read:
    if "script" in options.fields:
        script = checks.Script(text=options.surroundings.script_file(options["script"]))
    else:
        script = options.surroundings.script(options.value("run"))
    timeout = {"timeout": options["timeout"].seconds()} if options["timeout"] else {}
    return [checks.Command(script=script.replace(**timeout))]


def _judge(options: Options, *, threshold: float | None = None) -> Read:
    target = options.target()
    if options.node.file.format is Format.PLUGIN_EVAL:
        target = target or _ANSWER
    if options["model"]:
        options["model"].warn("the judge's model is chosen with --judge-model, not by the suite")
    make = partial(
        checks.Judge,
        reference=options["reference"].text() if options["reference"] else None,
        threshold=options["threshold"].number(0, 1) if options["threshold"] else threshold,
        votes=options["votes"].integer(1, 99) if options["votes"] else None,
        partial_credit=options.flag("partial_credit"),
        target=target,
    )
    nodes = options.values("criteria", "text", "description")
    claims = [(node.child("text") or node).text().strip() for node in nodes]
    return [make(criteria=_NAMED_RUBRICS.get(claim, claim)) for claim in claims]


def _baseline(options: Options) -> Read:
    claim = "The run is no worse than the reference transcript"
    criteria = f"{claim}, by this measure: {options.value('criteria').text().strip()}"
    reference = options.surroundings.secret_text(options["baseline_file"])
    return [checks.Judge(criteria=criteria, reference=reference)]


@dataclass(frozen=True)
class CheckType:
    name: str
    read: Callable[[Options], Read]
    doc: str = ""
    schema: Schema | None = None
    """Of the value beside the type. None for a type that only other tools' files use."""
    also: str = ""
    whole: bool = False
    """A mapping beside the type is its value, not its options."""


TYPES = (
    CheckType("contains", _contains, "The answer holds this text, or each of these.", TEXTS,
              "contain includes include substring contains_text mention mentions keywords"),
    CheckType("contains_any", _contains_any, "The answer holds one of these texts.", TEXTS,
              "contain_any includes_any include_any substring_any"),
    CheckType("contains_all", _contains_all, also="contain_all includes_all substring_all"),
    CheckType("icontains", partial(_contains, fold=True)),
    CheckType("icontains_any", partial(_contains_any, fold=True)),
    CheckType("icontains_all", partial(_contains_all, fold=True)),
    CheckType("starts_with", partial(_contains_any, around=r"\A\s*(?:{})")),
    CheckType("ends_with", partial(_contains_any, around=r"(?:{})\s*\Z")),
    CheckType("regex", _regex, "The answer matches this regex, or each of these.", TEXTS,
              "regexp matches match pattern patterns matches_pattern matches_regex regex_match "
              "contains_regex"),
    CheckType("equals", _equals, "The answer is this text or JSON value.", {},
              "equal exact_match response", whole=True),
    CheckType("size", _size, "The answer's size in bytes is within min and max.", OBJECT),
    CheckType("exit_success", _answered),
    CheckType("json_schema", _json_schema, "The answer is JSON that fits this schema.",
              {"type": ["object", "string"]}, "schema", whole=True),
    CheckType("is_json", _is_json, also="valid_json", whole=True),
    CheckType("skill_fired", _skill_fired, "This skill fired; true means the one under test.",
              {"anyOf": [FLAG, TEXTS]}, "skill_used skill_triggered skill_invoked skill_called"),
    CheckType("tool_called", _tool_called, "This tool was called.", one_or_more(ref("call")),
              "tool_used tool_call tools_called tools_used tools call_tool call_tools use_tools"),
    CheckType("tool_count", _tool_count, "The number of tool calls.", COUNT, "tool_call_count"),
    CheckType("tool_order", _tool_order, "These calls came in this order, with gaps allowed.",
              {"type": "array", "items": ref("call"), "minItems": 2}),
    CheckType("only_tools", _only_tools, "No other tool was called.", TEXTS),
    CheckType("call_sequence", _call_sequence, "Exactly these calls were made.",
              {"type": "array", "items": ref("step")}),
    CheckType("tools_triggered", lambda options: calls.tools_triggered(options.value()), whole=True),
    CheckType("tool_score", lambda options: [calls.tool_score(options.value())],
              "The share of expected calls made, less 0.5 for a forbidden one.", ref("tool_score"),
              whole=True),
    CheckType("is_error", _is_error, "The last tool call returned an error.", FLAG),
    CheckType("file_exists", _file_exists, "A workspace file matches this path or glob.", TEXTS,
              "file_exist files_exist"),
    CheckType("file_contains", _file_contains, "The file at `path` holds `text`.", TEXTS,
              "file_contain"),
    CheckType("file_matches", _file_regex, also="file_regex"),
    CheckType("max_cost", lambda options: [checks.MaxCost(usd=options.value("threshold").number())],
              "The trial cost at most this many US dollars.", {"type": "number", "minimum": 0},
              "max_cost_usd"),
    CheckType("max_turns", lambda options: [checks.MaxTurns(turns=options.value().integer(1))],
              "The agent took at most this many turns.", COUNT | {"minimum": 1}),
    CheckType("command", _command, "This shell text, or script file, exits 0 in the workspace.", TEXT),
    CheckType("judge", _judge, "A model finds this claim true of the trial.", TEXTS,
              "llm llm_rubric llm_judge model_graded rubric semantic boolean"),
    CheckType("passes_judge", partial(_judge, threshold=0.7)),
    CheckType("baseline", _baseline),
)  # fmt: skip

_BY_NAME = {squash(name): kind for kind in TYPES for name in (kind.name, *kind.also.split())}
_FILLERS = {
    "output",
    "content",
    "response",
    "answer",
    "must",
    "should",
    "does",
    "expect",
    "expected",
}
_NEGATIONS = {"not", "no", "never", "absent", "forbidden", "reject"}


@lru_cache(maxsize=4096)
def check_type(written: str) -> tuple[CheckType, bool] | None:
    """The type that a name stands for, and whether the name negates it: `output_not_contains`."""
    if kind := _BY_NAME.get(squash(written)):
        return kind, False
    words = [word.lower() for word in re.findall(r"[A-Z]?[^\W_A-Z]+|[A-Z]+", written)]
    kind = _BY_NAME.get("".join(word for word in words if word not in _FILLERS | _NEGATIONS))
    negations = sum(word in _NEGATIONS for word in words)
    return (kind, bool(negations)) if kind and negations < 2 and " " not in written else None
