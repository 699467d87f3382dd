"""What is special about a trigger check: it has few tools, and ends as the skill fires."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

MAX_TURNS = 5
# Naming Glob or Grep here would add them to what the model is offered. They need no permission.
PERMITTED = ("Read", "Skill")


def stop_at_firing(names: Iterable[str]) -> dict[str, Any]:
    """Settings whose hook ends the trial with a full result, so that its cost is still known."""
    name = "|".join(re.sub(r"([][.*+?^$(){}|\\])", r"\\\1", name) for name in names)
    pattern = f'"skill":"/?([^"]*:)?({name})"|"file_path":"([^"]*/)?skills/({name})/SKILL[.]md"'
    # The flag makes the main agent stop too, where it was a subagent that fired.
    flag = '"$HOME/.evalrun-fired"'
    stop = f"""if grep -E {shlex.quote(pattern)} >/dev/null || [ -e {flag} ]; then
        : >{flag}; echo '{{"continue": false}}'; fi"""
    return {"hooks": {"PreToolUse": [{"hooks": [{"type": "command", "command": stop}]}]}}
