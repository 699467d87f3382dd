"""The parts around a skill that failed to load or run, with Claude Code's own cause."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from runner.hosts.lenient_json import Json, mappings, text
from runner.text import one_line
from runner.trace import Firing

_BEFORE_THE_MODEL = ("SessionStart", "UserPromptSubmit")
_BLOCKS = 2
"""The exit code by which a hook says no. For SessionStart it is a plain failure."""


class Component(Enum):
    PLUGIN = auto()
    MALFORMED_MANIFEST = auto()
    CONTEXT_HOOK = auto()
    """A hook whose output the model is shown before it first answers."""
    HOOK = auto()
    SERVER = auto()
    SKILL = auto()
    REMARK = auto()
    """Worth telling, though nothing is missing for it."""


@dataclass(frozen=True)
class ComponentProblem:
    part: Component
    message: str
    name: str = ""
    """Of the plugin, server or skill, where that is known."""


def of_init(init: Json) -> list[ComponentProblem]:
    found = []
    for key, usual in (("plugin_errors", Component.PLUGIN), ("plugin_warnings", Component.REMARK)):
        for entry in mappings(init.get(key)):
            name = text(entry.get("path")).rpartition("/")[2] or text(entry.get("plugin"))
            name, kind = name.removesuffix("@inline"), text(entry.get("type"))
            part = Component.MALFORMED_MANIFEST if kind == "manifest-field-ignored" else usual
            part = Component.SERVER if part is Component.PLUGIN and kind.startswith("mcp") else part
            output = one_line(text(entry.get("message")), 1000).rstrip(".")
            message = f"Claude Code says of the plugin {name}: {output}."
            found.append(ComponentProblem(part, message, name))
    return found


def of_hook(response: Json, *, at_rest: bool) -> list[ComponentProblem]:
    event, outcome = text(response.get("hook_event")), response.get("outcome")
    says_no = response.get("exit_code") == _BLOCKS and event != "SessionStart"
    # An async hook is cancelled when Claude Code exits, as it would be anywhere.
    if outcome == "success" or says_no or (outcome == "cancelled" and at_rest):
        return []
    what = "timed out" if outcome == "cancelled" else f"exited with {response.get('exit_code')}"
    output = one_line(text(response.get("stderr") or response.get("output"))[-500:], 500)
    part = Component.CONTEXT_HOOK if event in _BEFORE_THE_MODEL else Component.HOOK
    message = f"A {event} hook {what}{f': {output}' if output else ''}".rstrip(".")
    return [ComponentProblem(part, f"{message}.")]


def of_skill_call(
    event: Json, error: str, firings: Iterable[Firing], call_id: str
) -> list[ComponentProblem]:
    """A skill that was chosen and allowed, and broke as it loaded: its !`command` failed."""
    was_run = not any("non_execution_kind" in it for it in mappings(event.get("tool_result_meta")))
    if not was_run or error.startswith("<tool_use_error>"):
        return []
    return [
        ComponentProblem(
            Component.SKILL, f"The skill {it.skill} did not load: {one_line(error, 600)}", it.skill
        )
        for it in firings
        if it.installed and it.how == "skill_call" and it.tool_call_id == call_id
    ]
