"""How Claude Desktop is to be driven."""

from pathlib import Path

from runner.hosts.base import HostOptions
from runner.suite.model import Kind


class DesktopOptions(HostOptions):
    name = "desktop"
    kinds = frozenset({Kind.DESKTOP, Kind.TASK})
    supports = frozenset()
    has_own_skills = True
    machine_settings = HostOptions.machine_settings | {"data_dir"}

    driver: str | None = None
    """Like `link`, `paste` and `data_dir`, it overrules the suite."""
    link: bool = False
    paste: bool = False
    data_dir: Path | None = None
    allow_scripts: bool = False
