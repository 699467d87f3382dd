"""The cua-driver process, spoken to over MCP."""

import asyncio
import os
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, NamedTuple

import anyio
from mcp import Client, MCPError, StdioServerParameters, stdio_client, types

from runner.errors import FailureKind, TrialError, UnavailableError
from runner.extras import install_fix
from runner.surfaces.computer.backend import ActionError, NeedsForeground
from runner.text import one_line

QUIET = {
    "DO_NOT_TRACK": "1",
    "CUA_DRIVER_RS_TELEMETRY_ENABLED": "false",
    "CUA_DRIVER_RS_UPDATE_CHECK": "false",
}
_TIMEOUT_S = 120
# Without these there is no capture, no click by number, or no promise to stay in the background.
_ESSENTIAL = {
    "list_windows": (),
    "get_window_state": ("pid", "window_id"),
    "click": ("element_token", "delivery_mode"),
    "type_text": ("element_token", "delivery_mode"),
}
_REFUSALS = {
    "element_bounds_unavailable": "Nothing was done: the element is out of view, or covered.",
    "foreground_unavailable": (
        "Nothing was done: the window cannot take the focus. A dialog or menu may be in front of "
        "it. Capture again."
    ),
    "point_outside_window": "Nothing was done: the point is outside the window. Capture again.",
    "stale_element_token": "Nothing was done: the window has changed. Capture again.",
    "target_occluded": "Nothing was done: another app's window covers that point.",
}


def pinned_version() -> str | None:
    try:
        return version("cua-driver")
    except PackageNotFoundError:
        return None


def find_driver(chosen: Path | None = None) -> Path:
    """Return the path of the driver that the user chose, or else of the pinned one."""
    if chosen is not None:
        if found := shutil.which(chosen.absolute()):
            return Path(found)
        raise UnavailableError(
            f"--driver {chosen} is not a program that can be run.",
            fix="Give the path of the `cua-driver` executable.",
        )
    # Importing the package would load its native library, which nothing here uses.
    spec = find_spec("cua_driver")
    binary = Path(spec.origin).parent / "bin" / "cua-driver" if spec and spec.origin else None
    if binary and os.access(binary, os.X_OK):
        return binary
    raise UnavailableError("cua-driver is not installed.", fix=install_fix("computer"))


class DriverRestarted(ActionError):
    """The driver ended during a call, which it may have carried out. A new one has taken over."""


class _Process(NamedTuple):
    client: Client
    tools: list[types.Tool]
    log: IO[str]


class CuaDriver:
    """An MCP client for cua-driver, which restarts the process after an Xlib crash."""

    def __init__(self, process: _Process, start_another: Callable[[], Awaitable[_Process]]) -> None:
        self._process, self._start_another = process, start_another
        self._takes = {
            tool.name: {*tool.input_schema.get("properties", ())} for tool in process.tools
        }
        server = process.client.server_info
        self.version = server.version if server else "unknown"
        if lacking := [name for name, needs in _ESSENTIAL.items() if not self.has(name, *needs)]:
            raise _failed(
                f"cua-driver {self.version} lacks {', '.join(lacking)} as evalrun calls them.",
                fix="Drop --driver, to use the pinned version.",
            )

    def has(self, tool: str, *arguments: str) -> bool:
        return tool in self._takes and self._takes[tool] >= {*arguments}

    async def call(
        self, tool: str, arguments: dict[str, Any], hints: dict[str, Any] | None = None
    ) -> types.CallToolResult:
        """Call a tool. `hints` are optional arguments, dropped if this build lacks them."""
        if not self.has(tool, *arguments):
            wanted = f"{tool}({', '.join(arguments)})"
            raise ActionError(f"This cua-driver has no {wanted}. Try another way.")
        known = {name: value for name, value in (hints or {}).items() if self.has(tool, name)}
        try:
            result = await self._process.client.call_tool(
                tool, arguments | known, read_timeout_seconds=_TIMEOUT_S
            )
        except MCPError as error:
            detail = _stderr_tail(self._process.log)
            # Xlib ends a program that asks about a window just as it closes, such as a menu.
            if "BadWindow" in detail:
                self._process = await self._start_another()
                raise DriverRestarted("The window changed meanwhile. Capture again.") from error
            message = f"cua-driver did not answer {tool}: {error}. {detail}"
            raise _failed(message.strip()) from error
        if not result.is_error:
            return result
        details = result.structured_content or {}
        code = (details.get("refusal") or details).get("code")
        if code == "background_unavailable":
            raise NeedsForeground("this desktop cannot take it in the background")
        detail = next((block.text for block in result.content if block.type == "text"), "")
        raise ActionError(_REFUSALS.get(str(code)) or _in_agents_terms(detail))


@asynccontextmanager
async def start_driver(binary: Path, env: Mapping[str, str]) -> AsyncIterator[CuaDriver]:
    finished, holders = anyio.Event(), []

    async def hold(started: asyncio.Future[_Process]) -> None:
        try:
            async with _running(binary, env) as process:
                started.set_result(process)
                await finished.wait()
        except TrialError as error:
            started.set_exception(error)

    async def start_another() -> _Process:
        # In a task of its own, since a client must be closed by the task that opened it.
        started: asyncio.Future[_Process] = asyncio.Future()
        holders.append(asyncio.create_task(hold(started)))
        return await asyncio.shield(started)

    try:
        async with _running(binary, env) as first:
            yield CuaDriver(first, start_another)
    finally:
        finished.set()
        with anyio.CancelScope(shield=True):
            await asyncio.gather(*holders, return_exceptions=True)


@asynccontextmanager
async def _running(binary: Path, env: Mapping[str, str]) -> AsyncIterator[_Process]:
    # With --direct there is no daemon, and on macOS the permissions are the terminal's.
    # The overlay is a drawn pointer, which would cover what was just clicked in screenshots.
    arguments = ["mcp", "--direct", "--no-overlay"]
    command = StdioServerParameters(command=str(binary), args=arguments, env={**env, **QUIET})
    # Closed by hand, since `async with` would wrap the block's exceptions in groups.
    stack = AsyncExitStack()
    try:
        log = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))  # noqa: SIM115
        try:
            transport = stdio_client(command, errlog=log)
            client = Client(transport, read_timeout_seconds=_TIMEOUT_S)
            await stack.enter_async_context(client)
            tools = (await client.list_tools()).tools
        except (ExceptionGroup, MCPError, OSError, anyio.BrokenResourceError) as error:
            detail = _stderr_tail(log) or (error if isinstance(error, OSError) else "")
            raise _failed(f"{binary} did not start as an MCP server. {detail}".strip()) from error
        yield _Process(client, tools, log)
    finally:
        await stack.aclose()


def _in_agents_terms(message: str) -> str:
    """Leave out the advice that names the driver's tools and arguments, which the agent lacks."""
    sentences = re.split(r"(?<=[.;])\s+", message)
    kept = (sentence for sentence in sentences if not re.search("[a-z]_[a-z]", sentence))
    reason = one_line(" ".join(kept), 400).rstrip(".;") or "it refused the request"
    return f"The driver could not do that: {reason}. Capture again, or try another way."


def _stderr_tail(log: IO[str]) -> str:
    """The end of the driver's standard error, without its warnings about the unused overlay."""
    log.seek(0)
    return "".join(line for line in log if "::overlay" not in line)[-400:].strip()


def _failed(message: str, fix: str = "Run `evalrun doctor`.") -> TrialError:
    return TrialError(FailureKind.SURFACE_FAILED, message, fix=fix)
