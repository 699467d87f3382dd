"""Confirming from the `init` event that a trial loaded its skill, and nothing foreign."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePosixPath

from runner.catalog.skill import Skill
from runner.errors import FailureKind, TrialError
from runner.hosts.agents.claude_code.problems import Component, ComponentProblem
from runner.hosts.agents.claude_code.servers import McpServers
from runner.hosts.agents.claude_code.skill_paths import listed_names
from runner.sandbox.base import Sandbox
from runner.suite.model import Kind
from runner.trace import Loaded
from runner.trial import Trial

# Of the pinned version. They only save asking: any other name is put to Claude Code itself.
BUILTIN_SKILLS = frozenset(
    """batch claude-api code-review dataviz debug deep-research doctor fewer-permission-prompts
    loop plugin-authoring run run-skill-generator schedule simplify update-config verify
    workflow-authoring""".split()  # noqa: SIM905
)
BUILTIN = BUILTIN_SKILLS | frozenset(
    """Explore Plan claude general-purpose statusline-setup __remote-workflow agents
    auto-mode-setup autocompact clear color compact config context effort fast focus goal heapdump
    init insights list-agents mcp model output-style recap reload-plugins reload-skills rename
    security-review team-onboarding usage workflow-launch-exec""".split()  # noqa: SIM905
)
_NAME = re.compile(rb"""^name:[ \t]*["']?([^"'\r\n]+?)["']?[ \t]*\r?$""", re.M)


def names_in(loaded: Loaded) -> set[str]:
    return {*loaded.skills, *loaded.commands, *loaded.agents}


def given_names(sandbox: Sandbox, config_paths: list[str]) -> set[str]:
    """The skills, commands and agents that the case put into the workspace, by any means."""
    names = set()
    for path in config_paths:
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
    problems: Sequence[ComponentProblem],
    trial: Trial,
    given: set[str] | None,
    servers: McpServers,
    ask_builtins: Callable[[], set[str]],
) -> None:
    """`given` is None in a case's own image, all of whose skills and commands are the case's."""
    _confirm_skills(loaded, problems, trial)
    plugins = {plugin.name for plugin in trial.arm.plugins}
    unknown = {
        name
        for name in (() if given is None else names_in(loaded) - given - BUILTIN)
        if not name.startswith(("mcp__", *(f"{plugin}:" for plugin in plugins)))
    }
    foreign = unknown and unknown - ask_builtins()
    of_plugins = tuple(f"plugin:{plugin}:" for plugin in plugins)
    other_servers = {name for name in loaded.mcp_servers if not name.startswith(of_plugins)}
    foreign |= {*loaded.plugins} - plugins | other_servers - servers.config.keys()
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


def absent_skills(loaded: Loaded, skills: Iterable[Skill]) -> list[Skill]:
    # A skill with no description is among the commands alone.
    listed = {*loaded.skills, *loaded.commands}
    return [s for s in skills if _is_listed_when_loaded(s) and listed.isdisjoint(listed_names(s))]


def _confirm_skills(loaded: Loaded, problems: Sequence[ComponentProblem], trial: Trial) -> None:
    """Raise unless the skills under test loaded. Faults of other skills are only reported."""
    skills = trial.subjects or trial.arm.all_skills
    plugins = {skill.plugin for skill in trial.subjects} or {p.name for p in trial.arm.plugins}
    absent = {str(skill.id) for skill in absent_skills(loaded, skills)}
    if refused := {plugin for plugin in plugins if plugin} - {*loaded.plugins} or absent:
        causes = " ".join(it.message for it in problems if it.part is Component.PLUGIN)
        raise TrialError(
            FailureKind.SKILL_NOT_LOADED,
            f"Claude Code did not load {_listed(refused)}. {causes}".strip(),
            fix="Correct that, or add a plugin that it depends on with --alongside."
            if causes
            else "Check its SKILL.md; `evalrun shell` opens the sandbox.",
        )
    for problem in problems if trial.case.kind is Kind.TRIGGER else ():
        if problem.part is Component.MALFORMED_MANIFEST and problem.name in plugins:
            raise TrialError(
                FailureKind.COMPONENT_FAILED,
                f"{problem.message} So whether its skills can fire depends on the version.",
                fix="Correct that field; `claude plugin validate` shows its form.",
            )


def _is_listed_when_loaded(skill: Skill) -> bool:
    """`init` lists only the skills that a user can invoke, and that wait for no `paths`."""
    invocable = skill.flag("user-invocable", default=True)
    can_be_typed = bool(skill.plugin) or " " not in skill.folder
    return invocable and can_be_typed and not skill.frontmatter.get("paths")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))
