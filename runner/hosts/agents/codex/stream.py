"""Turns the items of `codex exec --json` into a trace's events."""

import shlex
from collections.abc import Iterator
from contextlib import suppress

from runner.hosts.lenient_json import Json, content_text, mapping, mappings, text
from runner.hosts.sandboxed.trace_builder import TraceBuilder


class ItemReader:
    """Reads one process's items. Their ids start again in each, so `turn` sets them apart."""

    def __init__(self, builder: TraceBuilder, turn: int) -> None:
        self._builder = builder
        self._turn = turn
        self._started: set[str] = set()

    def add(self, item: Json, *, completed: bool) -> None:
        if item.get("type") == "agent_message" and completed:
            self._builder.add_message(text(item.get("text")))
        for number, (tool, params) in enumerate(_calls(item)):
            call_id = f"{self._turn}-{text(item.get('id'))}-{number}"
            if call_id not in self._started:
                self._started.add(call_id)
                self._builder.add_call(call_id, tool, params)
            if completed:
                failed = item.get("status") in ("failed", "declined")
                self._builder.add_result(call_id, _output(item), failed=failed)


def _calls(item: Json) -> Iterator[tuple[str, Json]]:
    match item.get("type"):
        case "command_execution":
            yield "Bash", {"command": _without_shell(text(item.get("command")))}
        case "file_change":
            for change in mappings(item.get("changes")):
                tool = "Write" if change.get("kind") == "add" else "Edit"
                yield tool, {"file_path": text(change.get("path"))}
        case "mcp_tool_call":
            name = f"mcp__{text(item.get('server'))}__{text(item.get('tool'))}"
            yield name, mapping(item.get("arguments"))
        case "web_search":
            yield "WebSearch", {"query": text(item.get("query"))}
        case "collab_tool_call":
            yield text(item.get("tool")), {"prompt": text(item.get("prompt"))}


def _without_shell(command: str) -> str:
    """Return the model's own command, which Codex reports as `/bin/bash -lc '...'`."""
    with suppress(ValueError):
        match shlex.split(command):
            case [_, "-lc" | "-c", script]:
                return script
    return command


def _output(item: Json) -> str:
    return (
        text(item.get("aggregated_output"))
        or content_text(mapping(item.get("result")).get("content"))
        or text(mapping(item.get("error")).get("message"))
    )
