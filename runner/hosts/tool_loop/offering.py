"""A surface's tools, in a form that every model API accepts."""

import re
from collections.abc import Collection, Sequence
from itertools import count

from runner.hosts.tool_loop.tool_schemas import as_plain_object
from runner.surfaces.base import Tool

_LONGEST_NAME = 64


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
    schema, constraint = as_plain_object(tool.schema)
    return Tool(
        name, f"{constraint}\n\n{tool.description}" if constraint else tool.description, schema
    )
