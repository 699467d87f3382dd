"""What is special about a trigger check: it has few tools, and ends as the skill fires."""

import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Any

import orjson

from runner import file_reads
from runner.catalog.identity import SkillId
from runner.hosts.agents.claude_code import trigger_hook
from runner.hosts.agents.claude_code.audit import BUILTIN
from runner.hosts.sandboxed.skill_names import SkillResolver
from runner.sandbox.base import File, Sandbox
from runner.suite.model import Case

MAX_TURNS = 5
# Naming Glob or Grep here would add them to what the model is offered. They need no permission.
PERMITTED = ("Read", "Skill")

_START_HOOK = "import sys; sys.path += sys.argv[1:2]; import hook; hook.main(sys.argv[2])"


def install_hook(
    sandbox: Sandbox,
    names: SkillResolver,
    subjects: Collection[SkillId],
    stubs: Collection[SkillId],
    max_turns: int,
) -> dict[str, Any]:
    """Put `trigger_hook` into the sandbox, and return the settings that run it."""
    folder = f"{sandbox.private}/hook"
    installed = [skill for skill in names.skills if skill.installed]
    sure = {skill.id: names.sure_names(skill, BUILTIN) for skill in installed}
    rules = {
        "folder": folder,
        "names": [name for skill in subjects for name in sure[skill]],
        "files": [f"{path}/SKILL.md" for s in installed if s.id in subjects for path in s.paths],
        "stubs": [name for skill in stubs for name in (*sure[skill], skill.name)],
        "steps": max_turns,
    }
    files = [
        File("hook.py", Path(trigger_hook.__file__)),
        File("runner/__init__.py", b""),
        File("runner/file_reads.py", Path(file_reads.__file__)),
        File("rules.json", orjson.dumps(rules)),
    ]
    sandbox.write(folder, files)
    start = [sandbox.python, "-I", "-S", "-c", _START_HOOK]
    command = shlex.join([*start, folder, f"{folder}/rules.json"])
    return {
        "hooks": {"PreToolUse": [{"hooks": [{"type": "command", "command": command}]}]},
        "disableSkillShellExecution": True,
    }


def max_requests(case: Case) -> int:
    """Return a query's request limit, which bounds the turns that subagents' results start."""
    return 3 * (case.max_turns or MAX_TURNS)
