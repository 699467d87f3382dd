"""Parses TOML into the same tree as the other parsers give."""

import re
import tomllib
from typing import Any

from runner.parsing.tree import TOO_DEEP, KeyPath, LimitError, Lines, ParseError, RawScalar

_TABLE = re.compile(r"\s*\[\[?([^\[\]=]+)\]")
_KEY = re.compile(r"""\s*([\w."' -]+)=""")
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")


def parse_toml(text: str, lines: Lines | None = None) -> Any:
    """`lines` is filled with the line of each table and key."""
    try:
        value = _as_tree(tomllib.loads(text))
    except ValueError as error:
        at = _POSITION.search(str(error))
        line = int(at[1]) if at and at[1] else text.count("\n") + 1
        raise ParseError(f"this is not valid TOML: {_POSITION.sub('', str(error))}", line) from None
    except RecursionError:
        raise LimitError(TOO_DEEP) from None
    if lines is not None:
        _find_lines(text, lines)
    return value


def _as_tree(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_tree(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_tree(item) for item in value]
    return RawScalar(str(value).lower()) if isinstance(value, int | float) else str(value)


def _find_lines(text: str, lines: Lines) -> None:
    """tomllib keeps no positions, so they are read off the starts of the lines."""
    table: KeyPath = ()
    for number, line in enumerate(text.split("\n"), 1):
        if found := _TABLE.match(line):
            table = _dotted(found[1])
            lines.setdefault(table, number)
        elif found := _KEY.match(line):
            lines.setdefault((*table, *_dotted(found[1])), number)


def _dotted(key: str) -> KeyPath:
    return tuple(part.strip(" \"'") for part in key.split("."))
