"""Keeping results.json, and the audience, up to date as trials finish."""

import time
from collections.abc import Callable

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


class ResultsRecorder:
    def __init__(
        self,
        plan: Plan,
        heading: Callable[[], RunResult],
        queue: TrialQueue,
        folder: RunFolder,
        redactor: Redactor,
        progress: ProgressObserver,
    ) -> None:
        """`heading` gives the run's results as they stand, but for its trials."""
        self._plan = plan
        self._heading = heading
        self._queue = queue
        self._folder = folder
        self._redactor = redactor
        self._progress = progress
        self._arms = tuple(arm.info() for arm in plan.arms)
        self._next_write = 0.0

    def open(self) -> None:
        self.write(_UNFINISHED)
        self._progress.planned(len(self._queue))
        for result in self._queue.already_done:
            self._progress.trial_finished(result)
        for case in self._plan.suite.cases:
            self._show_if_finished(case)

    def enter(self, trial: Trial, result: TrialResult) -> None:
        self._progress.planned(len(self._queue))
        self._progress.trial_finished(result)
        self._show_if_finished(trial.case)
        if time.monotonic() >= self._next_write:
            self.write(_UNFINISHED)

    def write(self, stop: Stop | None) -> RunResult:
        began = time.monotonic()
        heading = self._heading().replace(stopped=stop)
        result = summarise(heading, self._plan.suite.cases, self._queue.all())
        result = redacted(result, self._redactor)
        self._folder.write_results(result)
        # However large the run, this takes at most a fiftieth of its time.
        self._next_write = time.monotonic() + 50 * (time.monotonic() - began)
        return result

    def _show_if_finished(self, case: Case) -> None:
        if self._queue.is_finished(case.id):
            trials, gates = self._queue.of_case(case.id), self._plan.request.gates
            self._progress.case_finished(summarise_case(case, trials, self._arms, gates))
