"""Checks on text: the answer, a file or the trace."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import orjson

from runner.grading.arguments import same_json
from runner.grading.files import is_glob
from runner.grading.finding import Finding, matches, quoted
from runner.grading.targets import Text, texts_of
from runner.suite.checks import Contains, Equals, JsonSchema, Regex, Size, Target
from runner.suite.model import Kind
from runner.text import counted, one_line
from runner.trace import ToolResult
from runner.trial import Attempt, Trial

CONTEXT = 50
MOST_COUNTED = 10_000
_FENCED = re.compile(r"^```(?:json)?[ \t]*\r?\n(.*?)^```", re.DOTALL | re.MULTILINE | re.IGNORECASE)


def in_any(
    target: Target, trial: Trial, attempt: Attempt, look: Callable[[Text], Finding]
) -> Finding:
    """What `look` finds in the first text that satisfies it, or else in the first of all."""
    misses = []
    for text in texts_of(target, trial, attempt):
        if (finding := look(text)).holds:
            return finding
        misses.append(finding)
    if not misses:
        path = target.path or ""
        evidence = f"No file matches {one_line(path)}."
        return Finding(False, evidence, fails_either_way=not is_glob(path))
    others = f" Likewise {counted(len(misses) - 1, 'other file')}." if misses[1:] else ""
    return Finding(False, misses[0].evidence + others)


def contains(check: Contains, text: Text) -> Finding:
    content, wanted = plain(text.content), plain(check.text)
    found = re.search(re.escape(wanted), content, re.IGNORECASE if check.ignore_case else 0)
    if found:
        return Finding(True, f"Found in {text.name}: {_around(content, *found.span())}")
    return Finding(False, f"Not found in {_shown(text)}")


def regex(check: Regex, text: Text) -> Finding:
    limit = 1 if check.count is None else check.count + MOST_COUNTED
    found = matches(check.pattern, text.content, check.flags, limit)
    holds = bool(found) if check.count is None else len(found) == check.count
    if not found:
        return Finding(holds, f"No match in {_shown(text)}")
    count = "A match" if check.count is None else counted(len(found), "match", "matches")
    return Finding(holds, f"{count} in {text.name}: {_around(text.content, *found[0].span())}")


def size(check: Size, text: Text) -> Finding:
    length = len(text.content.encode(errors="replace"))
    fits = check.min_bytes <= length and (check.max_bytes is None or length <= check.max_bytes)
    return Finding(fits, f"There are {counted(length, 'byte')} in {text.name}.")


def equals(check: Equals, trial: Trial, attempt: Attempt, text: Text) -> Finding:
    if isinstance(check.value, str):
        same = plain(text.content).strip() == plain(check.value).strip()
    else:
        readings = _json_in(text.content)
        if trial.case.kind is Kind.MCP_DIRECT and check.target == Target():
            readings += _forms_of_result(attempt)
        same = any(same_json(check.value, reading) for reading in readings)
    return Finding(same, f"Compared with {_shown(text)}")


def json_schema(check: JsonSchema, text: Text) -> Finding:
    # Imported here, as jsonschema is slow to load and few suites use it.
    from runner.grading.schema import violation

    if not (readings := _json_in(text.content)):
        return Finding(False, f"There is no JSON in {_shown(text)}")
    if fault := violation(check.definition, readings[0]):
        return Finding(False, f"In {text.name}, {fault}")
    return Finding(True, f"The JSON in {text.name} fits the schema.")


def _json_in(text: str) -> list[Any]:
    """The value of the whole text, or of its one fenced block; nothing where neither is JSON."""
    blocks = _FENCED.findall(text) if text.count("```") < 100 else []
    for candidate in (text, *(blocks if len(blocks) == 1 else ())):
        try:
            return [orjson.loads(candidate)]
        except orjson.JSONDecodeError:
            continue
    return []


def _forms_of_result(attempt: Attempt) -> list[Any]:
    forms: list[Any] = []
    for event in attempt.trace.events:
        if isinstance(event, ToolResult):
            content = [{"type": "text", "text": event.result}]
            whole: dict[str, Any] = {"content": content}
            if event.structured is not None:
                forms.append(event.structured)
                whole["structuredContent"] = event.structured
            forms += [content, whole | {"isError": event.is_error}]
            if not event.is_error:
                forms.append(whole)
    return forms


def plain(text: str) -> str:
    """Line ends and accents in one spelling, since no reader can see the difference."""
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n"))


def _shown(text: Text) -> str:
    content = text.content.strip()
    return f"{text.name}: {quoted(content, 200)}" if content else f"{text.name}, which is empty."


def _around(text: str, start: int, end: int) -> str:
    start, end = max(start - CONTEXT, 0), end + CONTEXT
    return quoted("…" * (start > 0) + text[start:end] + "…" * (end < len(text)), 240)
