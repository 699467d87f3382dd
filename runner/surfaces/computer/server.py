"""The guarded tool as an MCP server on standard input and output."""

import base64
from importlib.metadata import version
from typing import Any

import anyio
from mcp import types
from mcp.server import Server
from mcp.server.stdio import stdio_server

from runner.errors import EvalrunError
from runner.surfaces.base import Result, Surface


async def serve(surface: Surface) -> None:
    one_at_a_time = anyio.Lock()

    async def list_tools(_context: Any, _params: Any) -> types.ListToolsResult:
        tools = [
            types.Tool(name=tool.name, description=tool.description, input_schema=tool.schema)
            for tool in await surface.tools()
        ]
        return types.ListToolsResult(tools=tools)

    async def call_tool(_context: Any, params: types.CallToolRequestParams) -> types.CallToolResult:
        async with one_at_a_time:
            try:
                return _to_mcp_result(await surface.call(params.name, params.arguments or {}))
            except EvalrunError as error:
                return _to_mcp_result(Result.error(str(error)))

    server = Server(
        "computer",
        version=version("evalrun-skills"),
        instructions=surface.guidance,
        on_list_tools=list_tools,
        on_call_tool=call_tool,
    )
    async with stdio_server() as (incoming, outgoing):
        await server.run(incoming, outgoing, server.create_initialization_options())


def _to_mcp_result(result: Result) -> types.CallToolResult:
    """Convert a result, omitting structured content: Claude Code would show it instead of text."""
    text = "\n".join([result.text, *(note.message for note in result.notes)])
    images = (
        types.ImageContent(data=base64.b64encode(image.data).decode(), mime_type=image.media_type)
        for image in result.images
    )
    content: list[types.ContentBlock] = [types.TextContent(text=text), *images]
    return types.CallToolResult(content=content, is_error=result.is_error)
