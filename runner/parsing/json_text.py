"""JSON and JSON Lines, with the comments and trailing commas that people leave in them."""

import json
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from runner.parsing import tree
from runner.parsing.tree import LimitError, Lines, ParseError, RawScalar

_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//[^\n]*|\#[^\n]*|/\*.*?(?:\*/|\Z))", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"{_STRING}|(,)(?=\s*+[\]}}])", re.DOTALL)
_TOKEN = re.compile(rf'{_STRING}|[\[\]{{}}:,]|[^\s\[\]{{}}:,"]+', re.DOTALL)
_GAP = re.compile(r"[\s,\ufeff]*")
_HALF_CHARACTER = re.compile(
    r"\\\\|\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f][0-9a-f]{2})", re.IGNORECASE
)


class _DuplicateKey(Exception):
    """An object has the same key twice."""


def parse_json(text: str, lines: Lines | None = None) -> Any:
    """Parse the text. Several top-level values give a list. Fills `lines` if given."""
    try:
        values = _values(text)
    except LimitError:
        raise
    except ParseError:
        text = _TRAILING_COMMA.sub(_blank, _COMMENT.sub(_blank, text))
        values = _values(text)
    value = values if len(values) > 1 else next(iter(values), None)
    _check_limits(value)
    for found in _HALF_CHARACTER.finditer(text) if "\\u" in text else ():
        if found[1]:
            line = text.count("\n", 0, found.start()) + 1
            raise ParseError(f"{found[1]} is half of a character. Type it again", line)
    if lines is not None:
        _locate(text, lines, several=len(values) > 1)
    return value


def _blank(found: re.Match[str]) -> str:
    """Spaces in place of a comment or comma, so that lines and columns stay where they were."""
    return re.sub(r"[^\n]", " ", found[1]) if found[1] else found[0]


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        for key, uses in Counter(key for key, _ in pairs).items():
            if uses > 1 and not key.startswith(("_", "//", "#")):
                raise _DuplicateKey(key)
    return mapping


def _values(text: str) -> list[Any]:
    counter = count(1)

    def counted(build: Callable[[Any], Any], parts: Any) -> Any:
        if next(counter) > tree.MAX_VALUES:
            raise LimitError(
                f"there are more than {tree.MAX_VALUES:,} objects and numbers. Split the file"
            )
        return build(parts)

    decoder = json.JSONDecoder(
        object_pairs_hook=partial(counted, _unique),
        parse_float=partial(counted, RawScalar),
        parse_int=partial(counted, RawScalar),
        parse_constant=str,
        strict=False,
    )
    values: list[Any] = []
    at = 0
    try:
        while (gap := _GAP.match(text, at)) and gap.end() < len(text):
            if values and text[gap.end()] not in "{[":
                raise json.JSONDecodeError("Text after the end of the value", text, gap.end())
            value, at = decoder.raw_decode(text, gap.end())
            values.append(value)
            if len(values) > tree.MAX_CASES:
                raise LimitError(tree.TOO_MANY_CASES)
    except json.JSONDecodeError as error:
        raise ParseError(_explain(error), error.lineno) from None
    except RecursionError:
        raise LimitError(tree.TOO_DEEP) from None
    except _DuplicateKey as twice:
        line = _locate(text, {}, several=False, repeated=str(twice))
        raise ParseError(f"the key {str(twice)!r} is given twice. Remove one", line) from None
    return values


def _explain(error: json.JSONDecodeError) -> str:
    message = f"not valid JSON at column {error.colno}: {error.msg.removesuffix(' at')}"
    found = error.doc[error.pos : error.pos + 1]
    if not found:
        return f"{message}. The file ends too early"
    if found in "'\u2018\u2019\u201c\u201d\u201e":
        return f"{message}. JSON needs straight double quotes, not {found}"
    if found == "\\":
        return f"{message}. Write a backslash as \\\\"
    return message if found.isascii() else f"{message}. Remove the character U+{ord(found):04X}"


def _check_limits(value: Any) -> None:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(tree.MAX_DEPTH):
        if any(len(container) > tree.MAX_CASES for container in level):
            raise LimitError(tree.TOO_MANY_CASES)
        level = [
            child
            for container in level
            for child in (container.values() if type(container) is dict else container)
            if type(child) is dict or type(child) is list
        ]
    if level:
        raise LimitError(tree.TOO_DEEP)


def _locate(text: str, lines: Lines, *, several: bool, repeated: str | None = None) -> int | None:
    """Note the line of every value. Stops at the second use of the key `repeated`, if given."""
    place: list[Any] = [-1] if several or repeated else []
    top, line, at, before = len(place), 1, 0, ""
    for found in _TOKEN.finditer(text):
        token = found[0]
        line, at = line + text.count("\n", at, found.start()), found.start()
        if token in ("]", "}"):
            del place[max(top, len(place) - 1) :]
        elif token not in (",", ":"):
            if place and isinstance(place[-1], int):
                place[-1] += 1
            elif place and before != ":" and token[0] == '"':
                place[-1] = json.loads(token, strict=False) if "\\" in token else token[1:-1]
                if place[-1] == repeated and tuple(place) in lines:
                    return line
            lines.setdefault(tuple(place), line)
            if token in ("[", "{"):
                place.append(-1 if token == "[" else None)
        before = token
    return None
