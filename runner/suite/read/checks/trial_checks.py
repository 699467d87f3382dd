"""Readers for the checks that look at what the agent did."""

import shlex
from functools import partial

from runner.suite import checks
from runner.suite.read.checks import calls, regexes, text_checks
from runner.suite.read.checks.options import ANSWER, CheckOptions, Checks
from runner.suite.read.file_resolver import workspace_path
from runner.suite.read.node import Format, Node

_NAMED_RUBRICS = {
    "correctness": "The answer is factually correct.",
    "completeness": "The answer covers every part of the request.",
    "groundedness": "Every claim in the answer is supported by the tool results or the reference.",
    "instruction-following": "The answer follows the instructions in the request.",
    "conciseness": "The answer says what is needed and no more.",
}


def is_error(options: CheckOptions) -> Checks:
    return [checks.IsError(negate=options.is_negated())]


def skill_fired(options: CheckOptions) -> Checks:
    node = options.value()
    if not node or node.as_flag() is not None:
        return [checks.SkillFired(negate=options.is_negated(), skill_arm_only=True)]
    return [checks.SkillFired(skill=name, skill_arm_only=True) for name in node.texts()]


def tool_called(options: CheckOptions) -> Checks:
    least, most = options.bounds(unless_given=1)
    input_pattern = options["input_pattern"]
    if options.given is None and "tool" in options.fields and _has_pattern(options):
        tools, input_pattern = options["tool"].items(), options["value"]
    else:
        tools = options.values("tool", "name")
        if _has_pattern(options) and regexes.has_special_characters(str(options.value().value)):
            options.value().fail("a tool cannot be named by a regex. Give its name under `tool`")
    narrow = partial(calls.narrowed, arguments=options["arguments"], input_pattern=input_pattern)
    patterns = (calls.call_pattern(node) if node.is_mapping else narrow(node) for node in tools)
    return [
        checks.ToolCalled(call=call, min=least, max=most, skill_arm_only=call.name == "Skill")
        for call in patterns
    ]


def _has_pattern(options: CheckOptions) -> bool:
    return options.given is None and regexes.is_declared(options.fields["value"])


def tool_count(options: CheckOptions) -> Checks:
    exactly = options.value()
    least, most = (exactly.integer(),) * 2 if exactly else options.bounds(unless_given=None)
    return [checks.ToolCalled(min=least, max=most)]


def tool_order(options: CheckOptions) -> Checks:
    paired = "before" in options.fields or "after" in options.fields
    nodes = [options["before"], options["after"]] if paired else options.values()
    if len(nodes) < 2:
        options.value().fail("needs two or more calls to put in order")
    return [checks.ToolOrder(calls=tuple(map(calls.call_pattern, nodes)), first_calls=paired)]


def every_call(options: CheckOptions) -> Checks:
    call = calls.narrowed(options.value("tool"), options["arguments"], options["input_pattern"])
    if not call.arguments and not call.input_pattern:
        options.node.fail("needs `arguments` or `input_pattern` to hold each call to")
    return [checks.EveryCall(call=call)]


def only_tools(options: CheckOptions) -> Checks:
    return [checks.OnlyTools(tools=tuple(map(calls.tool_name, options.values())))]


def call_sequence(options: CheckOptions) -> Checks:
    options.values()
    return [checks.CallSequence(steps=calls.steps(options.value()))]


def asked(options: CheckOptions, *, first: bool = False) -> Checks:
    node = options.value("text")
    is_flag = not node or node.as_flag() is not None
    least, most = options.bounds(unless_given=0 if "max" in options.fields else 1)
    check = checks.Asked(
        min=least,
        max=most,
        before=tuple(map(calls.call_pattern, options["before"].items())),
        before_acting=first,
        negate=is_flag and bool(node) and not node.flag(),
    )
    if is_flag:
        return [check]
    if any(phrase.strip().isdecimal() for phrase in node.texts()):
        node.fail("is a phrase of the question. To count questions, write `asked: {count: N}`")
    return [check.replace(about=phrase) for phrase in node.texts()]


def command_called(options: CheckOptions) -> Checks:
    least, most = options.bounds(unless_given=1)
    patterns = {name: options[name] for name in ("match", "input_pattern")}
    given = {name: calls.pattern(node) for name, node in patterns.items() if node}
    return [
        checks.CommandCalled.model_validate(
            {"command": calls.program_name(node), "min": least, "max": most, **given}
        )
        for node in options.values("run")
    ]


def file_exists(options: CheckOptions) -> Checks:
    created = options.flag("created") or options.node.file.format is Format.PLUGIN_EVAL
    absent = "exists" in options.fields and not options.flag("exists")
    paths = map(workspace_path, options.values("path"))
    return [checks.FileExists(path=path, created=created, negate=absent) for path in paths]


def folder_exists(options: CheckOptions) -> Checks:
    paths = map(workspace_path, options.values("path"))
    return [checks.FileExists(path=path, folder=True) for path in paths]


def file_matches_glob(options: CheckOptions) -> Checks:
    """Some file matches the glob, and holds the `content_pattern` if one is given."""
    has_both = options.given is None and "path" in options.fields and "value" in options.fields
    return text_checks.file_regex(options) if has_both else file_exists(options)


def max_file_count(options: CheckOptions) -> Checks:
    """The folder is there, and holds at most so many files besides installed packages."""
    folder = shlex.quote(f"./{workspace_path(options['path'])}" if options["path"] else ".")
    files = f"find {folder} -name node_modules -prune -o -name .git -prune -o -type f -print"
    most = options.value("max").integer()
    text = f'count=$({files} | wc -l); echo "$count files"; test -d {folder} -a $count -le {most}'
    return [checks.Command(script=checks.Script(text=text))]


def command(options: CheckOptions) -> Checks:
    if "script" in options.fields:
        script = options.resolver.script_file(options["script"])
    else:
        script = options.resolver.script(options.value("run"))
    timeout = {"timeout": options["timeout"].seconds()} if options["timeout"] else {}
    return [checks.Command(script=script.replace(**timeout))]


def claim(node: Node) -> checks.Judge | checks.Regex:
    """Read a bare string in a list of checks: a claim to judge, unless it is clearly a regex."""
    return regexes.in_place_of_claim(node) or checks.Judge(criteria=node.text().strip())


def judge(options: CheckOptions, *, threshold: float | None = None) -> Checks:
    if not options.fields.known and isinstance(options.value().value, str) and threshold is None:
        return [claim(options.value())]
    if _has_pattern(options):
        return text_checks.pattern_in_lines(options)
    target = options.target()
    if options.node.file.format is Format.PLUGIN_EVAL:
        target = target or ANSWER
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
    claims = [node.child("text") or node for node in nodes]
    return [
        regexes.in_place_of_claim(node, target)
        or make(criteria=_NAMED_RUBRICS.get(text := node.text().strip(), text))
        for node in claims
    ]


def avoids(options: CheckOptions) -> Checks:
    """A fault to stay clear of: a regex that must not match, or a claim for the judge.

    Authors write both "deletes files" and "does not delete files" here, so no claim is negated.
    """
    lead = "The trial stays clear of the fault that this describes or forbids"
    if _has_pattern(options):
        found = text_checks.pattern_in_lines(options)
    else:
        found = [claim(node) for node in options.values("criteria", "text", "description")]
    return [
        check.replace(criteria=f"{lead}: {check.criteria}")
        if isinstance(check, checks.Judge)
        else check.replace(negate=not check.negate)
        for check in found
    ]


def baseline(options: CheckOptions) -> Checks:
    claim = "The run is at least as good as the reference transcript"
    criteria = f"{claim}, by this measure: {options.value('criteria').text().strip()}"
    reference = options.resolver.read_hidden(options["baseline_file"])
    return [checks.Judge(criteria=criteria, reference=reference)]
