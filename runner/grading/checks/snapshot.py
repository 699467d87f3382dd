"""Comparing text with a stored copy, less what changes from run to run."""

import json
from itertools import zip_longest
from typing import Any

import orjson

from runner.grading.checks.outcome import CannotTell, CheckOutcome, matches, quoted
from runner.grading.checks.targets import Text
from runner.grading.checks.texts import plain
from runner.suite.checks import Sanitizer, Snapshot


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
