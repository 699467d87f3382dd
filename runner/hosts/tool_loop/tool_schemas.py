"""Checks tool names and input schemas against what model APIs accept, and rewrites them to fit.

Only the model sees a rewritten schema. Calls are still checked against the tool's own.
"""

import json
import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from itertools import count
from typing import Any

from runner.surfaces.base import Tool
from runner.text import one_line

_MAX_NAME_LENGTH = 64
Schema = dict[str, Any]

_PROPERTY_NAME = re.compile(r"[a-zA-Z0-9_.-]{1,64}")
_OLDER_DRAFT = re.compile(r"draft-0\d|2019-09")
_CHOICES = {"anyOf": "at least one", "oneOf": "exactly one"}
_COMBINATORS = ("allOf", *_CHOICES)
_NAMED_SUBSCHEMAS = ("properties", "patternProperties", "dependentSchemas", "$defs", "definitions")
_SUBSCHEMAS = (
    *(*_COMBINATORS, "not", "if", "then", "else"),
    *("items", "prefixItems", "additionalItems", "contains", "additionalProperties"),
)


def api_name(name: str) -> str:
    return re.sub(r"[^a-zA-Z0-9_-]", "_", name)[:_MAX_NAME_LENGTH] or "tool"


def by_api_name(tools: Sequence[Tool], reserved: Collection[str] = ()) -> dict[str, Tool]:
    """Key the tools by unique names that every API accepts. Valid names are kept unchanged."""
    distinct = {tool.name: tool for tool in tools}
    kept = {name for name in distinct if name == api_name(name) and name not in reserved}
    taken = {*kept, *reserved}
    named = {}
    for name, tool in distinct.items():
        free = name if name in kept else _free_name(api_name(name), taken)
        taken.add(free)
        named[free] = tool
    return named


def _free_name(name: str, taken: set[str]) -> str:
    numbered = (f"{name[: _MAX_NAME_LENGTH - len(str(n)) - 1]}_{n}" for n in count(2))
    return next(other for other in numbered if other not in taken) if name in taken else name


def offered(name: str, tool: Tool) -> Tool:
    schema, constraint = as_plain_object(tool.schema)
    description = f"{constraint}\n\n{tool.description}" if constraint else tool.description
    return Tool(name, description, schema)


def schema_error(schema: Schema) -> str | None:
    """Describe where the schema violates JSON Schema 2020-12, or return None."""
    return _schema_error(json.dumps(schema))


@lru_cache(maxsize=4096)
def _schema_error(encoded: str) -> str | None:
    """Cached, since tools are listed again before every turn."""
    from jsonschema import Draft202012Validator as Validator
    from jsonschema.exceptions import best_match

    # Unlike `check_schema`, this does not hold JavaScript's patterns to Python's syntax.
    error = best_match(Validator(Validator.META_SCHEMA).iter_errors(json.loads(encoded)))
    if error is None:
        return None
    place = ".".join(map(str, error.absolute_path))
    return one_line(f"its input schema is not valid at {place}: {error.message}", 300)


def anthropic_fault(schema: Schema) -> str | None:
    """Why the Messages API would reject the schema, if it would."""
    for name in _properties(schema):
        if not _PROPERTY_NAME.fullmatch(name):
            return f"its property {one_line(name)!r} does not match {_PROPERTY_NAME.pattern}"
    return schema_error(schema)


def as_plain_object(schema: Schema) -> tuple[Schema, str]:
    """Merge the branches of a top-level allOf, anyOf or oneOf, which no API takes.

    Also returns a sentence for the model on the choice that the schema no longer expresses.
    """
    if _OLDER_DRAFT.search(str(schema.get("$schema"))):
        schema = _rewritten(schema, _in_current_draft)
    properties: Schema = {}
    required, constraints = _required(schema), []
    for key in _COMBINATORS:
        branches = _branches(schema, key)
        for branch in branches:
            properties |= _properties(branch)
        groups = list(map(_required, branches))
        if key == "allOf":
            required += [name for group in groups for name in group]
        elif groups and all(groups):
            listed = " or ".join(f"({', '.join(group)})" for group in groups)
            constraints.append(f"Input constraint: give {_CHOICES[key]} of {listed}.")
    plain = {key: value for key, value in schema.items() if key not in _COMBINATORS}
    plain |= {"type": "object", "properties": properties | _properties(schema)}
    if required:
        plain["required"] = list(dict.fromkeys(required))
    return plain, " ".join(constraints)


def for_openai(schema: Schema) -> Schema:
    """Drop top-level `enum` and `not`, and give every array `items`, as OpenAI requires."""
    top = {key: value for key, value in schema.items() if key not in ("enum", "not")}
    return _rewritten(top, _with_items)


def _with_items(schema: Schema) -> Schema:
    types = schema.get("type")
    is_array = "array" in (types if isinstance(types, list) else [types])
    return schema | {"items": schema.get("items", {})} if is_array else schema


def _in_current_draft(schema: Schema) -> Schema:
    """Respell what older drafts allow and 2020-12 does not: tuples, and boolean bounds."""
    schema = dict(schema)
    if isinstance(schema.get("items"), list):
        schema["prefixItems"] = schema.pop("items")
        if isinstance(rest := schema.pop("additionalItems", None), dict):
            schema["items"] = rest
    for flag, bound in (("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")):
        if isinstance(schema.get(flag), bool) and schema.pop(flag) and bound in schema:
            schema[flag] = schema.pop(bound)
    return schema


def _rewritten(schema: Schema, change: Callable[[Schema], Schema]) -> Schema:
    """Apply `change` to the schema and to every schema within it."""

    def visit(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(visit, value))
        return _rewritten(value, change) if isinstance(value, dict) else value

    changed = dict(change(schema))
    for key, value in changed.items():
        if key in _SUBSCHEMAS:
            changed[key] = visit(value)
        elif key in _NAMED_SUBSCHEMAS and isinstance(value, dict):
            changed[key] = {name: visit(inner) for name, inner in value.items()}
    return changed


def _branches(schema: Schema, key: str) -> list[Schema]:
    listed = schema.get(key)
    branches = listed if isinstance(listed, list) else []
    return [_resolved(branch, schema) for branch in branches if isinstance(branch, dict)]


def _resolved(branch: Schema, root: Schema) -> Schema:
    """Follow a `$ref` within the same schema."""
    start, *steps = str(branch.get("$ref")).split("/")
    target: Any = root if start == "#" else None
    for step in steps:
        target = target.get(step) if isinstance(target, dict) else None
    return target | branch if isinstance(target, dict) else branch


def _properties(schema: Schema) -> Schema:
    found = schema.get("properties")
    return found if isinstance(found, dict) else {}


def _required(schema: Schema) -> list[str]:
    found = schema.get("required")
    return [name for name in found if isinstance(name, str)] if isinstance(found, list) else []
