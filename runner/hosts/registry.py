"""Maps each host's name to its options and its factory. A host is imported only when it is used."""

from contextlib import AbstractContextManager
from pkgutil import resolve_name

from runner.errors import UsageError
from runner.hosts.base import Host, HostOptions, RunContext

# The names are stored in plan.json, so they never change.
_HOSTS = {
    "claude-code": ("sandboxed.options:SandboxedOptions", "sandboxed.factory:open_host"),
    "desktop": ("desktop.options:DesktopOptions", "desktop.host:open_host"),
    "mcp": ("tool_loop.mcp:McpOptions", "tool_loop.mcp:open_host"),
    "browser": ("tool_loop.browser:BrowserOptions", "tool_loop.browser:open_host"),
    "computer": ("tool_loop.computer_options:ComputerOptions", "tool_loop.computer:open_host"),
}


def options_type(name: str) -> type[HostOptions]:
    if name not in _HOSTS:
        raise UsageError(f"This evalrun has no host called {name!r}.", fix="Upgrade evalrun.")
    found: type[HostOptions] = resolve_name(f"runner.hosts.{_HOSTS[name][0]}")
    return found


def open_host(options: HostOptions, context: RunContext) -> AbstractContextManager[Host]:
    """Prepare the host for a run. Raises, before anything is spent, if it cannot run."""
    factory = resolve_name(f"runner.hosts.{_HOSTS[options.name][1]}")
    opened: AbstractContextManager[Host] = factory(options, context)
    return opened
