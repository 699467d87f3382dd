"""The MCP servers of a trial. Claude Code is told to load these and no others."""

from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import orjson

from runner.hosts.claude_code import loose, mock_server
from runner.hosts.staging import plugin_dir
from runner.sandbox.base import File, Sandbox
from runner.suite.model import Kind, McpServer
from runner.suite.skill import Plugin
from runner.trial import Trial


@dataclass
class Servers:
    config: dict[str, Any] = field(default_factory=dict)
    required: set[str] = field(default_factory=set)
    """Those that the case itself names, and cannot be measured without."""


def stage_servers(trial: Trial, sandbox: Sandbox, python: str) -> Servers:
    servers = Servers(_declared_in(sandbox.read(".mcp.json")))
    # Mocks go by a server's short name; Claude Code would put the plugin's name before it.
    full_names: dict[str, str] = {}
    for plugin in trial.arm.plugins if trial.case.kind is not Kind.TRIGGER else ():
        for name, server in _of_plugin(plugin, f"{sandbox.private}/{plugin_dir(plugin)}").items():
            full_names[name] = f"plugin_{plugin.name}_{name}"
            servers.config[full_names[name]] = server
    own = {name: _entry(server) for name, server in trial.case.mcp_servers.items()}
    mocks = sorted(trial.case.mocks, key=lambda mock: mock.server)
    for number, (name, tools) in enumerate(groupby(mocks, key=lambda mock: mock.server)):
        script, listing = "mock_server.py", f"mocks-{number}.json"
        described = orjson.dumps([tool.model_dump() for tool in tools])
        source = Path(mock_server.__file__)
        sandbox.write(sandbox.private, [File(script, source), File(listing, described)])
        paths = [f"{sandbox.private}/{file}" for file in (script, listing)]
        own[full_names.get(name, name)] = {"command": python, "args": ["-I", *paths]}
    return Servers(servers.config | own, set(own))


def _entry(server: McpServer) -> dict[str, Any]:
    if server.url:
        return {"type": "http", "url": server.url, "headers": server.headers}
    return {"command": server.command, "args": server.args, "env": server.env}


def _declared_in(data: bytes | None) -> dict[str, Any]:
    config = loose.parse_line(data or b"") or {}
    return loose.mapping(config.get("mcpServers", config))


def _of_plugin(plugin: Plugin, root: str) -> dict[str, Any]:
    def read(name: str) -> bytes:
        file = plugin.path / name
        data = file.read_bytes() if file.is_file() else b""
        return data.replace(b"${CLAUDE_PLUGIN_ROOT}", orjson.dumps(root)[1:-1])

    manifest = loose.parse_line(read(".claude-plugin/plugin.json")) or {}
    return _declared_in(read(".mcp.json")) | loose.mapping(manifest.get("mcpServers"))
