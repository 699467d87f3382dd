"""The MCP servers of a trial. Claude Code starts a plugin's own; evalrun declares the case's."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from runner.catalog.skill import Plugin
from runner.hosts import lenient_json
from runner.hosts.agents.claude_code.problems import Component, ComponentProblem
from runner.hosts.sandboxed.mcp_servers import mock_servers
from runner.sandbox.base import Sandbox
from runner.suite.model import McpServer
from runner.text import one_line
from runner.trace import Loaded
from runner.trial import Trial

_READ_LOG = 'cat "$HOME"/.cache/*/*/"$0"/* "$HOME"/Library/Caches/*/*/"$0"/* 2>/dev/null'


@dataclass
class McpServers:
    config: dict[str, Any] = field(default_factory=dict)
    required: set[str] = field(default_factory=set)
    """Those that the case itself names, and cannot be measured without."""
    of_plugins: list[str] | None = None
    """The names of the plugins' servers. None where no plugin's server is to start."""

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys((*self.config, *(self.of_plugins or ()))))


def stage_servers(trial: Trial, sandbox: Sandbox, *, of_plugins: bool) -> McpServers:
    # Mocks go by a server's short name. Under its full name, one takes the real server's place.
    full_names = {
        f"plugin:{plugin.name}:{name}": name
        for plugin in (trial.arm.plugins if of_plugins else ())
        for name in _names_in(plugin)
    }
    own = {name: _entry(server) for name, server in trial.case.mcp_servers.items()}
    for name, server in mock_servers(trial.case, sandbox).items():
        real = [full for full, short in full_names.items() if name in (short, _safe(full))]
        own |= dict.fromkeys(real or [name], _entry(server))
    config = _declared_in(sandbox.read(".mcp.json")) | own
    return McpServers(config, set(own), list(full_names) if of_plugins else None)


def declared_above(workspace: str) -> list[str]:
    """The servers in the folders above a workspace on this machine, which must not start."""
    return [name for up in Path(workspace).parents for name in _declared_at(up / ".mcp.json")]


def tool_prefix(server: str) -> str:
    return f"mcp__{_safe(server)}"


def server_problems(loaded: Loaded, sandbox: Sandbox) -> Iterator[ComponentProblem]:
    """Each server that did not connect, with the errors that Claude Code logged for it."""
    for name, status in loaded.mcp_servers.items():
        if status != "connected":
            log = "mcp-logs-" + re.sub(r"[^A-Za-z0-9]", "-", name)
            lines = sandbox.call(["sh", "-c", _READ_LOG, log], timeout=30).output.splitlines()
            entries = (lenient_json.parse_line(line.encode()) or {} for line in lines)
            errors = [lenient_json.text(entry.get("error")) for entry in entries]
            cause = _in_short(" ".join(dict.fromkeys(errors))) or status
            message = f"The MCP server {name} did not start: {cause}."
            yield ComponentProblem(Component.SERVER, message, name)


def _in_short(errors: str) -> str:
    """Drop stack frames and shorten, keeping both ends, as the cause may be at either."""
    line = one_line(re.sub(r"(?m)^\s+at .*$", "", errors), 16_000).rstrip(".")
    return line if len(line) <= 600 else f"{line[:250]} … {line[-350:]}"


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)


def _entry(server: McpServer) -> dict[str, Any]:
    if server.url:
        return {"type": "http", "url": server.url, "headers": server.headers}
    return {"command": server.command, "args": server.args, "env": server.env}


def _declared_in(data: bytes | None) -> dict[str, Any]:
    config = lenient_json.parse_line((data or b"").removeprefix(b"\xef\xbb\xbf")) or {}
    return lenient_json.mapping(config.get("mcpServers", config))


def _declared_at(file: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return _declared_in(file.read_bytes())
    return {}


def _names_in(plugin: Plugin) -> Iterator[str]:
    """Yield a plugin's server names, which mocks and permissions need before the servers start."""
    declared = plugin.manifest.get("mcpServers")
    for entry in (".mcp.json", *(declared if isinstance(declared, list) else [declared])):
        yield from (
            _declared_at(plugin.path / entry) if type(entry) is str else lenient_json.mapping(entry)
        )
