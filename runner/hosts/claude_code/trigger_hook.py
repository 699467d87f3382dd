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
_STOP = {"continue": False}
_DENY = {
    "hookSpecificOutput": {
        "hookEventName": "PreToolUse",
        "permissionDecision": "deny",
        "permissionDecisionReason": CARRY_ON,
    }
}


def decide(call: dict[str, Any], rules: dict[str, Any]) -> dict[str, Any]:
    tool, arguments = call["tool_name"], call["tool_input"]
    name = str(arguments.get("skill")).strip().lstrip("/") if tool == "Skill" else None
    read = files_read(tool, arguments, call["cwd"], os.environ["HOME"])
    if name in rules["names"] or any(matches(p, file) for p in read for file in rules["files"]):
        _count(rules, "fired")
    # Kept in a file, so that the main agent stops too where it was a subagent that fired.
    if os.path.exists(f"{rules['folder']}/fired"):
        return _STOP
    in_subagent = "agent_id" in call
    if (in_subagent or tool in ("Agent", "Task")) and _count(rules, "steps") >= rules["steps"]:
        return _STOP if in_subagent else _DENY
    # Only a stub may load: a real body could put the model to work.
    return _DENY if name and name not in rules["stubs"] else {}


def _count(rules: dict[str, Any], what: str) -> int:
    with open(f"{rules['folder']}/{what}", "ab", buffering=0) as file:
        file.write(b".")
        return file.tell()


def main(rules_file: str) -> None:
    with open(rules_file, "rb") as file:
        print(json.dumps(decide(json.load(sys.stdin.buffer), json.load(file))))
