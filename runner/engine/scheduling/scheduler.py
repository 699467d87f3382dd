"""Starting trials as the throttle and the budget allow, until none is left or the run must stop."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from runner.engine.scheduling.budget import Budget
from runner.engine.scheduling.throttle import ExecutionSlots, Throttle
from runner.engine.scheduling.trial_queue import TrialQueue
from runner.engine.scheduling.worker import AttemptOutcome, Worker
from runner.errors import THROTTLED, Cancelled, EvalrunError, FailureKind
from runner.results.run import Stop
from runner.results.trial import TrialResult
from runner.trace import Failure
from runner.trial import Trial

_log = logging.getLogger(__name__)
_TICK_S = 0.05
_SHUTDOWN_TIMEOUT_S = 10
"""How long a stopped run waits for a trial that cannot be broken off, such as a judge's call."""


@dataclass
class Scheduler:
    """Runs each queued trial on a thread of its own, and records the outcomes."""

    queue: TrialQueue
    worker: Worker
    throttle: Throttle
    slots: ExecutionSlots
    budget: Budget
    on_start: Callable[[Trial], None]
    on_finish: Callable[[Trial, TrialResult], None]
    _running: int = 0
    _ended: SimpleQueue[tuple[Trial, float, AttemptOutcome | Exception]] = field(
        default_factory=SimpleQueue
    )

    def run(self) -> Stop | None:
        cancel = self.worker.cancel
        try:
            while (self._running or self.queue.has_more) and not cancel.is_set():
                self.slots.allow(self.throttle.slots)
                self._start_what_fits()
                self._collect_one()
            if cancel.is_set():
                cancel.stop(Stop(reason="interrupted", message="The run was interrupted."))
        except BaseException:
            cancel.set()
            raise
        finally:
            deadline = time.monotonic() + _SHUTDOWN_TIMEOUT_S
            while self._running and time.monotonic() < deadline:
                self._collect_one()
        if cancel.reason:
            _log.warning("Stopped (%s): %s", cancel.reason.reason, cancel.reason.message)
        return cancel.reason

    def _start_what_fits(self) -> None:
        while (trial := self.queue.peek()) and self.throttle.admits(self._running):
            funded = self.budget.admit(trial, self.throttle.max_in_flight - self._running)
            if funded is None:
                if not self._running:
                    message = f"--max-cost ${self.budget.ceiling:g} is used up."
                    self.worker.cancel.stop(Stop(reason="cost_limit", message=message))
                return
            earlier = self.queue.take()
            self._running += 1
            self.slots.enqueue(funded)
            if earlier is None:
                self.on_start(funded)
            threading.Thread(target=self._work, args=(funded, earlier), daemon=True).start()

    def _work(self, trial: Trial, earlier: TrialResult | None) -> None:
        started = time.monotonic()
        try:
            self._ended.put((trial, started, self.worker.run(trial, earlier)))
        except Exception as error:
            self._ended.put((trial, started, error))

    def _collect_one(self) -> None:
        with suppress(Empty):
            trial, started, ended = self._ended.get(timeout=_TICK_S)
            self._running -= 1
            match ended:
                case AttemptOutcome():
                    self._record(trial, started, ended)
                case Cancelled():
                    pass
                case EvalrunError():
                    self.worker.cancel.stop(Stop(reason="unavailable", message=str(ended)))
                case OSError():
                    self.worker.cancel.stop(
                        Stop(reason="unavailable", message=f"A trial was not stored: {ended}")
                    )
                case _:
                    raise ended
            self.slots.allow(self.throttle.slots)
            self.slots.release(trial)

    def _record(self, trial: Trial, started: float, outcome: AttemptOutcome) -> None:
        result = outcome.result
        self.budget.settle(trial, outcome.cost_usd)
        if outcome.throttled or result.failure_kind in THROTTLED:
            _log.info("The API pushed back; it asks for a wait of %s s", outcome.retry_after_s)
            self.throttle.on_throttled(started, self._running + 1, outcome.retry_after_s)
        else:
            self.throttle.on_success()
        if fault := outcome.lasting_fault:
            self._stop_for(fault, trial)
        if self.queue.record(trial, result):
            self.on_finish(trial, result)

    def _stop_for(self, fault: Failure, trial: Trial) -> None:
        cancel = self.worker.cancel
        if fault.kind is FailureKind.AUTH_FAILED:
            cancel.stop(Stop(reason="auth_failed", message=fault.message))
        elif fault.kind is FailureKind.USAGE_LIMIT:
            cancel.stop(Stop(reason="usage_limit", message=fault.message))
        elif not (fault.kind is FailureKind.API_ERROR and self.queue.has_own_model(trial)):
            cancel.stop(Stop(reason="unavailable", message=fault.message))
