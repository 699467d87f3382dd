"""The host behind `evalrun mcp`."""

import os
import re
import shlex
import shutil
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, asynccontextmanager
from pathlib import Path

from runner.auth.endpoint import is_http_url
from runner.auth.redaction import MARK, Redactor
from runner.errors import UsageError
from runner.hosts.base import Host, RunContext
from runner.hosts.tool_loop.host import open_loop_host
from runner.hosts.tool_loop.options import LOOP_FEATURES, LoopOptions, Surfaces
from runner.suite.model import Kind, McpServer
from runner.surfaces.addresses import SECRET_NAME, secrets_in, without_secrets
from runner.surfaces.base import Surface
from runner.trial import Trial

_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_HEADER = re.compile(r"[\w!#$%&'*+.^`|~-]+: ([!-~]+( +[!-~]+)*)?", re.ASCII)


class McpOptions(LoopOptions):
    name = "mcp"
    kinds = frozenset({Kind.MCP_DIRECT, Kind.MCP_HOST})
    supports = LOOP_FEATURES | {"env"}

    server: str | None = None
    """A command line or a URL that overrides the suite's server."""
    env: dict[str, str] = {}
    headers: dict[str, str] = {}
    cwd: Path | None = None


def open_host(options: McpOptions, context: RunContext) -> AbstractContextManager[Host]:
    return open_loop_host(options, context, _open_surfaces(options, context))


@asynccontextmanager
async def _open_surfaces(options: McpOptions, context: RunContext) -> AsyncIterator[Surfaces]:
    cwd = (options.cwd or (Path.cwd() if options.server else context.suite.folder)).resolve()
    written, redactor = _written(options, context), context.redactor
    servers = {
        case.id: _expanded(written.replace(env=written.env | case.env), redactor)
        for case in context.suite.cases
    }
    for server in servers.values():
        _check(server, cwd)
        redactor.add(*secrets_in(server.url or ""))
    if written.command:
        line = redactor.text(shlex.join([written.command, *written.args]))
        context.notice(f"Each trial runs this on your machine, in {cwd}: {line}")

    from runner.surfaces.mcp import connect

    details: dict[str, str] = {}

    @asynccontextmanager
    async def open_server(trial: Trial, folder: Path) -> AsyncIterator[Surface]:
        server, log = servers[trial.case.id], folder / "server.log"
        async with connect(server, cwd, log, redactor, verbatim=options.verbatim) as surface:
            details["server"] = surface.version
            yield surface

    yield Surfaces(open_server, details)


def _written(options: McpOptions, context: RunContext) -> McpServer:
    server = _parsed(options.server) if options.server else context.suite.server
    if server is None:
        raise UsageError(
            f"{context.suite.path} names no MCP server.",
            fix="Pass --server with its command or URL, or add `server` to the suite.",
        )
    return server.replace(env=server.env | options.env, headers=server.headers | options.headers)


def _parsed(text: str) -> McpServer:
    if re.match(r"\w+://", text):
        return McpServer(url=text)
    try:
        command, *args = shlex.split(text)
    except ValueError as error:
        fix = "Give a command line, with every quote closed, or a URL."
        raise UsageError("--server cannot be read.", fix=fix) from error
    return McpServer(command=command, args=tuple(args))


def _expanded(server: McpServer, redactor: Redactor) -> McpServer:
    """Expand `${NAME}` and `${NAME:-default}` as in .mcp.json. Secrets go to the redactor."""

    def value_of(found: re.Match[str]) -> str:
        if (value := os.environ.get(found[1], found[2])) is None:
            message = f"The MCP server's settings use {found[0]}, which is not set."
            raise UsageError(message, fix=f"Set {found[1]}.")
        if SECRET_NAME.search(found[1]):
            redactor.add(value)
        return value

    def fill(text: str, name: str = "") -> str:
        if MARK in text:
            fix = "Start a new run, and give the secret as '${NAME}'."
            raise UsageError("A secret of the MCP server was not stored with this run.", fix=fix)
        text = _VARIABLE.sub(value_of, text)
        if SECRET_NAME.search(name):
            redactor.add(text.rpartition(" ")[2])  # Past a scheme, such as Bearer.
        return text

    return McpServer(
        command=server.command and fill(server.command),
        args=tuple(map(fill, server.args)),
        url=server.url and fill(server.url),
        env={name: fill(value, name) for name, value in server.env.items()},
        headers={name: fill(value, name).strip() for name, value in server.headers.items()},
    )


def _check(server: McpServer, cwd: Path) -> None:
    if server.command:
        program = str(cwd / server.command) if "/" in server.command else server.command
        if not shutil.which(program, path=server.env.get("PATH")):
            fix = f"Install it, or give its path from {cwd}."
            raise UsageError(f"The MCP server {server.command!r} is not a program here.", fix=fix)
        if server.headers:
            raise UsageError("A server over stdio takes no headers.", fix="Use --env.")
    elif not is_http_url(server.url or ""):
        fix = "Give one such as http://localhost:8000/mcp."
        raise UsageError("The MCP server's URL is not an http:// or https:// address.", fix=fix)
    elif server.env:
        message = f"{without_secrets(server.url or '')} cannot be given environment variables."
        raise UsageError(message, fix="Use --header.")
    for name, value in server.headers.items():
        if not _HEADER.fullmatch(f"{name}: {value}"):
            raise UsageError(f"The header {name!r} cannot be sent.", fix="Use one line of ASCII.")
