"""MCP tools with fixed replies: written in a suite, or as `mocks/<server>/<tool>.md` files."""

import glob
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from runner.errors import Problem
from runner.suite.checks import CallPattern, EveryCall
from runner.suite.model import MockTool
from runner.suite.read.case_files import open_data, open_markdown, open_text
from runner.suite.read.checks.calls import JSON_TYPES, report_invalid
from runner.suite.read.file_resolver import FileResolver
from runner.suite.read.keys import MOCK
from runner.suite.read.node import Findings, Node
from runner.suite.read.vocabulary import Fields

_FILE = re.compile(r"\{\{\s*file:((?:[^{}]|\{[^{}]*\})*)\}\}")
_REGEX = re.compile(r"/(.+)/([a-z]*)", re.DOTALL)
_PLAYED = "a mock that a model plays is not supported. Give each tool a fixed reply"


class Mock(NamedTuple):
    tool: MockTool
    expects: EveryCall | None


def as_settings(mocks: Iterable[Mock]) -> dict[str, Any]:
    """Convert mocks to case settings. A tool's last mock wins, along with its expectations."""
    last = {(mock.tool.server, mock.tool.name): mock for mock in mocks}.values()
    return {
        "mocks": tuple(mock.tool for mock in last),
        "checks": tuple(mock.expects for mock in last if mock.expects),
    }


def read_mocks(items: Iterable[Node], resolver: FileResolver) -> Iterator[Mock]:
    for item in items:
        if item.is_mapping:
            fields = MOCK.read(item)
            names = {"server": fields["server"].text(), "name": fields["name"].text()}
            yield _mock(fields, reply=fields["reply"].as_text(), **names)
        elif folder := resolver.need(item):
            if not any(folder.glob("*/*.md")):
                item.fail("holds no <server>/<tool>.md file")
            yield from mocks_in(folder, resolver, item.file.findings)


def mocks_in(folder: Path, resolver: FileResolver, findings: Findings) -> Iterator[Mock]:
    resolver.sources.add(folder)
    for path in sorted(folder.glob("[!.]*/*.md")):
        if path.name == "_server.md":
            findings.problems.append(Problem(path, _PLAYED))
        elif path.parent.name != "fixtures" and (opened := open_markdown(path, findings)):
            settings, body = opened
            listed = _listed_tools(path.with_name("_tools.json"), findings).get(path.stem, {})
            names = {"server": path.parent.name, "name": path.stem}
            reply = _reply(body, settings, resolver)
            yield _mock(MOCK.read(settings), **reply, **names, **listed)


def _mock(fields: Fields, **known: Any) -> Mock:
    if fields["type"].value not in (None, "fixed") or fields["abort_when"]:
        fields["type"].fail(_PLAYED)
    given = fields.pick(description=Node.text, input_schema=Node.mapping, is_error=Node.flag)
    tool = MockTool(**known | given)
    arguments: dict[str, Any] = {}
    for dotted, entry in fields["expect"].entries().items():
        *outer, last = dotted.split(".")
        inside = arguments
        for key in outer:
            if not _is_subset(inside.get(key)):
                inside[key] = {}
            inside = inside[key]
        inside[last] = _constraint(entry)
    call = CallPattern(name=f"mcp__{tool.server}__{tool.name}", arguments=arguments)
    return Mock(tool, EveryCall(call=call, gate=True) if arguments else None)


def _is_subset(value: Any) -> bool:
    return isinstance(value, dict) and not any(key.startswith("$") for key in value)


def _constraint(node: Node) -> Any:
    """A type's name, a /regex/, a list of the values allowed, or the one value allowed."""
    value = node.data()
    if isinstance(value, list):
        return {"$in": value}
    if value in JSON_TYPES:
        return {"$type": value}
    if isinstance(value, str) and (found := _REGEX.fullmatch(value)):
        report_invalid(node, found[1], found[2])
        return {"$pattern": found[1], "$flags": found[2]}
    return value


def _reply(body: str, settings: Node, resolver: FileResolver) -> dict[str, Any]:
    """Inline `{{file:NAME}}` in a reply. If NAME depends on the input, load every candidate."""
    folder = settings.file.path.parent
    files: dict[str, str] = {}

    def contents(found: re.Match[str]) -> str:
        name = found[1].strip()
        if "{" not in name:
            return resolver.read_hidden(settings, str(folder / name))
        choices = glob.glob(re.sub(r"\{[^}]*\}", "*", glob.escape(name)), root_dir=folder)  # noqa: PTH207
        if not choices:
            settings.fail(f"no file beside the mock fits {found[0]}")
        for choice in sorted(choices):
            files[choice] = resolver.read_hidden(settings, str(folder / choice))
        return f"{{{{file:{name}}}}}"

    return {"reply": _FILE.sub(contents, body), "files": files}


def _listed_tools(path: Path, findings: Findings) -> dict[str, dict[str, Any]]:
    """The real server's descriptions and schemas, as `tools/list` gave them."""
    text = open_text(path, findings) if path.exists() else None
    root = open_data(path, text, findings) if text else None
    if root is None:
        return {}
    return {
        tool.child("name").text(): {
            "description": str(tool.child("description").value or ""),
            "input_schema": tool.child("inputSchema").mapping() or {"type": "object"},
        }
        for tool in (root.child("tools") or root).items()
    }
