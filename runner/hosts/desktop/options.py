"""The options of `evalrun desktop`."""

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
    """Overrides the suite's setting, as `link`, `paste` and `data_dir` do."""
    link: bool = False
    paste: bool = False
    data_dir: Path | None = None
    allow_scripts: bool = False
