"""What Chat Completions and the Responses API have in common."""

import json
import uuid
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from runner.hosts.tool_loop.conversation import Message, ToolMessage, ToolRequest
from runner.hosts.tool_loop.tool_schemas import for_openai
from runner.hosts.tool_loop.values import well_formed
from runner.llm.model import Image
from runner.surfaces.base import Tool
from runner.text import one_line

Json = dict[str, Any]


def function_of(tool: Tool) -> Json:
    parameters = for_openai(tool.schema)
    return {"name": tool.name, "description": tool.description, "parameters": parameters}


def result_text(result: ToolMessage) -> str:
    """Neither API has a field that marks a result as an error."""
    return f"Error: {result.text}" if result.is_error else result.text


def with_images_apart(messages: Sequence[Message]) -> Iterator[Message | list[str | Image]]:
    """Follow each turn's results with their labelled images, to be sent as the user's message.

    Most servers take only text in a tool's result.
    """
    for _, run in groupby(messages, type):
        parts: list[str | Image] = []
        for message in run:
            yield message
            if isinstance(message, ToolMessage) and message.images:
                parts += [f"From the tool call {message.call_id}:", *message.images]
        if parts:
            yield parts


def parse_call(given_id: object, function: Json) -> ToolRequest:
    """Small servers leave out the id, or send the arguments as an object, or as nothing."""
    call_id, name = str(given_id or f"call_{uuid.uuid4().hex[:12]}"), str(function["name"])
    written = function.get("arguments") or {}
    try:
        arguments = json.loads(written) if isinstance(written, str) else written
    except (ValueError, RecursionError):
        arguments = None
    if isinstance(arguments, dict):
        return ToolRequest(call_id, name, well_formed(arguments))
    fault = f"The arguments must be a JSON object, and were: {one_line(str(written), 300)}"
    return ToolRequest(call_id, name, {}, fault)
