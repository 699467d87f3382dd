"""Updates results.json and the progress display as trials finish."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from runner.auth.redaction import Redactor
from runner.engine.observer import ProgressObserver
from runner.engine.planning.plan import Plan
from runner.engine.scheduling.trial_queue import TrialQueue
from runner.engine.scheduling.worker import redacted
from runner.grading.analysis.summary import summarise, summarise_case
from runner.results.run import RunResult, Stop
from runner.results.trial import TrialResult
from runner.store.run_folder import RunFolder
from runner.suite.model import Case
from runner.trial import Trial

# What results.json says until the run has ended, and so what it says of a run that was killed.
_UNFINISHED = Stop(reason="interrupted", message="The run has not finished.")


@dataclass
class ResultsRecorder:
    plan: Plan
    header: Callable[[], RunResult]
    """Returns the run's current results, without the trials."""
    queue: TrialQueue
    folder: RunFolder
    redactor: Redactor
    progress: ProgressObserver

    def __post_init__(self) -> None:
        self._arms = tuple(arm.info() for arm in self.plan.arms)
        self._next_write = 0.0

    def open(self) -> None:
        self.write(_UNFINISHED)
        self.progress.planned(len(self.queue))
        for result in self.queue.already_done:
            self.progress.trial_finished(result)
        for case in self.plan.suite.cases:
            self._show_if_finished(case)

    def record(self, trial: Trial, result: TrialResult) -> None:
        self.progress.planned(len(self.queue))
        self.progress.trial_finished(result)
        self._show_if_finished(trial.case)
        if time.monotonic() >= self._next_write:
            self.write(_UNFINISHED)

    def write(self, stop: Stop | None) -> RunResult:
        began = time.monotonic()
        header = self.header().replace(stopped=stop)
        result = summarise(header, self.plan.suite.cases, self.queue.all())
        result = redacted(result, self.redactor)
        self.folder.write_results(result)
        # However large the run, this takes at most a fiftieth of its time.
        self._next_write = time.monotonic() + 50 * (time.monotonic() - began)
        return result

    def _show_if_finished(self, case: Case) -> None:
        if self.queue.is_finished(case.id):
            trials, gates = self.queue.of_case(case.id), self.plan.request.gates
            self.progress.case_finished(summarise_case(case, trials, self._arms, gates))
