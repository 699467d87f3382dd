"""Builds a trace from an agent's events, with tools under the names that checks use.

Those names are Claude Code's: Bash, Read, Write, Edit, Skill and so on.
"""

import re
import threading
from typing import Any

from runner.file_reads import files_read, is_read_only
from runner.hosts.sandboxed.agent import TrialSandbox
from runner.hosts.sandboxed.firings import FiringDetector
from runner.hosts.sandboxed.skill_names import PlacedSkill, SkillResolver
from runner.suite.model import Kind
from runner.trace import (
    AssistantEvent,
    Event,
    Firing,
    Source,
    ToolCall,
    ToolResult,
    Trace,
    UserEvent,
)

_INLINE_READ = re.compile(r"\b(?:python[\d.]*|node|perl|ruby)\b.*(?:open|read)", re.DOTALL | re.I)
_SKILL_FILE = re.compile(r"""[^\s"'()]*SKILL\.md""")


class TraceBuilder:
    """Safe to call from several threads."""

    def __init__(self, box: TrialSandbox) -> None:
        self._box, self._trial, self._sandbox = box, box.trial, box.sandbox
        self.skills = SkillResolver(
            PlacedSkill(
                it.skill.id,
                it.skill.folder,
                (str(it.skill.frontmatter.get("name") or it.skill.folder),),
                box.sandbox.skill_paths(it.folder),
                it.files,
                it.text.decode(errors="replace").strip(),
            )
            for it in box.staged.skills
        )
        self._detector = FiringDetector(self.skills, box.sandbox.workspace, box.sandbox.home)
        self._lock = threading.RLock()
        self._events: list[Event] = []
        self._invoked: list[Firing] = []
        self._answer: str | None = None
        self.calls = 0

    def add_prompt(self, text: str, invoked: list[PlacedSkill]) -> None:
        """`invoked` are the skills that the prompt starts by name."""
        self._events.append(UserEvent(content=text))
        self._invoked += [Firing(skill=str(it.id), how="invoked", installed=True) for it in invoked]
        self._answer = None

    def add_message(self, text: str) -> None:
        if text.strip():
            self._events.append(AssistantEvent(content=text))
            self._answer = text

    def add_call(self, call_id: str, tool: str, params: dict[str, Any]) -> None:
        call = ToolCall(tool=tool, tool_call_id=call_id, params=params)
        with self._lock:
            self._detector.add_call(call)
            if tool == "Bash":
                call = self._as_read(call)
            self._events.append(call)
            self.calls += 1

    def _as_read(self, call: ToolCall) -> ToolCall:
        """A command that reads a file also counts as Read, and as Skill if that is a SKILL.md."""
        command, where = (
            str(call.params.get("command")),
            (self._sandbox.workspace, self._sandbox.home),
        )
        if _INLINE_READ.search(command) and (files := _SKILL_FILE.findall(command)):
            self._detector.add_call(call.replace(params={"command": f"cat {' '.join(files)}"}))
        more = {}
        if read := files_read("Bash", call.params, *where):
            more["Read"] = {"file_path": read[0]}
        if fired := [it for it in self.firings if it.tool_call_id == call.tool_call_id]:
            more["Skill"] = {"skill": fired[0].skill}
        params = {key: value for extra in more.values() for key, value in extra.items()}
        return call.replace(params=call.params | params, counts_as=tuple(more) or None)

    def add_result(self, call_id: str, result: str, *, failed: bool) -> None:
        with self._lock:
            self._detector.add_result(call_id, result, failed=failed)
            self._events.append(ToolResult(tool_call_id=call_id, result=result, is_error=failed))

    def would_decide(self, tool: str, params: dict[str, Any]) -> bool:
        """Whether this call, if it were made, would settle the query."""
        trial_run = TraceBuilder(self._box)
        trial_run.add_call("", tool, params)
        return trial_run.is_decided

    def may_run(self, tool: str, params: dict[str, Any]) -> bool:
        """A trigger query may only look around."""
        if self._trial.case.kind is not Kind.TRIGGER or tool in ("Read", "Grep", "Glob", "Skill"):
            return True
        return tool == "Bash" and is_read_only(str(params.get("command")))

    @property
    def firings(self) -> tuple[Firing, ...]:
        with self._lock:
            return (*dict.fromkeys(self._invoked), *self._detector.all(()))

    @property
    def is_decided(self) -> bool:
        """Whether this is a trigger query whose skill has fired, so that it can stop."""
        case = self._trial.case
        if case.kind is not Kind.TRIGGER or case.forbidden_skills:
            return False
        subjects = {str(skill.id) for skill in self._trial.subjects}
        return any(firing.installed and firing.skill in subjects for firing in self.firings)

    def trace(self) -> Trace:
        firings = self.firings
        return Trace(
            source=Source.STDOUT,
            confidence="high",
            events=tuple(self._events),
            final_answer=self._answer,
            firings=firings,
            skill_files_used=self._detector.files_used(firings),
        )
