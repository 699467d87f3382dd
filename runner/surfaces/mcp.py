"""A user's MCP server, over stdio or HTTP."""

import logging
import tempfile
from collections.abc import AsyncIterator, Sequence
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
from runner.surfaces.content import result_of
from runner.surfaces.mcp_presentation import Presentation, shortened
from runner.text import one_line
from runner.trace import Note

ANSWER_S = 60
"""For the handshake and the tool list. A call has as long as its trial."""
_UNLIMITED_S = 1e9
_KEPT_LOG = 2**20
_OF_MCP = (400, 404, 500)
"""The statuses under which a server sends the protocol's own errors."""
_LOST = (ConnectionClosedError, RequestTimeoutError, SessionNotFoundError)

# Left without a handler, the library prints a traceback for each stray line from a server.
for _name in ("mcp", "client"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


@dataclass
class _Signs:
    """What a server gives away outside the protocol, which often explains its failure."""

    stderr: TextIO
    http_status: int | None = None
    turned_away: bool = False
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
            self.turned_away = response.is_error and not (is_json and self.http_status in _OF_MCP)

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
    def __init__(self, client: Client, signs: _Signs, *, verbatim: bool) -> None:
        """Unless `verbatim`, the model is shown what Claude Code would show it."""
        self._client = client
        self._signs = signs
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
                raise self._signs.failure(error, "to list its tools") from error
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
        """Arguments go unchecked, since how the server treats bad ones is under test too."""
        if self._presentation and self._presentation.reads_saved(name):
            return self._presentation.read_saved(arguments)
        try:
            sent = await self._client.call_tool(name, arguments, read_timeout_seconds=_UNLIMITED_S)
            reply = sent.model_dump(mode="json", by_alias=True)
        except (MCPError, RuntimeError, ValueError) as error:
            if isinstance(error, _LOST) or self._signs.turned_away:
                raise self._signs.failure(error, f"in a call to {name}") from error
            reply = {"isError": True, "content": [{"type": "text", "text": str(error)}]}
        result = await to_thread.run_sync(result_of, reply)  # Scaling an image takes a while.
        result = replace(result, notes=tuple(self._signs.notes))
        return self._presentation.present(name, reply, result) if self._presentation else result


@asynccontextmanager
async def connect(
    server: McpServer, cwd: Path, log: Path, redactor: Redactor, *, verbatim: bool
) -> AsyncIterator[McpSurface]:
    """A new process or a new session. What the process writes to stderr ends up in `log`."""
    with tempfile.NamedTemporaryFile("a", prefix="evalrun-mcp-", encoding="utf-8") as stderr:
        signs, doing = _Signs(cast(TextIO, stderr)), "to start" if server.command else "to connect"
        try:
            async with AsyncExitStack() as stack:
                client = Client(
                    await _transport(server, cwd, signs, stack),
                    read_timeout_seconds=ANSWER_S,
                    message_handler=signs.on_message,
                    cache=None,
                )
                await stack.enter_async_context(client)
                doing = "during the trial"
                yield McpSurface(client, signs, verbatim=verbatim)
        except Exception as error:
            if BaseExceptionGroup("", [error]).subgroup(EvalrunError):
                raise
            raise signs.failure(error, doing) from error
        finally:
            if written := signs.log():
                log.write_bytes(redactor.data(written))


async def _transport(server: McpServer, cwd: Path, signs: _Signs, stack: AsyncExitStack) -> Any:
    if server.command:
        process = StdioServerParameters(
            command=server.command, args=list(server.args), env=server.env, cwd=cwd
        )
        return stdio_client(process, errlog=signs.stderr)
    http = httpx2.AsyncClient(
        headers=server.headers,
        timeout=httpx2.Timeout(None, connect=10),
        event_hooks={"response": [signs.on_response]},
        **client_options(server.url or ""),
    )
    await stack.enter_async_context(http)
    return streamable_http_client(
        server.url or "", http_client=http, keep_open_on_network_error=True
    )
