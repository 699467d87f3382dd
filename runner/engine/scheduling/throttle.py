"""Decides how many trials may run at once, and holds back those that are prepared early."""

import os
import threading
import time
from collections.abc import Callable
from itertools import islice

import psutil

from runner.hosts.base import CancelToken
from runner.store.trial_folder import trial_dir
from runner.trial import Trial

MOST_JOBS = 64
_BUSY_PERCENT = 95
_POLL_S = 0.05
_MAX_PAUSE_S = 300


class Throttle:
    """Halves when the API pushes back, and grows by one with each trial that it lets through.

    With no fixed number it also starts trials only while there is processor time to spare: one
    that waits on the model needs none, so the slower the model, the more run side by side.
    """

    def __init__(
        self,
        jobs: int | None,
        capacity: int,
        *,
        ahead: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """With `ahead`, up to `limit` more trials are prepared while there is CPU to spare."""
        self._capacity = capacity if ahead else 0
        self._max_jobs = jobs or min(capacity, MOST_JOBS)
        self._min_jobs = jobs or max(4, min(os.cpu_count() or 1, 8))
        self._clock = clock
        self._paused_until = self._halved_at = self._sampled_at = float("-inf")
        self.limit = self._max_jobs

    @property
    def slots(self) -> int:
        """How many trials may execute now: none during a pause that the API asked for."""
        return 0 if self._clock() < self._paused_until else self.limit

    @property
    def max_in_flight(self) -> int:
        """How many trials may be in flight, counting those that are only being prepared."""
        return max(self.limit, min(self._capacity, 2 * self.limit))

    def admits(self, running: int) -> bool:
        if not self.slots or running >= self.max_in_flight:
            return False
        return running < self._min_jobs or self._has_spare_cpu()

    def _has_spare_cpu(self) -> bool:
        if self._clock() - self._sampled_at < _POLL_S:
            return False
        self._sampled_at = self._clock()
        return bool(psutil.cpu_percent() < _BUSY_PERCENT)

    def on_success(self) -> None:
        self.limit = min(self._max_jobs, self.limit + 1)

    def on_throttled(self, started: float, running: int, retry_after_s: float | None) -> None:
        now = self._clock()
        # Trials that began before the last halving say nothing about the present rate.
        if started >= self._halved_at:
            self.limit, self._halved_at = max(1, min(self.limit, running) // 2), now
        if retry_after_s:
            self._paused_until = max(self._paused_until, now + min(retry_after_s, _MAX_PAUSE_S))


class ExecutionSlots:
    """A FIFO semaphore. The scheduler enqueues trials and sets the limit; trials acquire."""

    def __init__(self, cancel: CancelToken) -> None:
        self._cancel = cancel
        self._lock = threading.RLock()
        self._queue: dict[str, threading.Event] = {}
        self._allowed = 0

    def enqueue(self, trial: Trial) -> None:
        with self._lock:
            self._queue[trial_dir(trial)] = threading.Event()
            self.allow(self._allowed)

    def allow(self, at_once: int) -> None:
        with self._lock:
            self._allowed = at_once
            for granted in islice(self._queue.values(), at_once):
                granted.set()

    def acquire(self, trial: Trial) -> None:
        granted = self._queue[trial_dir(trial)]
        with self._cancel.on_cancel(granted.set):
            granted.wait()
        self._cancel.raise_if_cancelled()

    def release(self, trial: Trial) -> None:
        with self._lock:
            self._queue.pop(trial_dir(trial), None)
            self.allow(self._allowed)
