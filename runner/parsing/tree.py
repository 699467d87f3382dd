"""The types, errors and size limits that all parsers share."""

import math
import re
from typing import Any

MAX_BYTES = 20 * 1024 * 1024
MAX_CASES = 50_000
MAX_DEPTH = 64
MAX_VALUES = 500_000
MAX_ALIASED_VALUES = 1_000_000
MAX_ALIASED_TEXT = 5 * MAX_BYTES

TOO_MANY_CASES = f"there are more than {MAX_CASES:,} cases or items in one list. Split the suite"
TOO_DEEP = f"values are nested more than {MAX_DEPTH} levels deep. Flatten them"

KeyPath = tuple[str | int, ...]
"""The keys and indexes that lead from the top of a file to a value."""
Lines = dict[KeyPath, int]

NUMBER = re.compile(r"[-+]?(?:\d{1,100}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)


class ParseError(Exception):
    """The file cannot be parsed at all."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class LimitError(ParseError):
    """The file exceeds a size limit, so no other parser should be tried."""


class RawScalar(str):
    """An unquoted number or boolean as it was written, so that `1.10` can still be read as text."""

    __slots__ = ()


def plain(value: Any) -> Any:
    """Convert a parsed value to ordinary JSON data, with real numbers and booleans."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if not isinstance(value, RawScalar):
        return value
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,17})", value):
        return int(value)
    # A postcode or a very long id would lose digits as a number.
    if value.lstrip("+-").isdigit() or not math.isfinite(float(value)):
        return str(value)
    return float(value)
