"""The `claude` command line and environment of a trial."""

import os
from glob import escape
from pathlib import PurePosixPath
from typing import Any

import orjson

from runner.hosts.agents.claude_code import triggers
from runner.hosts.agents.claude_code.servers import McpServers, tool_prefix
from runner.hosts.sandboxed.staging.installer import plugin_dir
from runner.sandbox.base import File, Sandbox
from runner.suite.model import Kind
from runner.trial import Trial

_MEMORY_FILES = (
    *("CLAUDE.md", "CLAUDE.local.md", "AGENTS.md"),
    *(".claude/CLAUDE.md", ".claude/AGENTS.md", ".claude/rules/**"),
)

ASK_THE_USER = "--permission-prompt-tool=stdio"
"""Offers the tools for questions and plans, whose requests must then be answered on its input."""
CASE_DEFAULTS = {
    # With prompts bypassed, it would run `git status` three times around each command, for a diff
    # that the model is never shown.
    "CLAUDE_CODE_BASH_EDIT_DIFF": "0",
    # It gives a plugin's server 2 s. On a busy machine the model would then be shown no tools.
    "CLAUDE_CODE_MCP_STARTUP_WAIT_MS": "30000",
    # evalrun decides how long background work may take.
    "CLAUDE_CODE_PRINT_BG_WAIT_CEILING_MS": "0",
}
"""Variables that a case's `env` may change."""


def base_command(
    claude: str,
    sandbox: Sandbox,
    settings: dict[str, Any] | None = None,
    *,
    plugin_servers: bool = False,
) -> list[str]:
    """Reads its prompt from standard input, and loads nothing from above the workspace.

    That takes three things: these excludes, the strict MCP flag, and the snapshot's .git.
    That flag would stop a plugin's servers too, so with those the others are turned off by name.
    """
    above = [escape(str(folder)).rstrip("/") for folder in PurePosixPath(sandbox.workspace).parents]
    excludes = [f"{folder}/{name}" for folder in above for name in _MEMORY_FILES]
    return [
        *(claude, "--print", "--verbose", "--output-format", "stream-json"),
        *(() if plugin_servers else ("--strict-mcp-config",)),
        "--no-session-persistence",
        *("--settings", orjson.dumps({"claudeMdExcludes": excludes, **(settings or {})}).decode()),
    ]


def trial_command(
    claude: str, trial: Trial, sandbox: Sandbox, servers: McpServers, settings: dict[str, Any]
) -> list[str]:
    """Long or secret values go in files."""
    case, is_trigger = trial.case, trial.case.kind is Kind.TRIGGER

    def in_file(name: str, content: bytes) -> str:
        sandbox.write(sandbox.private, [File(name, content, 0o600)])
        return f"{sandbox.private}/{name}"

    permitted = triggers.PERMITTED if is_trigger else case.allowed_tools
    system = case.append_system_prompt
    config = servers.config and orjson.dumps({"mcpServers": servers.config})
    # `dontAsk` would deny the questions too. In `default`, evalrun denies all but those.
    restricted = "default" if case.is_interactive else "dontAsk"
    values = {
        "--permission-mode": "bypassPermissions" if permitted is None else restricted,
        "--allowedTools": permitted is not None
        and ",".join(
            [*permitted, "Skill", *(() if is_trigger else map(tool_prefix, servers.names))]
        ),
        "--disallowedTools": ",".join(case.disallowed_tools),
        "--model": trial.model,
        "--max-turns": case.max_turns or (is_trigger and triggers.MAX_TURNS),
        "--max-budget-usd": trial.budget_usd and f"{max(trial.budget_usd, 1e-6):.6f}",
        "--input-format": "stream-json",  # In this form the prompt may come late.
        "--append-system-prompt-file": system and in_file("system.md", system.encode()),
        "--resume": case.history
        and in_file("history.jsonl", _without_cost(case.history.read_bytes())),
        "--mcp-config": config and in_file("mcp.json", config),
    }
    return [
        *base_command(claude, sandbox, settings, plugin_servers=servers.of_plugins is not None),
        *([ASK_THE_USER] if case.is_interactive else []),
        # Joined by "=", so that no value can be read as a flag.
        *(f"{flag}={value}" for flag, value in values.items() if value),
        *(f"--plugin-dir={sandbox.private}/{plugin_dir(plugin)}" for plugin in trial.arm.plugins),
    ]


def _without_cost(session: bytes) -> bytes:
    """Strip a session's cost records, which would otherwise be reported as this trial's."""
    lines = session.splitlines(keepends=True)
    return b"".join(line for line in lines if not line.startswith(b'{"type":"cost-state"'))


def base_env(sandbox: Sandbox, *, local: bool, builtin_skills: bool = True) -> dict[str, str]:
    env = {
        "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
        "DISABLE_AUTOUPDATER": "1",
        "ENABLE_CLAUDEAI_MCP_SERVERS": "false",  # The account's connectors are host config too.
        # Its own ten retries take minutes; past these few the engine backs off for the whole run.
        "CLAUDE_CODE_MAX_RETRIES": os.environ.get("CLAUDE_CODE_MAX_RETRIES", "3"),
    }
    if local:
        env["CLAUDE_CODE_TMPDIR"] = sandbox.temp
    if sandbox.has_own_image or (local and os.getuid() == 0):
        env["IS_SANDBOX"] = "1"  # Or it refuses to skip permission prompts for root.
    if not builtin_skills:
        env["CLAUDE_CODE_DISABLE_BUNDLED_SKILLS"] = "1"
    return env
