"""The hosts by name, for a stored run to find its own again. Each is imported only when used."""

from pkgutil import resolve_name

from runner.errors import UsageError
from runner.hosts.base import HostOptions

_HOSTS = {
    "claude-code": "runner.hosts.claude_code.options:ClaudeCodeOptions",
    "desktop": "runner.hosts.desktop.options:DesktopOptions",
    "mcp": "runner.hosts.api.mcp:McpOptions",
    "browser": "runner.hosts.api.browser:BrowserOptions",
    "computer": "runner.hosts.api.computer:ComputerOptions",
}


def options_type(name: str) -> type[HostOptions]:
    if name not in _HOSTS:
        raise UsageError(f"This evalrun has no host called {name!r}.", fix="Upgrade evalrun.")
    found: type[HostOptions] = resolve_name(_HOSTS[name])
    return found
