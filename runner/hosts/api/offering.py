"""A surface's tools, in a form that every model API accepts."""

import re
from collections.abc import Collection, Sequence
from itertools import count
from typing import Any

from runner.surfaces.base import Tool

_LONGEST_NAME = 64
_COMBINATORS = ("allOf", "anyOf", "oneOf")


def respelled(name: str) -> str:
    return re.sub(r"[^a-zA-Z0-9_-]", "_", name)[:_LONGEST_NAME] or "tool"


def by_api_name(tools: Sequence[Tool], reserved: Collection[str] = ()) -> dict[str, Tool]:
    """A name that is acceptable stays as it is, and no other is respelled into it."""
    distinct = {tool.name: tool for tool in tools}
    kept = {name for name in distinct if name == respelled(name) and name not in reserved}
    taken = {*kept, *reserved}
    named = {}
    for name, tool in distinct.items():
        free = name if name in kept else _free_name(respelled(name), taken)
        taken.add(free)
        named[free] = tool
    return named


def _free_name(name: str, taken: set[str]) -> str:
    numbered = (f"{name[: _LONGEST_NAME - len(str(n)) - 1]}_{n}" for n in count(2))
    return next(other for other in numbered if other not in taken) if name in taken else name


def offered(name: str, tool: Tool) -> Tool:
    """The APIs want a plain object at the top. Calls are still checked against the real schema."""
    schema = {key: value for key, value in tool.schema.items() if key not in _COMBINATORS}
    properties: dict[str, Any] = {}
    for key in _COMBINATORS:
        branches = tool.schema.get(key)
        for branch in branches if isinstance(branches, list) else ():
            properties |= _properties(branch)
    schema |= {"type": "object", "properties": properties | _properties(schema)}
    return Tool(name, tool.description, schema)


def _properties(schema: object) -> dict[str, Any]:
    found = schema.get("properties") if isinstance(schema, dict) else None
    return found if isinstance(found, dict) else {}
