"""Trials that are made ready early wait here, so that no more act at once than are allowed."""

import threading
from itertools import islice

from runner.hosts.base import Cancel
from runner.store.trial_folder import trial_dir
from runner.trial import Trial


class Turns:
    """The scheduler sets their order, says how many there are at once, and ends each."""

    def __init__(self, cancel: Cancel) -> None:
        self._cancel = cancel
        self._line: dict[str, threading.Event] = {}
        self._allowed = 0

    def line_up(self, trial: Trial) -> None:
        self._line[trial_dir(trial)] = threading.Event()
        self.allow(self._allowed)

    def wait_for(self, trial: Trial) -> None:
        """On the trial's own thread."""
        granted = self._line[trial_dir(trial)]
        with self._cancel.calling(granted.set):
            granted.wait()
        self._cancel.sleep()

    def end(self, trial: Trial) -> None:
        """The turn is passed on by the next `allow`, which may know better by then."""
        del self._line[trial_dir(trial)]

    def allow(self, at_once: int) -> None:
        self._allowed = at_once
        for granted in islice(self._line.values(), at_once):
            granted.set()
