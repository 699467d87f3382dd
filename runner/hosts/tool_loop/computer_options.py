"""The settings of `evalrun computer run`."""

from pathlib import Path

from runner.hosts.tool_loop.options import LOOP_FEATURES, LoopOptions
from runner.suite.model import Kind
from runner.surfaces.computer.approvals import Policy, has_terminal
from runner.surfaces.computer.factory import BackendName


class ComputerOptions(LoopOptions):
    name = "computer"
    kinds = frozenset({Kind.COMPUTER, Kind.TASK})
    supports = LOOP_FEATURES | {"apps", "files", "overlays", "env", "setup", "teardown", "command"}

    backend: BackendName = "cua"
    driver: Path | None = None
    virtual: bool = False
    foreground: bool | None = None
    """Whether input may take the pointer and focus. None: only on a virtual desktop."""
    approve: Policy = "ask"
    allow_scripts: bool = False

    @property
    def allows_foreground(self) -> bool:
        return self.virtual if self.foreground is None else self.foreground

    @property
    def asks_questions(self) -> bool:
        return self.approve == "ask" and has_terminal()
