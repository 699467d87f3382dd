"""Reads one case from a mapping, in any format that writes cases that way."""

import re
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from runner.suite.checks import (
    CallPattern,
    CallSequence,
    Check,
    CommandCalled,
    Judge,
    MaxTurns,
    ToolCalled,
)
from runner.suite.model import Case, DirectCall, Kind
from runner.suite.read import webmcp
from runner.suite.read.checks import calls
from runner.suite.read.checks.entry import read_checks, read_entry
from runner.suite.read.checks.registry import check_type, is_check_on_a_case
from runner.suite.read.file_resolver import FileResolver
from runner.suite.read.keys import CASE, DIRECT_CALL
from runner.suite.read.node import Format, Node
from runner.suite.read.settings import Settings, merged, read_settings
from runner.suite.read.trigger_labels import (
    TriggerLabel,
    as_checks,
    is_label,
    label_in_type,
    read_label,
)
from runner.suite.read.vocabulary import Fields, normalize

_MODES = {
    "direct": Kind.MCP_DIRECT,
    "mcphost": Kind.MCP_HOST,
    "llmhost": Kind.MCP_HOST,
    "externalhost": Kind.DESKTOP,
}


@dataclass(frozen=True)
class CaseContext:
    """What a case inherits from its file and from the list that it is in."""

    resolver: FileResolver
    defaults: Settings = field(default_factory=dict)
    kind: Kind = Kind.TASK
    subject: str | None = None
    """The name of the one skill under test, where that is known."""
    skill: str | None = None
    """The skill that this list is about, in a file that covers several."""
    listed_as: bool | None = None
    routing: bool = False


def read_case(node: Node, context: CaseContext) -> Case | None:
    """Read a case, or return None if it is unreadable. Its id is empty if the file gives none."""
    if not node.is_mapping:
        if context.listed_as is None:
            node.must_be(
                "a mapping with a `prompt` and `checks`, or a `query` and `should_trigger`"
            )
            return None
        return _trigger({"id": "", "prompt": node.text()}, TriggerLabel(context.listed_as), context)
    faults = node.file.faults
    fields, unknown = CASE.sort(node, node.entries().values())
    settings = read_settings(fields, context.resolver)
    checks = [*settings.pop("checks", ()), *_other_checks(fields, unknown, context)]
    settings |= _call(fields) or _prompt(fields, unknown)
    settings["id"] = name.text().strip() if (name := fields["id"] or fields["name"]) else ""
    label = read_label(fields, listed_as=context.listed_as, routing=context.routing)
    if expected := _expected_output(fields, context):
        settings["expected_output"] = expected
        if not checks:
            checks.append(Judge(criteria=f"The result is what was expected: {expected}"))
    if not label and not checks and not context.defaults.get("checks"):
        label = label_in_type(fields)
    if label and not checks:
        others = fields.every("acceptable_skills")
        settings["acceptable_skills"] = tuple(name for each in others for name in each.names())
        return _trigger(settings, label, context)
    for entry in filter(None, fields.every("acceptable_skills")):
        entry.warn(f"{entry.key!r} applies only to a query with no checks, and is ignored")
    if label:
        checks[:0] = as_checks(label, context.skill or context.subject, node)
        settings["should_trigger"] = label.fires if "should_trigger" in fields else None
    settings = merged(context.defaults, settings | {"checks": tuple(checks)})
    if not settings["checks"] and node.file.faults == faults:
        node.fail("has nothing to check. Add `checks`, `expected_output` or `should_trigger`")
    return _task(fields, settings, context)


def _trigger(settings: Settings, label: TriggerLabel, context: CaseContext) -> Case:
    """Build a trigger query. It inherits only `model` and `tags`: other defaults are for tasks."""
    shared = {key: value for key, value in context.defaults.items() if key in ("model", "tags")}
    settings = merged(shared, settings)
    settings["acceptable_skills"] = (*label.skills[1:], *settings.get("acceptable_skills", ()))
    return Case(
        kind=Kind.TRIGGER,
        should_trigger=label.fires,
        skill=label.skills[0] if label.skills else context.skill,
        forbidden_skills=label.forbidden,
        no_skill=label.nobody and not (context.skill or context.subject),
        **settings,
    )


def _task(fields: Fields, settings: Settings, context: CaseContext) -> Case:
    node = fields.owner
    scored = any(map(webmcp.is_scored, fields.every("checks")))
    settings["kind"] = _kind(fields, settings) or (Kind.BROWSER if scored else context.kind)
    settings["skill"] = skill.text() if (skill := fields["skill"]) else context.skill
    settings["overlays"] = (
        *context.defaults.get("overlays", ()),
        *context.resolver.overlay(node, settings["id"]),
    )
    if scored:
        settings.setdefault("pass_score", webmcp.PASS_SCORE)
    if node.file.format is Format.DOTNET and "max_turns" in settings:
        settings["checks"] += (MaxTurns(turns=settings.pop("max_turns")),)
    for reps in filter(None, fields.every("judgeReps")):
        votes = reps.integer(1, 99)
        settings["checks"] = tuple(
            check.replace(votes=check.votes or votes) if isinstance(check, Judge) else check
            for check in settings["checks"]
        )
    for host in fields.every("externalHost"):
        if (timeout := host.child("timeoutMs")) and "timeout" not in fields:
            settings["timeout"] = timeout.positive() / 1000
    case = Case(**settings)
    mocked = {mock.command for mock in case.command_mocks}
    for check in case.checks:
        if isinstance(check, CommandCalled) and check.command and check.command not in mocked:
            fields.owner.fail(
                f"`command_called` sees only mocked commands, and {check.command} has no mock. "
                f"Add `mocks: [{{command: {check.command}, reply: ...}}]`"
            )
    return case


def _mode(fields: Fields) -> Kind | None:
    return _MODES.get(normalize(str(fields["mode"].value))) if "mode" in fields else None


def _kind(fields: Fields, settings: Settings) -> Kind | None:
    if mode := _mode(fields):
        return mode
    for unknown in filter(None, fields.every("mode")):
        if unknown.file.format is Format.MCP_TESTER:
            unknown.must_be("direct, mcp_host or external_host")
        else:
            unknown.warn("'mode' means nothing to evalrun here and is ignored")
    if "call" in settings:
        return Kind.MCP_DIRECT
    if "external_host" in settings:
        return Kind.DESKTOP
    if "apps" in settings:
        return Kind.COMPUTER
    return Kind.BROWSER if "start_page" in settings or "expectedCall" in fields else None


def _call(fields: Fields) -> Settings:
    if "call" in fields:
        given = DIRECT_CALL.read(fields["call"])
        tool, arguments = given["tool"], given["arguments"]
    elif (_mode(fields) or ("toolName" in fields and Kind.MCP_DIRECT)) is Kind.MCP_DIRECT:
        tool, arguments = fields["toolName"], fields["args"]
    else:
        return {}
    call = DirectCall(tool=tool.text(), arguments=arguments.mapping())
    return {"call": call, "prompt": call.describe()}


def _prompt(fields: Fields, unknown: list[Node]) -> Settings:
    prompt, turns = fields["prompt"], fields["turns"]
    if prompt and turns:
        turns.fail(f"stands beside {prompt.key!r}. Keep one, or put later turns in `followups`")
    if "prompt" not in fields and not turns:
        keys = [str(entry.key) for entry in unknown]
        if not any(CASE.meaning(CASE.guess(key) or "") == "prompt" for key in keys):
            strange = f", and evalrun does not support {', '.join(keys)}" if keys else ""
            fields.owner.fail(f"has no prompt{strange}. Add `prompt`")
        return {"prompt": ""}
    if turns or prompt.is_list:
        settings = webmcp.conversation(turns or prompt)
    else:
        settings = {"prompt": prompt.text()}
    if "followups" in fields:
        settings["followups"] = (*settings.get("followups", ()), *fields["followups"].texts())
    if "state_prefix" in fields and fields["state_prefix"].value:
        settings["prompt"] = f"{fields['state_prefix'].text().rstrip()}\n\n{settings['prompt']}"
    return settings


def _expected_output(fields: Fields, context: CaseContext) -> str:
    nodes = list(filter(None, fields.every("expected_output")))
    for expect in fields.every("expect"):
        if isinstance(expect.value, str | bool) and not is_label(expect, routing=context.routing):
            nodes.append(expect)
    return "\n".join(node.as_text() for node in nodes).strip()


def _other_checks(fields: Fields, unknown: list[Node], context: CaseContext) -> list[Check]:
    """Checks that stand outside the case's list of checks."""
    checks: list[Check] = []
    for expect in fields.every("expect"):
        listed = (expect.is_mapping or expect.is_list) and expect.value
        if listed and not is_label(expect, routing=context.routing):
            checks += read_checks(expect, context.resolver)
    for turns in (*fields.every("turns"), *fields.every("prompt")):
        checks += _checks_of_turns(turns.items(), context) if turns.is_list else []
    if "expectedCall" in fields:
        checks.append(CallSequence(steps=calls.steps(fields["expectedCall"])))
    if "expected_script" in fields and fields["expected_script"].value:
        names = (PurePosixPath(path).name for path in fields["expected_script"].texts())
        patterns = (CallPattern(name="Bash", input_pattern=re.escape(name)) for name in names)
        checks += [ToolCalled(call=call, skill_arm_only=True) for call in patterns]
    own = fields.owner.file.format is Format.EVALRUN
    for entry in unknown:
        written = str(entry.key)
        if written == "judge" and not own and _configures_judge(entry):
            entry.warn("'judge' holds no claim and is ignored. Choose a judge with --judge-model")
        elif is_check_on_a_case(written) and not own:
            checks += read_entry(entry, context.resolver) if entry else []
        elif own and check_type(written):
            entry.fail(f"{written!r} is a check. Move it into the case's list of `checks`")
        elif written == "max_tokens" and entry.file.format is Format.DOTNET:
            entry.fail("a limit on tokens is not supported. Use the check `max_cost`")
        else:
            CASE.report(entry)
    return checks


def _configures_judge(entry: Node) -> bool:
    """Whether `judge` is a setting, such as `opus`, `true` or `{model: opus}`."""
    if entry.is_mapping:
        return not any(inner.is_prose or inner.is_list for inner in entry.entries().values())
    return not entry.is_list and not entry.is_prose


def _checks_of_turns(items: list[Node], context: CaseContext) -> list[Check]:
    """Read checks on single turns. Only the judge can check a reply other than the last."""
    checks: list[Check] = []
    from_user = [item for item in items if item.child("role").value in (None, "user", "human")]
    for item in items:
        for node in webmcp.checks_in(item):
            for check in read_checks(node, context.resolver):
                if item not in from_user:
                    node.fail("stands on a message that is not the user's. Move it to one that is")
                elif isinstance(check, Judge) and len(from_user) > 1:
                    about = f"In the reply to the user's message {from_user.index(item) + 1}"
                    checks.append(check.replace(criteria=f"{about}: {check.criteria}"))
                elif item is from_user[-1]:
                    checks.append(check)
                else:
                    node.fail("only a claim for the judge can be about a turn before the last")
    return checks
