"""Which skills were chosen, and which of their files were used, from whole tool calls only."""

import re
from collections.abc import Collection, Iterator

from runner.file_reads import files_read, files_run, folder_after
from runner.hosts.lenient_json import text
from runner.hosts.sandboxed.skill_names import PlacedSkill, SkillResolver
from runner.trace import Firing, HowFired, ToolCall

_SKILL_FILE = re.compile(r"/skills/([^/*?]+)/SKILL\.md$")
# As typed, or as a stored session spells it.
_COMMAND = re.compile(r"\A\s*/([^\s/]+)(?:\s|\Z)|<command-name>/?([^<\s]+)</command-name>")
_BASE_DIRECTORY = re.compile(r"Base directory for this skill: (.+)")


class FiringDetector:
    """Detects skill firings. Without `names`, as for imported transcripts, any SKILL.md counts."""

    def __init__(self, names: SkillResolver | None, workspace: str = "/", home: str = "/") -> None:
        self._names = names
        self._cwd, self._home = workspace, home
        self.reported: Collection[str] = ()
        """The skills and commands in the `init` event."""
        self._commands: list[str] = []
        self._by_call: dict[str, list[Firing]] = {}
        self._files: dict[str, set[tuple[str, str]]] = {}
        self._shell_calls: set[str] = set()
        self._loading: str | None = None

    def add_prompt(self, prompt: str) -> None:
        if found := _COMMAND.search(prompt):
            self._commands.append(found[1] or found[2])

    def add_call(self, call: ToolCall) -> None:
        call_id, where = call.tool_call_id, (self._cwd, self._home)
        if call.tool == "Skill":
            name = text(call.params.get("skill") or call.params.get("command")).strip().lstrip("/")
            self._by_call[call_id] = [self._named(name, "skill_call")] if name else []
            return
        read = files_read(call.tool, call.params, *where)
        self._by_call[call_id] = list(dict.fromkeys(self._of_reads(read)))
        if self._names:
            paths = (*read, *files_run(call.tool, call.params, *where))
            used = (found for path in paths for found in self._names.files_matching(path))
            self._files[call_id] = {(str(skill.id), name) for skill, name in used}
        if call.tool == "Bash":
            self._shell_calls.add(call_id)
            if call.executor_id is None:  # A subagent's shell starts afresh each time.
                self._cwd = folder_after(text(call.params.get("command")), *where)

    def add_result(self, call_id: str, result: str, *, failed: bool) -> None:
        firings = self._by_call.get(call_id, [])
        self._loading = call_id if firings and firings[0].how == "skill_call" else None
        if failed:
            self.add_error(call_id)
        if self._names and call_id in self._shell_calls:
            # Whatever the command was, and however it ended, this shows that the file was read.
            shown = [_firing(s, "read") for s in self._names.skills if s.text and s.text in result]
            rest = [f for f in self._by_call[call_id] if f.replace(loaded=True) not in shown]
            self._by_call[call_id] = [*shown, *rest]

    def add_body(self, body: str, parent_call: str | None) -> None:
        """Claude Code names the folder of the skill that it loads, which settles which it was."""
        found = _BASE_DIRECTORY.match(body)
        for call_id in filter(None, (self._loading, parent_call)):
            firings = self._by_call.get(call_id)
            if self._names and found and firings and firings[0].how == "skill_call":
                skill = self._names.at(found[1])
                other = firings[0].replace(installed=False)
                self._by_call[call_id] = [_firing(skill, "skill_call") if skill else other]
                break
        self._loading = None

    def add_error(self, call_id: str) -> None:
        self._by_call[call_id] = [f.replace(loaded=False) for f in self._by_call.get(call_id, [])]
        if call_id not in self._shell_calls:  # A script that fails has still been run.
            self._files.pop(call_id, None)

    def all(self, listed: tuple[str, ...] | None) -> tuple[Firing, ...]:
        """Return the firings. A typed `/name` counts only if installed or `listed` in `init`."""
        typed = ((name, self._named(name, "invoked")) for name in dict.fromkeys(self._commands))
        invoked = [f for name, f in typed if f.installed or listed is None or name in listed]
        called = [f.replace(tool_call_id=call) for call, fs in self._by_call.items() for f in fs]
        return (*invoked, *called)

    def files_used(self, firings: tuple[Firing, ...]) -> tuple[tuple[str, str], ...] | None:
        if self._names is None:
            return None
        loaded = {(f.skill, "SKILL.md") for f in firings if f.installed and f.loaded}
        return tuple(sorted(loaded.union(*self._files.values())))

    def _named(self, name: str, how: HowFired) -> Firing:
        if self._names is None:
            return Firing(skill=name, how=how)
        skill = self._names.called(name, self.reported)
        return _firing(skill, how) if skill else Firing(skill=name, how=how, installed=False)

    def _of_reads(self, paths: list[str]) -> Iterator[Firing]:
        for path in paths:
            if self._names:
                found = self._names.files_matching(path)
                yield from (_firing(skill, "read") for skill, name in found if name == "SKILL.md")
            elif file := _SKILL_FILE.search(path):
                yield Firing(skill=file[1], how="read")


def _firing(skill: PlacedSkill, how: HowFired) -> Firing:
    return Firing(skill=str(skill.id), how=how, installed=skill.installed)
