"""Reads a case's settings, or a suite's defaults for them: files, scripts, limits and so on."""

import re
from collections.abc import Callable
from itertools import filterfalse
from typing import Any

from runner.catalog.skill import is_plugin, is_skill
from runner.suite.model import Fixture, McpServer
from runner.suite.read import interaction, webmcp
from runner.suite.read.checks.entry import read_checks
from runner.suite.read.container import read_container
from runner.suite.read.file_resolver import FileResolver
from runner.suite.read.keys import SERVER
from runner.suite.read.mocks import as_settings, read_mocks
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import Fields, Key, Vocabulary

Settings = dict[str, Any]
"""Fields of a Case, by name."""

MAX_RUNS = 10_000

_ADDITIVE = {"checks", "tags", "files", "setup", "teardown", "plugins", "disallowed_tools"}
_STAGING = Vocabulary(Key("files"), Key("commands"), Key("copy_test_files"))
_HOST_CONFIG = Vocabulary(Key("provider"), Key("model"))


def read_settings(fields: Fields, resolver: FileResolver) -> Settings:
    settings: Settings = {}
    for name in fields.known:
        if name == "env" and fields[name].is_prose and fields[name].file.format is Format.EVALS:
            fields[name].warn("'env' describes a machine and sets no variable, so it is ignored")
        elif (simple := _SIMPLE.get(name)) and (node := fields[name]):
            settings[name] = simple(node)
        elif other := _OTHERS.get(name):
            for node in filter(None, fields.every(name)):
                more = other(node, resolver)
                settings = merged(settings, more) if settings else more
    return settings


def merged(under: Settings, over: Settings) -> Settings:
    """Merge settings: additive lists are joined, mappings merged, and for the rest `over` wins."""
    both = under | over
    for name in under.keys() & over.keys():
        if name in _ADDITIVE:
            both[name] = (*under[name], *over[name])
        elif name == "command_mocks":  # The first match answers, so the case's own go first.
            both[name] = (*over[name], *under[name])
        elif name == "mocks":
            tools = {(mock.server, mock.name): mock for mock in (*under[name], *over[name])}
            both[name] = tuple(tools.values())
        elif isinstance(over[name], dict):
            both[name] = under[name] | over[name]
    return both


def variables(node: Node) -> dict[str, str]:
    entries = node.entries()
    for name, entry in entries.items():
        if not re.fullmatch(r"[^=\s\0]+", name) or "\0" in str(entry.value):
            entry.fail("a variable's name may hold no space or `=`, and its value no NUL")
    return {name: entry.text(blank=True) for name, entry in entries.items()}


def server(node: Node) -> McpServer:
    fields = SERVER.read(node)
    if bool(fields["command"]) == bool(fields["url"]):
        node.fail("needs either `command` (stdio) or `url` (HTTP)")
    return McpServer(
        args=tuple(item.text(blank=True) for item in fields["args"].items()),
        **fields.pick(command=Node.text, url=Node.text, env=variables, headers=variables),
    )


def _checks(node: Node, resolver: FileResolver) -> Settings:
    if webmcp.is_scored(node):
        return {"checks": tuple(webmcp.scored_expectations(node))}
    return {"checks": () if node.value == {} else tuple(read_checks(node, resolver))}


def _setup(node: Node, resolver: FileResolver) -> Settings:
    if node.is_mapping and any(map(_STAGING.meaning, node.value)):
        return _staging(_STAGING.read(node), resolver)
    return _scripts("setup", node, resolver)


def _scripts(name: str, node: Node, resolver: FileResolver) -> Settings:
    items = node.items()
    # Other tools' authors also use these keys for a note in prose, which must not reach a shell.
    if node.file.format is not Format.EVALRUN and any(map(_is_prose, items)):
        node.warn(f"{name!r} is taken as a note. Write `{name}: {{run: ...}}` to have it run")
        return {}
    return {name: tuple(map(resolver.script, items))}


def _solution(node: Node, resolver: FileResolver) -> Settings:
    """Read `solution` scripts. Some suites keep a model answer there, which is only a warning."""

    def is_script(item: Node) -> bool:
        if item.is_mapping:
            return "run" in item.value or "script" in item.value
        return isinstance(item.value, str) and bool(item.value.strip())

    if not all(map(is_script, node.items())):
        node.warn("'solution' is no script, so `evalrun prove` will not try it")
        return {}
    return _scripts("solution", node, resolver)


def _is_prose(node: Node) -> bool:
    return isinstance(node.value, str) and not re.match(r"[a-z./#]|\w+=", node.value)


def _staging(fields: Fields, resolver: FileResolver) -> Settings:
    """dotnet's `setup` block."""
    files: list[Fixture] = []
    if (copy := fields["copy_test_files"]) and copy.flag():
        suite = resolver.file
        beside = [path.name for path in sorted(suite.parent.iterdir()) if path != suite]
        files = [Fixture(path=name, source=resolver.fixture(copy, name)) for name in beside]
        if not files:
            copy.warn("no file was found beside the suite, so its case cannot run")
            files = [Fixture(path="the files beside the suite")]
    return {
        "files": (*files, *resolver.fixtures(fields["files"])),
        "setup": tuple(map(resolver.script, fields["commands"].items())),
    }


def _plugins(node: Node, resolver: FileResolver) -> Settings:
    found = [(item, path) for item in node.items() if (path := resolver.need(item))]
    for item, path in found:
        if not is_plugin(path) and not is_skill(path):
            item.fail(f"{path} is not a plugin: it has no .claude-plugin/plugin.json")
    return {"plugins": tuple(path for _, path in found)}


def _mocks(node: Node, resolver: FileResolver) -> Settings:
    commands = interaction.read_command_mocks(filter(interaction.is_command_mock, node.items()))
    tools = filterfalse(interaction.is_command_mock, node.items())
    return as_settings(read_mocks(tools, resolver)) | {"command_mocks": commands}


def _history(node: Node, resolver: FileResolver) -> Settings:
    found = resolver.need(node)
    resolver.sources.update([found] if found else [])
    return {"history": found}


def _host_config(node: Node, _: FileResolver) -> Settings:
    return _HOST_CONFIG.read(node, strict=False).pick(provider=Node.text, model=Node.text)


_SIMPLE: dict[str, Callable[[Node], Any]] = {
    "tags": Node.names,
    "env": variables,
    "runs": lambda node: node.integer(1, MAX_RUNS),
    "pass_rate": lambda node: node.number(0, 1),
    "pass_score": lambda node: node.number(0, 1),
    "model": Node.text,
    "provider": Node.text,
    "timeout": Node.seconds,
    "max_turns": lambda node: node.integer(1),
    "allowed_tools": Node.names,
    "disallowed_tools": Node.names,
    "append_system_prompt": Node.text,
    "mcp_servers": lambda node: {name: server(entry) for name, entry in node.entries().items()},
    "start_page": Node.text,
    "apps": Node.names,
}
_OTHERS: dict[str, Callable[[Node, FileResolver], Settings]] = {
    "checks": _checks,
    "files": lambda node, resolver: {"files": resolver.fixtures(node)},
    "setup": _setup,
    "teardown": lambda node, resolver: _scripts("teardown", node, resolver),
    "solution": _solution,
    "container": lambda node, resolver: {"container": read_container(node, resolver)},
    "timeout_ms": lambda node, _: {"timeout": node.positive() / 1000},
    "history": _history,
    "plugins": _plugins,
    "mocks": _mocks,
    "answers": lambda node, _: interaction.read_answers(node),
    "user": lambda node, _: interaction.read_user(node),
    "externalHost": lambda node, _: {"external_host": node.mapping()},
    "mcpHostConfig": _host_config,
}
