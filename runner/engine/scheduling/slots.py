"""Limits how many prepared trials execute at once."""

import threading
from itertools import islice

from runner.hosts.base import CancelToken
from runner.store.trial_folder import trial_dir
from runner.trial import Trial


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
