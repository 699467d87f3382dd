"""Which trials are done, and which are still to run."""

import time
from collections import Counter, deque

from runner.engine.planning.plan import Plan
from runner.engine.scheduling.worker import result_of
from runner.errors import RUN_STOPPING, FailureKind
from runner.results.trial import Status, TrialResult
from runner.stats import adaptive
from runner.store.run_folder import RunFolder
from runner.store.trial_folder import trial_dir
from runner.suite.model import Kind
from runner.trial import Trial

# These failures are not the trial's own, so it runs again when the run is resumed.
_RUN_FAILURES = (*RUN_STOPPING, FailureKind.COST_LIMIT)
_MAX_WAIT_S = 60


class TrialQueue:
    """Tracks a run's waiting, retrying and finished trials."""

    def __init__(self, plan: Plan, folder: RunFolder, *, redo_errors: bool = False) -> None:
        """Queue the plan's trials, except those that already have a final result in `folder`."""
        self._plan = plan
        self._folder = folder
        self._redo_errors = redo_errors
        self._results: dict[str, dict[str, TrialResult]] = {c.id: {} for c in plan.suite.cases}
        self._open: Counter[tuple[str, str]] = Counter()
        self._waiting: deque[Trial] = deque()
        self._retrying: list[tuple[float, Trial]] = []
        self.already_done: list[TrialResult] = []
        trials = plan.trials()
        for trial in trials:
            self._add(trial)
        for trial in {(t.case.id, t.arm.name): t for t in trials}.values():
            self._sample_more(trial)

    def _add(self, trial: Trial) -> None:
        stored = self._folder.trial(trial_dir(trial)).read_result()
        result = stored or result_of(trial)
        self._results[trial.case.id][result.dir] = result
        errored = result.status is Status.ERROR
        run_failure = result.lasting_fault or result.failure_kind in _RUN_FAILURES
        redo = errored and (self._redo_errors or run_failure)
        if stored and not redo and not self._can_retry(result):
            self.already_done.append(result)
        else:
            self._open[trial.case.id, trial.arm.name] += 1
            self._waiting.append(trial)

    def _can_retry(self, result: TrialResult) -> bool:
        return result.retryable and len(result.retried) < self._plan.request.retries

    def _sample_more(self, trial: Trial) -> None:
        """With `--adaptive`, a query whose runs are all in gets another until it is settled."""
        request, key = self._plan.request, (trial.case.id, trial.arm.name)
        while request.adaptive and trial.case.kind is Kind.TRIGGER and not self._open[key]:
            runs = [result for result in self.of_case(key[0]) if result.arm == key[1]]
            fired = [result.fired for result in runs if result.fired is not None]
            known = adaptive.settled(sum(fired), len(fired), request.gates.trigger_threshold)
            if known or not fired or len(runs) >= adaptive.MAX_RUNS:
                return
            self._add(trial.replace(index=len(runs) + 1, budget_usd=None))

    @property
    def has_more(self) -> bool:
        return bool(self._waiting or self._retrying)

    def peek(self) -> Trial | None:
        for due, trial in [entry for entry in self._retrying if entry[0] <= time.monotonic()]:
            self._retrying.remove((due, trial))
            self._waiting.appendleft(trial)
        return self._waiting[0] if self._waiting else None

    def take(self) -> TrialResult | None:
        """Dequeue the trial that `peek` gave. Return the failed attempt that it retries, if any."""
        trial = self._waiting.popleft()
        earlier = self._results[trial.case.id][trial_dir(trial)]
        return earlier if earlier.failure_kind else None

    def record(self, trial: Trial, result: TrialResult) -> bool:
        """Store a result. Return True if it is final, and False if the trial will be retried."""
        self._results[trial.case.id][result.dir] = result
        cut_short = result.status is Status.ERROR and result.failure_kind is FailureKind.COST_LIMIT
        if cut_short or self._can_retry(result):
            wait = 0 if cut_short else min(2 ** len(result.retried), _MAX_WAIT_S)
            self._retrying.append((time.monotonic() + wait, trial))
            return False
        self._open[trial.case.id, trial.arm.name] -= 1
        self._sample_more(trial)
        return True

    def update(self, results: list[TrialResult]) -> None:
        """Replace finished trials' results, as after pairwise judging."""
        for result in results:
            self._results[result.case_id][result.dir] = result

    def has_own_model(self, trial: Trial) -> bool:
        """Whether its case names a model that some other case does without."""
        others = (case.model != trial.case.model for case in self._plan.suite.cases)
        return bool(trial.case.model) and not trial.arm.model and any(others)

    def is_finished(self, case_id: str) -> bool:
        return not any(self._open[case_id, arm.name] for arm in self._plan.arms)

    def of_case(self, case_id: str) -> list[TrialResult]:
        return list(self._results[case_id].values())

    def all(self) -> list[TrialResult]:
        return [result for of_case in self._results.values() for result in of_case.values()]

    def __len__(self) -> int:
        return sum(map(len, self._results.values()))
