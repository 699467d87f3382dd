"""`evalrun computer run`: how a desktop joins the tool loop."""

from contextlib import AbstractAsyncContextManager
from pathlib import Path

from runner.hosts.api.options import LOOP_FEATURES, LoopOptions, Surfaces
from runner.hosts.base import Job
from runner.suite.model import Kind
from runner.surfaces.computer.approvals import Policy, has_terminal
from runner.surfaces.computer.opening import BackendName, driver_for


class ComputerOptions(LoopOptions):
    name = "computer"
    kinds = frozenset({Kind.COMPUTER, Kind.TASK})
    supports = LOOP_FEATURES | {"apps", "files", "overlays", "env", "setup", "teardown", "command"}

    backend: BackendName = "cua"
    driver: Path | None = None
    virtual: bool = False
    foreground: bool | None = None
    """None allows it only on a virtual desktop, where it takes nothing from the user."""
    approve: Policy = "ask"
    allow_scripts: bool = False

    @property
    def allows_foreground(self) -> bool:
        return self.virtual if self.foreground is None else self.foreground

    @property
    def asks_questions(self) -> bool:
        return self.approve == "ask" and has_terminal()

    def surfaces(self, job: Job) -> AbstractAsyncContextManager[Surfaces]:
        driver = driver_for(self.backend, self.driver)  # First, since the rest needs the extra.
        from runner.hosts.api.computer_trials import open_desktops

        return open_desktops(self, job, driver)
