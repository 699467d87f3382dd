"""Confirming from the `init` event that a trial loaded its skill, and nothing foreign."""

import re
from collections.abc import Callable, Iterable
from pathlib import PurePosixPath

from runner.errors import FailureKind, TrialError
from runner.hosts.claude_code.servers import Servers
from runner.sandbox.base import Sandbox
from runner.suite.skill import Skill
from runner.trace import Loaded
from runner.trial import Arm

# Of the pinned version. They only save asking: any other name is put to Claude Code itself.
BUILTIN_SKILLS = frozenset(
    """batch claude-api code-review dataviz debug deep-research doctor fewer-permission-prompts
    loop plugin-authoring run run-skill-generator schedule simplify update-config verify
    workflow-authoring""".split()  # noqa: SIM905
)
_BUILTIN = BUILTIN_SKILLS | frozenset(
    """Explore Plan claude general-purpose statusline-setup __remote-workflow agents
    auto-mode-setup autocompact clear color compact config context effort fast focus goal heapdump
    init insights list-agents mcp model output-style recap reload-plugins reload-skills rename
    security-review team-onboarding usage workflow-launch-exec""".split()  # noqa: SIM905
)
YES = ("true", "yes", "on", "1")
"""What Claude Code takes for true in frontmatter."""
_NAME = re.compile(rb"""^name:[ \t]*["']?([^"'\r\n]+?)["']?[ \t]*\r?$""", re.M)


def names_in(loaded: Loaded) -> set[str]:
    return {*loaded.skills, *loaded.commands, *loaded.agents}


def given_names(sandbox: Sandbox) -> set[str]:
    """The skills, commands and agents that the case put into the workspace, by any means."""
    names = set()
    for path in sandbox.paths(".claude"):
        parts = PurePosixPath(path).with_suffix("").parts
        if parts[1] == "skills" and len(parts) > 2:
            names.add(PurePosixPath(path).parts[2])
        elif parts[1] in ("commands", "agents"):
            names |= {parts[-1], ":".join(parts[2:])}
        if parts[1] == "agents" or path.endswith("/SKILL.md"):
            names |= {n.decode(errors="replace") for n in _NAME.findall(sandbox.read(path) or b"")}
    return names


def audit(
    loaded: Loaded,
    arm: Arm,
    given: set[str],
    servers: Servers,
    ask_builtins: Callable[[], set[str]],
) -> None:
    _confirm_skills(loaded, arm)
    plugins = {plugin.name for plugin in arm.plugins}
    unknown = {
        name
        for name in names_in(loaded) - given - _BUILTIN
        if not name.startswith(("mcp__", *(f"{plugin}:" for plugin in plugins)))
    }
    foreign = unknown and unknown - ask_builtins()
    foreign |= {*loaded.plugins} - plugins | loaded.mcp_servers.keys() - servers.config.keys()
    if foreign:
        raise TrialError(
            FailureKind.CONTAMINATED,
            f"Claude Code loaded what the case did not give it: {_listed(foreign)}.",
            fix="Look for managed settings on this machine or in the image, or use Docker.",
        )
    working = ("connected", "pending")
    if down := {name for name in servers.required if loaded.mcp_servers.get(name) not in working}:
        raise TrialError(
            FailureKind.SETUP_FAILED,
            f"The MCP server {_listed(down)} did not start.",
            fix="Try its command in `evalrun shell`.",
        )


def _confirm_skills(loaded: Loaded, arm: Arm) -> None:
    # A skill with no description is among the commands alone.
    listed = {name.rpartition(":")[2] for name in (*loaded.skills, *loaded.commands)}
    absent = {
        skill.name
        for skill in arm.all_skills
        if _is_listed_when_loaded(skill) and listed.isdisjoint((skill.name, skill.folder))
    }
    if absent := absent | {plugin.name for plugin in arm.plugins} - {*loaded.plugins}:
        raise TrialError(
            FailureKind.SKILL_NOT_LOADED,
            f"Claude Code did not load {_listed(absent)}.",
            fix="Check its SKILL.md; `evalrun shell` opens the sandbox.",
        )


def _is_listed_when_loaded(skill: Skill) -> bool:
    """`init` lists only the skills that a user can invoke, and that wait for no `paths`."""
    invocable = str(skill.frontmatter.get("user-invocable", "true")).lower() in YES
    return invocable and not skill.frontmatter.get("paths")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))
