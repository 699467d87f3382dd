"""Maps each agent CLI's name to its description. An agent is imported only when it is used."""

from pkgutil import resolve_name

from runner.hosts.sandboxed.agent import Agent

DEFAULT_AGENT = "claude-code"

_AGENTS = {"claude-code": "runner.hosts.agents.claude_code.agent:CLAUDE_CODE"}


def load_agent(name: str) -> Agent:
    agent: Agent = resolve_name(_AGENTS[name])
    return agent
