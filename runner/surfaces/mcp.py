"""A user's MCP server as a surface, over stdio or HTTP."""

import json
import logging
import tempfile
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TextIO, cast

import httpx2
from anyio import to_thread
from mcp import Client, MCPError, StdioServerParameters, stdio_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.exceptions import ConnectionClosedError, RequestTimeoutError, SessionNotFoundError

from runner.auth.network import client_options
from runner.auth.redaction import Redactor
from runner.errors import EvalrunError, FailureKind, TrialError
from runner.suite.model import McpServer
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.content import read_block, result_of
from runner.surfaces.validation import argument_error
from runner.text import one_line
from runner.trace import Note

Json = dict[str, Any]

MAX_DESCRIPTION = 4096
MAX_ERROR = 10_000
MAX_RESULT = 50_000
"""In characters. A longer result is saved, and the model sees only its start."""
MAX_PREVIEWED = 100_000
"""Above this size, the model gets no preview of the result."""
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
REQUEST_TIMEOUT_S = 60
"""The timeout of the handshake and the tool list. A call is limited only by its trial."""
_UNLIMITED_S = 1e9
_KEPT_LOG = 2**20
_MCP_ERROR_STATUSES = (400, 404, 500)
"""The HTTP statuses with which a server sends MCP's own errors."""
_LOST = (ConnectionClosedError, RequestTimeoutError, SessionNotFoundError)

# Left without a handler, the library prints a traceback for each stray line from a server.
for _name in ("mcp", "client"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


def shortened(description: str) -> str:
    """Truncate a tool's description or a server's instructions as Claude Code does."""
    is_long = len(description) > MAX_DESCRIPTION
    return f"{description[:MAX_DESCRIPTION]}… [truncated]" if is_long else description


@dataclass
class Presentation:
    """Shows the model one server's tools and results as Claude Code would. Checks are unaffected.

    A test compares these rules with what the pinned Claude Code sends for the same server.
    """

    server: str
    _limits: dict[str, int] = field(default_factory=dict)
    _saved: list[str] = field(default_factory=list)

    def tools(self, listed: Iterable[Json]) -> Iterator[Tool]:
        """Yield the tools that the model may see, from a list in wire format."""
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
        """Set what the model reads of `result`, which was parsed from the raw `reply`."""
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
        if fault := argument_error(READ_SAVED, arguments):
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


@dataclass
class _ServerDiagnostics:
    """Collects stderr, HTTP statuses and stray output, which often explain a server's failure."""

    stderr: TextIO
    http_status: int | None = None
    http_failed: bool = False
    """Whether the last request failed in HTTP, rather than with an error of the protocol."""
    notes: list[Note] = field(default_factory=list)

    async def on_message(self, message: object) -> None:
        if isinstance(message, Exception) and not self.notes:
            text = "The server sent something that is not MCP. Over stdio, it must log to stderr."
            self.notes.append(Note(source="server", message=text))

    async def on_response(self, response: httpx2.Response) -> None:
        if response.request.method == "POST":
            self.http_status = response.status_code if response.is_error else None
            is_json = "json" in response.headers.get("content-type", "")
            self.http_failed = response.is_error and not (
                is_json and self.http_status in _MCP_ERROR_STATUSES
            )

    def log(self) -> bytes:
        path = Path(self.stderr.name)
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _KEPT_LOG, 0))
            return file.read()

    def failure(self, error: BaseException, doing: str) -> TrialError:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        cause = one_line(str(error) or type(error).__name__, 300).rstrip(".")
        cause += f" (HTTP {self.http_status})" if self.http_status else ""
        message = f"The MCP server failed {doing}: {cause}."
        if last := self.log().decode(errors="replace").strip().splitlines()[-1:]:
            message += f" Its last words, in server.log: {one_line(last[0], 300)}"
        fix = "Send its token with --header." if self.http_status in (401, 403) else ""
        return TrialError(FailureKind.SURFACE_FAILED, message, fix=fix)


class McpSurface(Surface):
    def __init__(self, client: Client, diagnostics: _ServerDiagnostics, *, verbatim: bool) -> None:
        """Unless `verbatim`, the model is shown what Claude Code would show it."""
        self._client = client
        self._diagnostics = diagnostics
        name = client.server_info.name if client.server_info else "the server"
        self._presentation = None if verbatim else Presentation(name)
        instructions = client.instructions or ""
        self.guidance = instructions if verbatim else shortened(instructions)

    @property
    def version(self) -> str:
        info = self._client.server_info
        name = f"{info.name} {info.version}".strip() if info else "unnamed"
        return one_line(f"{name} (MCP {self._client.protocol_version})")

    async def tools(self) -> Sequence[Tool]:
        tools: list[dict[str, Any]] = []
        cursors: list[str | None] = [None]
        while True:
            try:
                page = await self._client.list_tools(cursor=cursors[-1])
            except (MCPError, ValueError) as error:
                raise self._diagnostics.failure(error, "to list its tools") from error
            tools += [tool.model_dump(by_alias=True) for tool in page.tools]
            if not page.next_cursor:
                break
            if page.next_cursor in cursors:
                message = "The MCP server's tool list never ends: it repeats a cursor."
                raise TrialError(FailureKind.SURFACE_FAILED, message)
            cursors.append(page.next_cursor)
        if not tools:
            raise TrialError(FailureKind.NO_TOOLS, "The MCP server lists no tools.")
        if self._presentation:
            return list(self._presentation.tools(tools))
        return [Tool(t["name"], t["description"] or "", t["inputSchema"]) for t in tools]

    async def call(self, name: str, arguments: dict[str, Any]) -> Result:
        """Call a tool with unchecked arguments: how the server treats bad ones is tested too."""
        if self._presentation and self._presentation.reads_saved(name):
            return self._presentation.read_saved(arguments)
        try:
            sent = await self._client.call_tool(name, arguments, read_timeout_seconds=_UNLIMITED_S)
            reply = sent.model_dump(mode="json", by_alias=True)
        except (MCPError, RuntimeError, ValueError) as error:
            if isinstance(error, _LOST) or self._diagnostics.http_failed:
                raise self._diagnostics.failure(error, f"in a call to {name}") from error
            reply = {"isError": True, "content": [{"type": "text", "text": str(error)}]}
        result = await to_thread.run_sync(result_of, reply)  # Scaling an image takes a while.
        result = replace(result, notes=tuple(self._diagnostics.notes))
        return self._presentation.present(name, reply, result) if self._presentation else result


@asynccontextmanager
async def connect(
    server: McpServer, cwd: Path, log: Path, redactor: Redactor, *, verbatim: bool
) -> AsyncIterator[McpSurface]:
    """Start the server's process or open an HTTP session. Its stderr is saved to `log`."""
    with tempfile.NamedTemporaryFile("a", prefix="evalrun-mcp-", encoding="utf-8") as stderr:
        diagnostics, doing = (
            _ServerDiagnostics(cast(TextIO, stderr)),
            "to start" if server.command else "to connect",
        )
        try:
            async with AsyncExitStack() as stack:
                client = Client(
                    await _transport(server, cwd, diagnostics, stack),
                    read_timeout_seconds=REQUEST_TIMEOUT_S,
                    message_handler=diagnostics.on_message,
                    cache=None,
                )
                await stack.enter_async_context(client)
                doing = "during the trial"
                yield McpSurface(client, diagnostics, verbatim=verbatim)
        except Exception as error:
            if BaseExceptionGroup("", [error]).subgroup(EvalrunError):
                raise
            raise diagnostics.failure(error, doing) from error
        finally:
            if written := diagnostics.log():
                log.write_bytes(redactor.data(written))


async def _transport(
    server: McpServer, cwd: Path, diagnostics: _ServerDiagnostics, stack: AsyncExitStack
) -> Any:
    if server.command:
        process = StdioServerParameters(
            command=server.command, args=list(server.args), env=server.env, cwd=cwd
        )
        return stdio_client(process, errlog=diagnostics.stderr)
    http = httpx2.AsyncClient(
        headers=server.headers,
        timeout=httpx2.Timeout(None, connect=10),
        event_hooks={"response": [diagnostics.on_response]},
        **client_options(server.url or ""),
    )
    await stack.enter_async_context(http)
    return streamable_http_client(
        server.url or "", http_client=http, keep_open_on_network_error=True
    )
