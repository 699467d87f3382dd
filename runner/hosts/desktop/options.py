"""How Claude Desktop is to be driven."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from runner.hosts.base import Host, HostOptions, Job
from runner.suite.model import Kind


class DesktopOptions(HostOptions):
    name = "desktop"
    kinds = frozenset({Kind.DESKTOP, Kind.TASK})
    supports = frozenset()
    has_own_skills = True

    driver: str | None = None
    """Like `link`, `paste` and `data_dir`, it overrules the suite."""
    link: bool = False
    paste: bool = False
    data_dir: Path | None = None
    allow_scripts: bool = False

    def open(self, job: Job) -> AbstractContextManager[Host]:
        from runner.hosts.desktop.host import DesktopHost
        from runner.hosts.desktop.opening import drivers_for

        return nullcontext(DesktopHost(job, drivers_for(self, job)))
