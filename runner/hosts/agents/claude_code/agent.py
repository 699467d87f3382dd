"""The description of Claude Code that the sandboxed host runs."""

from runner.auth.credentials import find_credentials
from runner.hosts.agents.claude_code.api import messages_api
from runner.hosts.agents.claude_code.command import CASE_DEFAULTS
from runner.hosts.agents.claude_code.driver import ClaudeCodeDriver
from runner.hosts.agents.claude_code.installation import COMMAND, find_claude, standard_image
from runner.hosts.agents.claude_code.listing import skill_warnings
from runner.hosts.agents.claude_code.skill_paths import SKILLS
from runner.hosts.sandboxed.agent import Agent
from runner.hosts.sandboxed.staging.layout import Layout

CLAUDE_CODE = Agent(
    name="claude-code",
    title="Claude Code",
    command=COMMAND,
    layout=Layout(
        skills_folder=SKILLS,
        config_names=frozenset(
            {"claude.md", "claude.local.md", "agents.md", ".claude", ".mcp.json"}
        ),
        hook_files=".claude/settings*",
        loads_plugins=True,
    ),
    find_executable=lambda options: find_claude(options.claude),
    image=lambda options: standard_image(options.image, options.claude_version),
    find_credentials=lambda options: find_credentials(cloud=options.cloud),
    api=messages_api,
    skill_warnings=skill_warnings,
    driver=ClaudeCodeDriver,
    default_env=CASE_DEFAULTS,
)
