"""A scenario of Wix's EvalForge: one YAML file with a `triggerPrompt` and `assertions`."""

from collections.abc import Callable
from typing import Any

from runner.suite import checks
from runner.suite.checks import CallPattern, Check
from runner.suite.formats.common import CaseSource
from runner.suite.model import Case, Suite
from runner.suite.read.checks.entry import read_checks
from runner.suite.read.keys import SETTINGS
from runner.suite.read.node import Format, Node, SuiteFile
from runner.suite.read.settings import read_settings
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.vocabulary import Fields, Key, Vocabulary

_SCENARIO = Vocabulary(
    *map(Key, ("name", "triggerPrompt", "assertions", "maxTokens", "templateId", "siteSetup")),
    *(key for key in SETTINGS if key.name != "checks"),
    Key("skill"),
)
_SCALE = (
    "A score of 10 here is a score of 1 for you. Reply in your own format, not in one given here."
)


def matches(value: Any) -> bool:
    return isinstance(value, dict) and {"triggerPrompt", "assertions"} <= value.keys()


def read(file: SuiteFile, locator: SkillLocator) -> Suite:
    file.format = Format.EVALFORGE
    fields = _SCENARIO.read(file.root, strict=False)
    origin = CaseSource(file.root, locator, fields["skill"] or None)
    if node := fields["siteSetup"]:
        node.fail("evalrun cannot provision a Wix site. Seed one yourself, and write `_siteSetup`")
    if node := fields["templateId"]:
        node.warn("EvalForge's template is not fetched. Give the starter project with --project")
    if node := fields["maxTokens"]:
        node.warn("a limit on tokens is not checked. Use an assertion of the type `cost`")
    settings = read_settings(fields, origin.resolver)
    found: list[Check] = []
    for item in fields["assertions"].items():
        kind = item.child("type").value or (item.child("tool") and "tool_called_with_param")
        if kind == "time_limit":
            settings["timeout"] = _options(item, "maxDurationMs")["maxDurationMs"].positive() / 1000
        elif kind in ("api_call", "token_count"):
            item.fail(f"EvalForge's {kind} is not supported. Restate it as a `command` or a `cost`")
        elif isinstance(kind, str) and kind in _ASSERTIONS:
            negate = item.child("negate").flag() if item.child("negate") else False
            found += [check.replace(negate=negate) for check in _ASSERTIONS[kind](item)]
        else:
            found += read_checks(item, origin.resolver)
    if not found and not file.faults:
        fields["assertions"].fail("has nothing to check. Add an assertion")
    name = fields["name"].text().strip() if fields["name"] else file.path.stem
    prompt = fields["triggerPrompt"].text().strip()
    return origin.suite(file.path, [Case(id=name, prompt=prompt, checks=tuple(found), **settings)])


def _options(item: Node, *names: str, unused: str = "") -> Fields:
    return Vocabulary(*map(Key, ("type", "negate", *names)), notes=unused).read(item)


def _tool_call(item: Node) -> list[Check]:
    fields = _options(item, "tool", "params")
    arguments = {name: _within(value) for name, value in fields["params"].mapping().items()}
    call = CallPattern(name=fields["tool"].text().strip(), arguments=arguments or None)
    return [checks.ToolCalled(call=call, skill_arm_only=call.name == "Skill")]


def _within(value: Any) -> Any:
    """Turn strings into `$contains` constraints, since EvalForge matches substrings."""
    if isinstance(value, list):
        return list(map(_within, value))
    return {"$contains": value} if isinstance(value, str) else value


def _judge(item: Node) -> list[Check]:
    names = ("prompt", "minScore", "scoringMode", "browserTools", "model")
    fields = _options(item, *names, unused="maxTokens temperature parameters")
    if fields["browserTools"] and fields["browserTools"].flag():
        fields["browserTools"].fail("evalrun's judge has no browser. Remove it")
    if fields["model"]:
        fields["model"].warn("the judge's model is chosen with --judge-model, not by the suite")
    claim = fields["prompt"].text().strip()
    if not fields["minScore"] or fields["scoringMode"].value == "boolean":
        return [checks.Judge(criteria=claim)]
    if not (least := fields["minScore"].number(0, 10)):
        fields["minScore"].warn("is 0, so this assertion cannot fail")
    return [checks.Judge(criteria=f"{claim}\n\n{_SCALE}", threshold=least / 10)]


def _skill_call(item: Node) -> list[Check]:
    fields = _options(item, "skillNames", "referenceFiles")
    if not fields["skillNames"].value:
        fields["skillNames"].must_be("a list of skills")
    fired = [checks.SkillFired(skill=n, skill_arm_only=True) for n in fields["skillNames"].texts()]
    files = (path for node in fields["referenceFiles"].entries().values() for path in node.texts())
    calls = (CallPattern(name="Read", arguments={"file_path": _within(path)}) for path in files)
    reads: list[Check] = [checks.ToolCalled(call=call, skill_arm_only=True) for call in calls]
    # Negated with files, it rules out only the files: the skill itself may still be used.
    return reads if reads and fields["negate"].as_flag() else [*fired, *reads]


def _build(item: Node) -> list[Check]:
    fields = _options(item, "command", "expectedExitCode")
    text = fields["command"].text() if fields["command"] else "npm run build"
    if code := fields["expectedExitCode"] and fields["expectedExitCode"].integer(0, 255):
        text = f"(\n{text}\n)\ntest $? -eq {code}"
    return [checks.Command(script=checks.Script(text=text))]


def _cost(item: Node) -> list[Check]:
    return [checks.MaxCost(usd=_options(item, "maxCostUsd")["maxCostUsd"].number())]


_ASSERTIONS: dict[str, Callable[[Node], list[Check]]] = {
    "tool_called_with_param": _tool_call,
    "llm_judge": _judge,
    "skill_was_called": _skill_call,
    "build_passed": _build,
    "cost": _cost,
}
