"""What is special about a trigger check: the skill does no work, and the trial ends as it fires."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

MAX_TURNS = 5
# Naming Glob or Grep here would add them to what the model is offered. They need no permission.
PERMITTED = ("Read", "Skill")

_BODY = b"There is nothing to do for this skill. Carry on with the user's request.\n"
_FRONTMATTER = re.compile(
    rb"\A(?:\xef\xbb\xbf)?---[ \t]*\r?\n.*?^---[ \t]*(?:\r?\n|\Z)", re.S | re.M
)
# These act only once a skill has loaded, and would run commands, grant tools or start an agent.
_ACTIVE_KEYS = re.compile(
    rb"""^["']?(?:hooks|allowed-tools|context)["']?[ \t]*:.*\n(?:(?:[ \t]|- |#|\r?$).*\n)*""", re.M
)


def harmless(skill_md: bytes) -> bytes:
    """The frontmatter's own bytes over a body that asks for nothing."""
    found = _FRONTMATTER.match(skill_md)
    frontmatter = _ACTIVE_KEYS.sub(b"", found[0]).rstrip() + b"\n" if found else b""
    if re.search(rb"""^["']?description["']?[ \t]*:[ \t]*\S""", frontmatter, re.M):
        return frontmatter + _BODY
    # With no description, Claude Code lists the body's first line.
    first_line = skill_md[found.end() if found else 0 :].lstrip().partition(b"\n")[0]
    return frontmatter + first_line.replace(b"!`", b"`") + b"\n\n" + _BODY


def stop_at_firing(names: Iterable[str]) -> dict[str, Any]:
    """Settings whose hook ends the trial with a full result, so that its cost is still known."""
    name = "|".join(re.sub(r"([][.*+?^$(){}|\\])", r"\\\1", name) for name in names)
    pattern = f'"skill":"/?([^"]*:)?({name})"|"file_path":"([^"]*/)?skills/({name})/SKILL[.]md"'
    # The flag makes the main agent stop too, where it was a subagent that fired.
    flag = '"$HOME/.evalrun-fired"'
    stop = f"""if grep -E {shlex.quote(pattern)} >/dev/null || [ -e {flag} ]; then
        : >{flag}; echo '{{"continue": false}}'; fi"""
    return {"hooks": {"PreToolUse": [{"hooks": [{"type": "command", "command": stop}]}]}}
