"""A computer trial's folder and the suite's scripts in it. Everything here blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from runner.hosts.base import RunContext
from runner.hosts.sandboxed.staging.stager import Stager
from runner.sandbox.artifacts import StoredFiles, store_files
from runner.sandbox.base import Sandbox
from runner.trial import Trial


@dataclass
class TrialFiles:
    context: RunContext
    stager: Stager
    trial: Trial
    sandbox: Sandbox
    _owes_teardown: bool = False

    def set_up(self, desktop: Mapping[str, str]) -> None:
        self.sandbox.env |= {**desktop, **self.trial.case.env}
        self.sandbox.write(self.sandbox.workspace, self.stager.stage(self.trial).workspace)
        try:
            self.sandbox.set_up(self.trial.case.setup)
        finally:
            # Even half a set-up may have changed the user's desktop.
            self._owes_teardown = True
        self.sandbox.mark()

    def keep(self, folder: Path) -> StoredFiles:
        original = partial(self.stager.original, self.stager.stage(self.trial))
        return store_files(self.sandbox, folder, original, self.context.redactor)

    def tear_down(self) -> None:
        if self._owes_teardown:
            self.sandbox.tear_down(self.trial.case, self.context.warn)
