"""Puts a case's mocked MCP tools into a sandbox, as servers that any agent can start."""

from itertools import groupby
from pathlib import Path

import orjson

from runner.hosts.sandboxed import mock_mcp_server
from runner.sandbox.base import File, Sandbox
from runner.suite.model import Case, McpServer


def mock_servers(case: Case, sandbox: Sandbox) -> dict[str, McpServer]:
    servers = {}
    mocks = sorted(case.mocks, key=lambda mock: mock.server)
    for number, (name, tools) in enumerate(groupby(mocks, key=lambda mock: mock.server)):
        script = File("mock_server.py", Path(mock_mcp_server.__file__))
        listing = File(f"mocks-{number}.json", orjson.dumps([it.model_dump() for it in tools]))
        sandbox.write(sandbox.private, [script, listing])
        paths = (f"{sandbox.private}/{file.path}" for file in (script, listing))
        servers[name] = McpServer(command=sandbox.python, args=("-I", *paths))
    return servers
