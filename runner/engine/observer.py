"""The interfaces through which a run reports notices and progress."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from runner.hosts.base import CancelToken
from runner.results.run import CaseResult
from runner.results.trial import TrialResult
from runner.suite.model import Case
from runner.trial import Trial


class ProgressObserver(Protocol):
    def planned(self, total_trials: int) -> None: ...

    def trial_started(self, trial: Trial) -> None: ...

    def trial_finished(self, result: TrialResult) -> None: ...

    def case_finished(self, case: CaseResult) -> None: ...


class RunObserver(Protocol):
    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def watching(
        self, cases: Sequence[Case], cancel: CancelToken
    ) -> AbstractContextManager[ProgressObserver]:
        """Show progress while trials run. Setting `cancel` stops the run gracefully."""
