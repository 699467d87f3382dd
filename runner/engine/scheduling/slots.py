"""Trials that are made ready early wait here, so that no more act at once than are allowed."""

import threading
from itertools import islice

from runner.hosts.base import CancelToken
from runner.store.trial_folder import trial_dir
from runner.trial import Trial


class ExecutionSlots:
    """The scheduler sets their order and how many there are at once. Trials call the rest."""

    def __init__(self, cancel: CancelToken) -> None:
        self._cancel = cancel
        self._lock = threading.RLock()
        self._line: dict[str, threading.Event] = {}
        self._allowed = 0

    def line_up(self, trial: Trial) -> None:
        with self._lock:
            self._line[trial_dir(trial)] = threading.Event()
            self.allow(self._allowed)

    def allow(self, at_once: int) -> None:
        with self._lock:
            self._allowed = at_once
            for granted in islice(self._line.values(), at_once):
                granted.set()

    def wait_for(self, trial: Trial) -> None:
        granted = self._line[trial_dir(trial)]
        with self._cancel.on_cancel(granted.set):
            granted.wait()
        self._cancel.raise_if_cancelled()

    def end(self, trial: Trial) -> None:
        with self._lock:
            self._line.pop(trial_dir(trial), None)
            self.allow(self._allowed)
