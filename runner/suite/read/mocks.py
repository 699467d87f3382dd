"""MCP tools with fixed replies: written in a suite, or as `mocks/<server>/<tool>.md` files."""

import re
from pathlib import Path
from typing import Any

from runner.errors import Problem
from runner.suite.model import MockTool
from runner.suite.read.keys import MOCK
from runner.suite.read.markdown import open_markdown, open_text, open_yaml
from runner.suite.read.node import Findings, Node
from runner.suite.read.surroundings import Surroundings, exists
from runner.suite.read.vocabulary import Fields

_FILE = re.compile(r"\{\{\s*file:(.*?)\}\}")
_PLAYED = "a mock that a model plays is not supported. Give each tool a fixed reply"


def read_mocks(node: Node, surroundings: Surroundings) -> tuple[MockTool, ...]:
    mocks: list[MockTool] = []
    for item in node.items():
        if item.is_mapping:
            fields = MOCK.read(item)
            names = {"server": fields["server"].text(), "name": fields["tool"].text()}
            mocks.append(
                MockTool(reply=fields["reply"].spelled_out(), **names, **_settings(fields))
            )
        elif folder := surroundings.need(item):
            found = mocks_in(folder, surroundings, item.file.findings)
            if not found:
                item.fail("holds no <server>/<tool>.md file")
            mocks += found
    return tuple(mocks)


def mocks_in(folder: Path, surroundings: Surroundings, findings: Findings) -> list[MockTool]:
    surroundings.sources.add(folder)
    mocks = []
    for path in sorted(folder.glob("[!.]*/*.md")):
        if path.name == "_server.md":
            findings.problems.append(Problem(path, _PLAYED))
        elif path.parent.name != "fixtures" and (opened := open_markdown(path, findings)):
            settings, body = opened
            listed = _listed_tools(path.with_name("_tools.json"), findings).get(path.stem, {})
            reply = _with_files(body, settings, surroundings)
            given = listed | _settings(MOCK.read(settings))
            mocks.append(MockTool(server=path.parent.name, name=path.stem, reply=reply, **given))
    return mocks


def _settings(fields: Fields) -> dict[str, Any]:
    if fields["type"].value not in (None, "fixed") or fields["abort_when"]:
        fields["type"].fail(_PLAYED)
    return fields.pick(
        description=Node.text, input_schema=Node.mapping, is_error=Node.flag, expect=Node.mapping
    )


def _with_files(body: str, settings: Node, surroundings: Surroundings) -> str:
    def contents(found: re.Match[str]) -> str:
        if "{" in found[1]:
            settings.fail(f"{found[0]} chooses a file by the input, which is not supported")
            return ""
        folder, name = settings.file.path.parent, found[1].strip()
        path = next(filter(exists, (folder / name, folder.parent / name)), folder / name)
        return surroundings.secret_text(settings, str(path))

    return _FILE.sub(contents, body)


def _listed_tools(path: Path, findings: Findings) -> dict[str, dict[str, Any]]:
    """The real server's descriptions and schemas, as `tools/list` gave them."""
    text = open_text(path, findings) if path.exists() else None
    root = open_yaml(path, text.replace("\t", " "), findings) if text else None
    if root is None:
        return {}
    return {
        tool.child("name").text(): {
            "description": str(tool.child("description").value or ""),
            "input_schema": tool.child("inputSchema").mapping() or {"type": "object"},
        }
        for tool in (root.child("tools") or root).items()
    }
