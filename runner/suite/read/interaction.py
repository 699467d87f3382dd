"""Reads what stands in for the world around the agent: `answers`, `user` and command mocks."""

from collections.abc import Iterable
from typing import Any

from runner.suite.model import CommandMock, CommandReply, UserPersona
from runner.suite.read.checks.calls import pattern, program_name
from runner.suite.read.keys import COMMAND_MOCK, COMMAND_REPLY, USER
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import Fields

_NEEDED_BY_THE_SANDBOX = ("sh", "bash", "zsh", "env", "python3")


def read_answers(node: Node) -> dict[str, Any]:
    if not node.is_mapping and node.file.format is not Format.EVALRUN:
        node.warn("'answers' is not a mapping from questions to replies, so it is ignored")
        return {}
    if not node.is_mapping:
        node.must_be("a mapping from a phrase of each question to its reply")
        return {}
    answers = {}
    for phrase, reply in node.entries().items():
        if not phrase.strip():
            reply.fail("needs a phrase of the question as its key")
        answers[phrase] = _choice(reply) if not reply.is_list else ", ".join(reply.texts())
        if reply.value == []:
            reply.fail("is empty. Give a reply, or a list of choices")
    return {"answers": answers}


def _choice(reply: Node) -> str:
    return ("yes" if reply.value else "no") if type(reply.value) is bool else reply.text()


def read_user(node: Node) -> dict[str, Any]:
    # In other tools' files it may be a login or the prompt, and must not start a paid model.
    is_persona = node.is_mapping and any(map(USER.meaning, node.value))
    if node.file.format is not Format.EVALRUN and not is_persona:
        node.warn("'user' is taken as a note. Write `user: {description: ...}` to have it played")
        return {}
    if not node.is_mapping:
        return {"user": UserPersona(description=node.text())}
    fields = USER.read(node)
    given = fields.pick(facts=_facts, goal=Node.text, max_turns=lambda it: it.integer(1, 100))
    return {"user": UserPersona(description=fields["description"].text(), **given)}


def _facts(node: Node) -> tuple[str, ...]:
    if node.is_mapping:
        return tuple(f"{name}: {value.as_text()}" for name, value in node.entries().items())
    return node.texts()


def is_command_mock(node: Node) -> bool:
    """Whether an entry of `mocks` is for a command, and not for an MCP tool."""
    return (
        node.is_mapping
        and "server" not in node.value
        and "tool" not in node.value
        and any(
            COMMAND_MOCK.meaning(key) in ("command", "match", "replies", "exit_code")
            for key in node.value
        )
    )


def read_command_mocks(nodes: Iterable[Node]) -> tuple[CommandMock, ...]:
    """Entries with the same command and `match` are one mock, which replies with each in turn."""
    mocks: dict[tuple[str, str | None], tuple[CommandReply, ...]] = {}
    for fields in map(COMMAND_MOCK.read, nodes):
        key = program_name(fields["command"]), pattern(fields["match"]) if fields["match"] else None
        if key[0] in _NEEDED_BY_THE_SANDBOX:
            fields["command"].fail(f"{key[0]} cannot be mocked: the sandbox itself runs on it")
        if key[1] is not None and (key[0], None) in mocks:
            fields["match"].fail(
                f"can never match, as an earlier mock takes every call of {key[0]}. Put it first"
            )
        mocks[key] = (*mocks.get(key, ()), *_replies(fields))
    return tuple(
        CommandMock(command=command, match=match, replies=replies)
        for (command, match), replies in mocks.items()
    )


def _replies(fields: Fields) -> list[CommandReply]:
    if "replies" not in fields:
        return [_reply(fields)]
    for key in COMMAND_REPLY.keys:
        if key.name in fields:
            fields[key.name].fail("cannot stand beside `replies`. Put it in one of those")
    if not (items := fields["replies"].items()):
        fields["replies"].fail("is empty. Give at least one reply")
    return [
        _reply(COMMAND_REPLY.read(item)) if item.is_mapping else CommandReply(stdout=item.as_text())
        for item in items
    ]


def _reply(fields: Fields) -> CommandReply:
    given = fields.pick(stderr=Node.as_text, exit_code=lambda it: it.integer(0, 255))
    return CommandReply(stdout=fields["reply"].as_text() if fields["reply"] else "", **given)
