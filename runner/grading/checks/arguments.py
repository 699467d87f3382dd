"""Matching JSON values against what a suite expects. `CallPattern` gives the rules."""

import operator
from collections.abc import Callable
from typing import Any

from runner.grading.checks.outcome import CannotTell, matches

_ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$lt": operator.lt,
    "$lte": operator.le,
}
_TYPES = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "string",
    list: "array",
    tuple: "array",
    dict: "object",
}


def _type_of(value: Any) -> str:
    return _TYPES.get(type(value), "null")


def same_json(expected: Any, actual: Any) -> bool:
    """Compare JSON values. Unlike `==`, this treats true and 1 as different."""
    if _type_of(expected) != _type_of(actual):
        return False
    if isinstance(expected, dict):
        return expected.keys() == actual.keys() and all(
            same_json(value, actual[key]) for key, value in expected.items()
        )
    if isinstance(expected, list | tuple):
        return len(expected) == len(actual) and all(map(same_json, expected, actual))
    return bool(expected == actual)


def fits(expected: Any, actual: Any) -> bool:
    """Whether `actual` matches `expected`, which may omit keys and use `$` constraints."""
    if isinstance(expected, dict):
        if expected and all(str(key).startswith("$") for key in expected):
            return all(_meets(name, expected, actual) for name in expected)
        return isinstance(actual, dict) and all(
            key in actual and fits(value, actual[key]) for key, value in expected.items()
        )
    if isinstance(expected, list | tuple):
        same_length = _type_of(actual) == "array" and len(expected) == len(actual)
        return same_length and all(map(fits, expected, actual))
    return same_json(expected, actual)


def _meets(name: str, constraint: dict[str, Any], actual: Any) -> bool:
    operand = constraint[name]
    match name, operand:
        case "$any" | "$flags", _:
            return True
        case "$in", list() | tuple():
            return any(same_json(allowed, actual) for allowed in operand)
        case "$type", str():
            return _type_of(actual) == operand
        case "$contains", str():
            return isinstance(actual, str) and operand in actual
        case "$pattern", str():
            flags = str(constraint.get("$flags", ""))
            return isinstance(actual, str) and bool(matches(operand, actual, flags))
        case _, int() | float() if name in _ORDERS:
            return _type_of(actual) == "number" and _ORDERS[name](actual, operand)
    raise CannotTell(f"{name}: {operand!r} is not a constraint on an argument.")
