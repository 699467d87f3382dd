"""Inspects a parsed file's structure: whether it is a suite, its cases, and its format."""

import re
from pathlib import Path
from typing import Any

from runner.parsing.decoding import read_text
from runner.parsing.document import ParsedFile, parse
from runner.parsing.tree import ParseError
from runner.suite.read import webmcp
from runner.suite.read.checks.registry import is_check_on_a_case
from runner.suite.read.keys import CASE, SUITE
from runner.suite.read.node import Format, Node, SuiteFile
from runner.suite.read.trigger_labels import LABEL_KEYS, are_skill_names

LISTS = ("cases", "triggers", "should_trigger", "should_not_trigger", "skills")
_SAMPLE = 50
_OF_A_TASK = {"checks", "expected_output", "expect", "turns", "expectedCall", "expected_script"}
_ABOUT_ROUTING = re.compile("trigger|rout(e|ing)|activat", re.IGNORECASE)


def meanings(value: Any) -> set[str | None]:
    return set(map(CASE.meaning, value)) if isinstance(value, dict) else set()


def has_prompt(value: Any) -> bool:
    return isinstance(value, dict) and ("prompt" in value or "prompt" in meanings(value))


def is_case(value: Any) -> bool:
    return bool(meanings(value) & {"prompt", "turns", "call", "toolName"}) and not is_group(value)


def is_group(value: Any) -> bool:
    """A mapping that holds lists of cases."""
    return isinstance(value, dict) and any(
        isinstance(inner, dict | list) and _is_list_of_cases(SUITE.meaning(key), inner)
        for key, inner in value.items()
        if not (_may_be_of_a_case(key, inner) and has_prompt(value))
    )


def _may_be_of_a_case(key: str, value: Any) -> bool:
    """Beside a prompt, `should` holds claims, and `should_not_trigger` the names of skills."""
    is_label = CASE.meaning(key) in LABEL_KEYS
    return key in ("should", "should_not") or (is_label and are_skill_names(value))


def _is_list_of_cases(meaning: str | None, value: dict[str, Any] | list[Any]) -> bool:
    if meaning == "skills":
        return any(map(is_group, value.values() if isinstance(value, dict) else value))
    return meaning in LISTS


def holds_cases(value: Any) -> bool:
    return isinstance(value, list) and any(map(is_case, value[:_SAMPLE]))


def sample(value: Any) -> list[dict[str, Any]]:
    """Some of the file's cases, from each of its lists."""
    if isinstance(value, list):
        return [case for item in value[:_SAMPLE] for case in sample(item)]
    if not isinstance(value, dict):
        return []
    if is_case(value):
        return [value]
    return sample([inner for key, inner in value.items() if not SUITE.is_note(key)])


def is_suite(value: Any) -> bool:
    """Whether a file that was merely found in a folder is a suite, and not data or a result."""
    graded = {"checks", "expected_output", "expect", "expectedCall", *LABEL_KEYS}
    if isinstance(value, dict) and any(
        SUITE.meaning(key) == "should_not_trigger" and isinstance(inner, list)
        for key, inner in value.items()
    ):
        return True
    cases = sample(value)
    if any("trigger_rate" in case or "passed" in case for case in cases):
        return False
    checked = (meanings(case) & graded or any(map(is_check_on_a_case, case)) for case in cases)
    return any(checked) or (is_group(value) and bool(cases))


def parse_suite(text: str, path: Path) -> ParsedFile:
    return parse(text, path.suffix.lower(), lambda column: CASE.meaning(column) == "prompt")


def holds_a_suite(path: Path) -> bool:
    """Whether the file is a suite in JSON, YAML or CSV, whatever its name."""
    try:
        return is_suite(parse_suite(read_text(path).text, path).value)
    except ParseError:
        return False


def format_of(root: Node) -> Format:
    top = set(root.value) if is_group(root.value) else set()
    cases = sample(root.value)
    keys = {key for case in cases for key in case}
    if keys & {"expectedCall", "expectedCalls"}:
        return Format.CHROME
    if keys & {"toolName", "mcpHostConfig"} or {"mode", "scenario", "expect"} <= keys:
        return Format.MCP_TESTER
    if "scenarios" in top:
        scored = any(webmcp.is_scored(Node(case.get("expectations"), root.file)) for case in cases)
        if scored or "baseUrl" in top:
            return Format.BROWSER
        if "prompt" in keys and "name" in keys and root.file.path.suffix in (".yaml", ".yml"):
            return Format.DOTNET
    respelled = any(
        CASE.meaning(key) in ("prompt", "checks") and key not in ("prompt", "query", "checks")
        for key in keys
    )
    marked = "checks" in keys or top & {"triggers", "defaults"}
    if top & {"cases", "triggers"} and marked and not respelled:
        return Format.EVALRUN
    return Format.EVALS


def has_only_queries(group: dict[str, Any]) -> bool:
    """Whether a group's cases are all in plain lists, and each asks only which skill fires."""
    cases = [
        case
        for key, inner in group.items()
        if SUITE.meaning(key) in LISTS or holds_cases(inner) or is_group(inner)
        for case in (inner if isinstance(inner, list) else [inner])
    ]
    return bool(cases) and all(map(_is_query, cases))


def _is_query(case: Any) -> bool:
    keys = meanings(case)
    labelled = keys & LABEL_KEYS and not any(map(is_check_on_a_case, case))
    return bool(labelled) and keys.isdisjoint(_OF_A_TASK)


def is_about_routing(file: SuiteFile) -> bool:
    """Whether the file tests routing and has no other checks, so `expect: map` names a skill."""
    cases = sample(file.document.value)
    if not cases or any("checks" in meanings(case) for case in cases):
        return False
    top = file.document.value if is_group(file.document.value) else {}
    terms = [file.path.name, *top, *(key for case in cases for key in case)]
    terms += [value for value in top.values() if isinstance(value, str)]
    return bool(_ABOUT_ROUTING.search(" ".join(terms)))
