"""Maps each agent CLI's name to its description. An agent is imported only when it is used."""

from pkgutil import resolve_name

from runner.hosts.sandboxed.agent import Agent

DEFAULT_AGENT = "claude-code"

_AGENTS = {
    "claude-code": "runner.hosts.agents.claude_code.agent:CLAUDE_CODE",
    "codex": "runner.hosts.agents.codex.agent:CODEX",
}
_FROM_PROFILE = "runner.hosts.agents.acp.agent:agent_from_profile"


def load_agent(name: str | None) -> Agent:
    """Return the agent that `--agent` names. Any other name is that of a profile."""
    name = name or DEFAULT_AGENT
    agent: Agent = (
        resolve_name(_AGENTS[name]) if name in _AGENTS else resolve_name(_FROM_PROFILE)(name)
    )
    return agent
