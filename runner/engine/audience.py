"""Whoever is watching a run."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from runner.hosts.base import Cancel
from runner.results.run import CaseResult
from runner.results.trial import TrialResult
from runner.suite.model import Case
from runner.trial import Trial


class Progress(Protocol):
    def planned(self, total_trials: int) -> None: ...

    def trial_started(self, trial: Trial) -> None: ...

    def trial_finished(self, result: TrialResult) -> None: ...

    def case_finished(self, case: CaseResult) -> None: ...


class Audience(Protocol):
    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def watching(self, cases: Sequence[Case], cancel: Cancel) -> AbstractContextManager[Progress]:
        """For as long as trials run. Setting `cancel` ends the run in good order."""
