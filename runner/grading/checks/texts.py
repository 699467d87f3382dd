"""Checks on text: contains, regex, size, equals, JSON schema and snapshot."""

import json
import re
import unicodedata
from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import orjson

from runner.grading.checks.arguments import same_json
from runner.grading.checks.files import is_glob
from runner.grading.checks.outcome import CannotTell, CheckOutcome, matches, quoted
from runner.grading.checks.targets import Text, texts_of
from runner.suite.checks import (
    Check,
    Contains,
    Equals,
    JsonSchema,
    Regex,
    Sanitizer,
    Size,
    Snapshot,
    Target,
)
from runner.suite.model import Kind
from runner.text import counted, one_line
from runner.trace import ToolResult
from runner.trial import Attempt, Trial

CONTEXT = 50
MAX_COUNTED = 10_000
# How suites tell that a file really is a PDF or an Office archive.
_FILE_MARKS = re.compile(
    r"%PDF|%%EOF|^(\^|\\A)?PK($|\\|\x03)|\b(word|xl|ppt)\\?/.*xml|Content_Types"
)
_FENCED = re.compile(r"^```(?:json)?[ \t]*\r?\n(.*?)^```", re.DOTALL | re.MULTILINE | re.IGNORECASE)


def in_any(
    check: Check,
    target: Target,
    trial: Trial,
    attempt: Attempt,
    look: Callable[[Text], CheckOutcome],
) -> CheckOutcome:
    """Apply `look` to the target's texts. Return the first match, or else the first miss.

    Raises CannotTell if an unreadable part of a document could have changed the result.
    """
    is_search = isinstance(check, Contains) or (isinstance(check, Regex) and check.count is None)
    is_one_file = not is_glob(target.path or "")
    misses, unread = [], []
    for text in texts_of(target, trial, attempt, open_documents=not _is_about_bytes(check)):
        if text.damage:
            misses.append(CheckOutcome(False, text.damage, fails_either_way=is_one_file))
            continue
        finding = look(text)
        if finding.holds and (not text.unread or (is_search and text.content)):
            return finding
        misses.append(finding)
        unread += [text.unread] if text.unread else []
    if unread:
        raise CannotTell(unread[0], fix="Check it with a prose expectation or a `command`.")
    if not misses:
        evidence = f"No file matches {one_line(target.path or '')}."
        return CheckOutcome(False, evidence, fails_either_way=is_one_file)
    others = f" Likewise {counted(len(misses) - 1, 'other file')}." if misses[1:] else ""
    return CheckOutcome(
        False, misses[0].evidence + others, fails_either_way=misses[0].fails_either_way
    )


def _is_about_bytes(check: Check) -> bool:
    """Whether a check is on a file as it is stored, rather than on the words of a document."""
    if isinstance(check, Contains | Regex):
        return bool(
            _FILE_MARKS.search(check.text if isinstance(check, Contains) else check.pattern)
        )
    return isinstance(check, Size)


def contains(check: Contains, text: Text) -> CheckOutcome:
    content, wanted = plain(text.content), plain(check.text)
    pattern = _as_laid_out(wanted) if text.from_document else re.escape(wanted)
    found = re.search(pattern, content, re.IGNORECASE if check.ignore_case else 0)
    if found:
        return CheckOutcome(True, f"Found in {text.name}: {_around(content, *found.span())}")
    return CheckOutcome(False, f"Not found in {_shown(text)}")


def _as_laid_out(phrase: str) -> str:
    """A pattern for a phrase in a document, in which a line or a cell may end at any space."""
    pieces = re.findall(r"\s+|.", phrase)
    # A line can also end within a word: with a hyphen or, in Chinese or Japanese, with nothing.
    line_end = r"(?:-\n|(?<=[-\u2e80-\uffef])\n)?"
    return line_end.join(r"\s+" if piece.isspace() else re.escape(piece) for piece in pieces)


def regex(check: Regex, text: Text) -> CheckOutcome:
    limit = 1 if check.count is None else check.count + MAX_COUNTED
    found = matches(check.pattern, text.content, check.flags, limit)
    holds = bool(found) if check.count is None else len(found) == check.count
    if not found:
        return CheckOutcome(holds, f"No match in {_shown(text)}")
    count = "A match" if check.count is None else counted(len(found), "match", "matches")
    return CheckOutcome(holds, f"{count} in {text.name}: {_around(text.content, *found[0].span())}")


def size(check: Size, text: Text) -> CheckOutcome:
    length = text.size or len(text.content.encode(errors="replace"))
    fits = check.min_bytes <= length and (check.max_bytes is None or length <= check.max_bytes)
    return CheckOutcome(fits, f"There are {counted(length, 'byte')} in {text.name}.")


def equals(check: Equals, trial: Trial, attempt: Attempt, text: Text) -> CheckOutcome:
    if isinstance(check.value, str):
        same = plain(text.content).strip() == plain(check.value).strip()
    else:
        readings = _json_in(text.content)
        if trial.case.kind is Kind.MCP_DIRECT and check.target == Target():
            readings += _forms_of_result(attempt)
        same = any(same_json(check.value, reading) for reading in readings)
    return CheckOutcome(same, f"Compared with {_shown(text)}")


def json_schema(check: JsonSchema, text: Text) -> CheckOutcome:
    # Imported here, as jsonschema is slow to load and few suites use it.
    from runner.grading.checks.schema import violation

    if not (readings := _json_in(text.content)):
        return CheckOutcome(False, f"There is no JSON in {_shown(text)}")
    if fault := violation(check.definition, readings[0]):
        return CheckOutcome(False, f"In {text.name}, {fault}")
    return CheckOutcome(True, f"The JSON in {text.name} fits the schema.")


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
    """Normalise line endings and Unicode accents, whose differences no reader can see."""
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n"))


def _shown(text: Text) -> str:
    content = text.content.strip()
    return f"{text.name}: {quoted(content, 200)}" if content else f"{text.name}, which is empty."


def _around(text: str, start: int, end: int) -> str:
    start, end = max(start - CONTEXT, 0), end + CONTEXT
    return quoted("…" * (start > 0) + text[start:end] + "…" * (end < len(text)), 240)


def snapshot(check: Snapshot, text: Text) -> CheckOutcome:
    if check.text is None:
        raise CannotTell(
            f"The snapshot {check.file} was not found.",
            fix="Save the expected text under that name beside the suite.",
        )
    stored, found = _lines(check.text), _lines(_sanitized(text.content, check.sanitizers))
    for number, (wanted, line) in enumerate(zip_longest(stored, found), 1):
        if wanted != line:
            has, should = ("nothing" if side is None else quoted(side) for side in (line, wanted))
            return CheckOutcome(False, f"Line {number} of {text.name} is {has}, and not {should}.")
    return CheckOutcome(True, f"Every line of {text.name} is as in {check.file}.")


def _lines(text: str) -> list[str]:
    return plain(text).strip().split("\n")


def _sanitized(text: str, sanitizers: tuple[Sanitizer, ...]) -> str:
    for sanitizer in sanitizers:
        if sanitizer.pattern is not None:
            text = _replaced(text, sanitizer.pattern, sanitizer.replacement)
        if sanitizer.remove:
            text = _without(text, sanitizer.remove)
    return text


def _replaced(text: str, pattern: str, replacement: str) -> str:
    pieces, end = [], 0
    for found in matches(pattern, text, limit=None):
        pieces += [text[end : found.start()], replacement]
        end = found.end()
    return "".join(pieces) + text[end:]


def _without(text: str, paths: tuple[str, ...]) -> str:
    try:
        value = orjson.loads(text)
        for path in paths:
            _remove(value, path.split("."))
        return json.dumps(value, indent=2, ensure_ascii=False)
    except (orjson.JSONDecodeError, RecursionError):
        return text


def _remove(value: Any, path: list[str]) -> None:
    for step in path[:-1]:
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    if isinstance(value, dict):
        value.pop(path[-1], None)
