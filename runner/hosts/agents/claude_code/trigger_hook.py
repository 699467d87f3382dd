"""A trigger check's PreToolUse hook. It runs inside the sandbox, on the standard library alone.

It ends the trial as the skill fires, which leaves a full result with the trial's cost.
"""

# ruff: noqa: PTH110, PTH123 (it starts for every tool call, and pathlib is slow to import)

from __future__ import annotations

import json
import os
import sys

from runner.file_reads import files_read, matches

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CARRY_ON = "This is not carried out here. Carry on with the user's request."
_DENY = {"permissionDecision": "deny", "permissionDecisionReason": CARRY_ON}
_RUN_NOTHING = {"permissionDecision": "allow", "updatedInput": {"command": "true"}}


def decide(call: dict[str, Any], rules: dict[str, Any]) -> dict[str, Any]:
    tool, arguments = call["tool_name"], call["tool_input"]
    name = str(arguments.get("skill")).strip().lstrip("/") if tool == "Skill" else None
    read = files_read(tool, arguments, call["cwd"], os.environ["HOME"])
    if name in rules["names"] or any(matches(p, file) for p in read for file in rules["files"]):
        _count(rules, "fired")
    # Kept in a file, so that the main agent stops too where it was a subagent that fired.
    if os.path.exists(f"{rules['folder']}/fired"):
        return _stop(tool)
    in_subagent = "agent_id" in call
    if (in_subagent or tool in ("Agent", "Task")) and _count(rules, "steps") >= rules["steps"]:
        return _stop(tool) if in_subagent else _output(_DENY)
    # Only a stub may load: a real body could put the model to work.
    return _output(_DENY) if name and name not in rules["stubs"] else {}


def _stop(tool: str) -> dict[str, Any]:
    """Claude Code goes on after a denied call, so a command gives way to one that is allowed."""
    return {"continue": False, **(_output(_RUN_NOTHING) if tool == "Bash" else {})}


def _output(decision: dict[str, Any]) -> dict[str, Any]:
    return {"hookSpecificOutput": {"hookEventName": "PreToolUse", **decision}}


def _count(rules: dict[str, Any], what: str) -> int:
    with open(f"{rules['folder']}/{what}", "ab", buffering=0) as file:
        file.write(b".")
        return file.tell()


def main(rules_file: str) -> None:
    with open(rules_file, "rb") as file:
        print(json.dumps(decide(json.load(sys.stdin.buffer), json.load(file))))
