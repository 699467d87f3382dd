"""Which skills were chosen, by exact name and from whole tool calls only."""

import re
from collections.abc import Mapping

from runner.hosts.claude_code.loose import text
from runner.trace import Firing, ToolCall

_SKILL_FILE = re.compile(r"(?:^|/)skills/([^/]+)/SKILL\.md$")
# As typed, or as a stored session spells it.
_COMMAND = re.compile(r"\A\s*/([^\s/]+)(?:\s|\Z)|<command-name>/?([^<\s]+)</command-name>")


class Firings:
    """`installed` maps each name that an installed skill answers to onto the one to report.

    Where it is None, as for a transcript from elsewhere, any skill's SKILL.md counts.
    """

    def __init__(self, installed: Mapping[str, str] | None) -> None:
        self._installed = installed
        self._commands: list[str] = []
        self._by_call: dict[str, Firing] = {}

    def add_prompt(self, prompt: str) -> None:
        if found := _COMMAND.search(prompt):
            self._commands.append(found[1] or found[2])

    def add_call(self, call: ToolCall) -> None:
        if call.tool == "Skill":
            name = text(call.params.get("skill") or call.params.get("command")).strip().lstrip("/")
            firing = Firing(skill=self._reported(name), how="skill_call")
        elif call.tool == "Read" and (
            file := _SKILL_FILE.search(text(call.params.get("file_path")))
        ):
            if self._installed is not None and file[1] not in self._installed:
                return
            firing = Firing(skill=self._reported(file[1]), how="read")
        else:
            return
        if firing.skill:
            self._by_call[call.tool_call_id] = firing.replace(tool_call_id=call.tool_call_id)

    def add_error(self, call_id: str) -> None:
        if call_id in self._by_call:
            self._by_call[call_id] = self._by_call[call_id].replace(loaded=False)

    def all(self, listed: tuple[str, ...] | None) -> tuple[Firing, ...]:
        """`listed` is the skills in the `init` event. A `/name` that is none of them is text."""
        known = {*(listed or ()), *(self._installed or ())}
        invoked = [
            Firing(skill=self._reported(name), how="invoked")
            for name in dict.fromkeys(self._commands)
            if name in known or listed is None
        ]
        return (*invoked, *self._by_call.values())

    def _reported(self, name: str) -> str:
        plugin, colon, short = name.rpartition(":")
        return plugin + colon + (self._installed or {}).get(short, short)
