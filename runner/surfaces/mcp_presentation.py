"""Showing a model an MCP server's tools and results as Claude Code shows them.

A test runs the pinned Claude Code on the same server, and holds these rules to what it sends.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from runner.surfaces.base import Result, Tool
from runner.surfaces.content import read_block
from runner.surfaces.validation import complaint
from runner.trace import Note

Json = dict[str, Any]

MAX_DESCRIPTION = 4096
MAX_ERROR = 10_000
MAX_RESULT = 50_000
"""In characters. A longer result is saved, and the model sees only its start."""
MAX_PREVIEWED = 100_000
"""Past this, it is told only that the result is too large."""
PREVIEW = 2000
_OWN_LIMIT, _MAX_OWN_LIMIT = "anthropic/maxResultSizeChars", 500_000

READ_SAVED = Tool(
    "read_saved_result",
    f"Read up to {MAX_RESULT:,} characters of a tool result that was too large to show.",
    {
        "type": "object",
        "properties": {
            "number": {"type": "integer", "minimum": 1, "description": "The saved result."},
            "offset": {"type": "integer", "minimum": 0, "description": "In characters."},
        },
        "required": ["number"],
    },
)
"""Stands in for the file tools with which Claude Code's model reads such a result."""


def shortened(description: str) -> str:
    """A tool's description or a server's instructions."""
    is_long = len(description) > MAX_DESCRIPTION
    return f"{description[:MAX_DESCRIPTION]}… [truncated]" if is_long else description


@dataclass
class Presentation:
    """For one connection. It changes only what the model reads, never what checks see."""

    server: str
    _limits: dict[str, int] = field(default_factory=dict)
    _saved: list[str] = field(default_factory=list)

    def tools(self, listed: Iterable[Json]) -> Iterator[Tool]:
        """`listed` is as it came on the wire."""
        for tool in listed:
            match tool.get("_meta"):
                case {"ui": {"visibility": list(audience)}} if "model" not in audience:
                    continue
                case dict(meta) if isinstance(limit := meta.get(_OWN_LIMIT), int) and limit > 0:
                    self._limits[tool["name"]] = min(limit, _MAX_OWN_LIMIT)
            yield Tool(tool["name"], shortened(tool["description"] or ""), tool["inputSchema"])
        if self._saved:
            yield READ_SAVED

    def present(self, tool: str, reply: Json, result: Result) -> Result:
        """`result` was read from `reply`, which is as it came on the wire."""
        if result.is_error:
            return replace(result, for_model=_without_middle(result.text or "Unknown error"))
        text = self._text(reply) or f"({tool} completed with no output)"
        if len(text) <= self._limits.get(tool, MAX_RESULT):
            return replace(result, for_model=text)
        self._saved.append(text)
        size = f"{len(text):,} characters"
        where = f"It is saved as number {len(self._saved)}: read it with {READ_SAVED.name}."
        if len(text) > MAX_PREVIEWED:
            shown = f"Error: the result ({size}) exceeds the maximum allowed. {where}"
        else:
            shown = f"The result is too large ({size}). {where} It starts:\n{text[:PREVIEW]}"
        message = f"{tool} returned {size}, which is more than Claude Code shows a model at once."
        note = Note(source="mcp_tool", message=message)
        return replace(result, for_model=shown, notes=(*result.notes, note))

    def reads_saved(self, tool: str) -> bool:
        return bool(self._saved) and tool == READ_SAVED.name

    def read_saved(self, arguments: Json) -> Result:
        if fault := complaint(READ_SAVED, arguments):
            return Result.undelivered(fault)
        number, start = int(arguments["number"]), int(arguments.get("offset", 0))
        if number > len(self._saved):
            return Result.undelivered(f"The last saved result is number {len(self._saved)}.")
        text, end = self._saved[number - 1], start + MAX_RESULT
        more = f"[It goes on at offset {end}, of {len(text)}.]" if end < len(text) else None
        return Result(text[start:end], for_model=text[start:end], remark=more)

    def _text(self, reply: Json) -> str:
        """Structured content takes the place of the text blocks."""
        blocks, structured = reply.get("content") or [], reply.get("structuredContent")
        if structured is None:
            return "\n".join(map(self._block, blocks))
        as_json = json.dumps(structured, ensure_ascii=False, separators=(",", ":"))
        return "\n".join([*(self._block(b) for b in blocks if b["type"] != "text"), as_json])

    def _block(self, block: Json) -> str:
        match block:
            case {"type": "resource_link", "name": name, "uri": uri}:
                about = f" ({block['description']})" if block.get("description") else ""
                return f"[Resource link: {name}] {uri}{about}"
            case {"resource": {"uri": uri}}:
                return f"[Resource from {self.server} at {uri}] {read_block(block)[0]}"
        return read_block(block)[0]


def _without_middle(error: str) -> str:
    if (excess := len(error) - MAX_ERROR) <= 0:
        return error
    half = MAX_ERROR // 2
    return f"{error[:half]}\n\n... [{excess} characters truncated] ...\n\n{error[-half:]}"
