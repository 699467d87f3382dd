"""How many trials may run at once."""

import os
import time
from collections.abc import Callable

import psutil

MOST_JOBS = 64
_BUSY_PERCENT = 95
_LOOK_EVERY_S = 0.05
_LONGEST_PAUSE_S = 300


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
        """With `ahead`, spare processor time makes up to as many trials again ready."""
        self._capacity = capacity if ahead else 0
        self._most = jobs or min(capacity, MOST_JOBS)
        self._always = jobs or max(4, min(os.cpu_count() or 1, 8))
        self._clock = clock
        self._paused_until = self._halved_at = self._looked_at = float("-inf")
        self.limit = self._most

    @property
    def turns(self) -> int:
        """How many trials may be acting now."""
        return 0 if self._clock() < self._paused_until else self.limit

    @property
    def open_at_most(self) -> int:
        """With those that are only being made ready."""
        return max(self.limit, min(self._capacity, 2 * self.limit))

    def admits(self, running: int) -> bool:
        if not self.turns or running >= self.open_at_most:
            return False
        return running < self._always or self._has_spare_processor()

    def _has_spare_processor(self) -> bool:
        if self._clock() - self._looked_at < _LOOK_EVERY_S:
            return False
        self._looked_at = self._clock()
        return bool(psutil.cpu_percent() < _BUSY_PERCENT)

    def went_through(self) -> None:
        self.limit = min(self._most, self.limit + 1)

    def was_pushed_back(self, started: float, running: int, retry_after_s: float | None) -> None:
        now = self._clock()
        # Trials that began before the last halving say nothing about the present rate.
        if started >= self._halved_at:
            self.limit, self._halved_at = max(1, min(self.limit, running) // 2), now
        if retry_after_s:
            self._paused_until = max(self._paused_until, now + min(retry_after_s, _LONGEST_PAUSE_S))
