"""JSON Schema validation that fetches nothing, and whose patterns cannot run for ever."""

import re
from collections.abc import Iterator
from typing import Any

from jsonschema import Draft202012Validator, SchemaError, ValidationError, validators
from jsonschema.exceptions import best_match
from referencing import Registry
from referencing.exceptions import Unresolvable

from runner.grading.checks.outcome import CannotTell, matches
from runner.text import one_line

_HOLD_DATA = {"const", "enum", "default", "examples"}
_HOLD_NAMES = {"properties", "$defs", "definitions", "dependentSchemas", "dependencies"}


def violation(schema: dict[str, Any], value: Any) -> str | None:
    """The place and kind of the chief way in which `value` breaks `schema`, if it does."""
    try:
        dialect: Any = Draft202012Validator
        if isinstance(schema.get("$schema"), str):
            dialect = validators.validator_for(schema, default=dialect)
        dialect.check_schema(schema, format_checker=None)
        guarded = validators.extend(dialect, {"pattern": _pattern})  # type: ignore[no-untyped-call]
        validator = guarded(_prepared(schema, set(_keys(value))), registry=Registry())
        error = best_match(validator.iter_errors(value))
    except SchemaError as fault:
        raise CannotTell(f"The schema is not valid: {one_line(fault.message, 200)}.") from None
    except Unresolvable as fault:
        raise CannotTell(
            f"The schema refers to {one_line(fault.ref)}, which is not in it.",
            fix="Nothing is fetched: copy that schema into `$defs`.",
        ) from None
    except RecursionError:
        raise CannotTell("The schema or the value is nested too deeply to check.") from None
    return f"at {one_line(error.json_path)}: {one_line(error.message, 300)}" if error else None


def _pattern(_validator: object, pattern: str, value: Any, _schema: object) -> Iterator[Exception]:
    if isinstance(value, str) and not matches(pattern, value):
        yield ValidationError(f"{value!r} does not match {pattern!r}")


class _KeyList(str):
    """A regex that lists the keys which a suite's pattern matched, and prints as that pattern."""

    written = ""

    def __repr__(self) -> str:
        return repr(self.written)


def _key_list(pattern: str, number: int, keys: set[str]) -> _KeyList:
    choices = "|".join(["(?!)", *(re.escape(key) for key in keys if matches(pattern, key))])
    listed = _KeyList(rf"(?#{number})\A(?:{choices})\Z")
    listed.written = pattern
    return listed


def _prepared(schema: Any, keys: set[str]) -> Any:
    """Keep the library from running a suite's patterns itself, which it does with no timeout.

    Three of its keywords read `patternProperties`, so those patterns are run here, ahead of it.
    `$schema` goes, since on meeting one the library returns to its own `pattern` keyword.
    """
    if isinstance(schema, list):
        return [_prepared(item, keys) for item in schema]
    if not isinstance(schema, dict):
        return schema
    prepared: dict[str, Any] = {}
    for keyword, body in schema.items():
        if keyword == "patternProperties" and isinstance(body, dict):
            prepared[keyword] = {
                _key_list(pattern, number, keys): _prepared(inner, keys)
                for number, (pattern, inner) in enumerate(body.items())
            }
        elif keyword in _HOLD_NAMES and isinstance(body, dict):
            prepared[keyword] = {name: _prepared(inner, keys) for name, inner in body.items()}
        elif keyword != "$schema":
            prepared[keyword] = body if keyword in _HOLD_DATA else _prepared(body, keys)
    return prepared


def _keys(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _keys(item)
