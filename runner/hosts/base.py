"""What the engine needs from a host."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

from runner.errors import Cancelled
from runner.results.run import Setup
from runner.trial import Attempt, Trial


class Cancel:
    """Tells trials, on whichever thread, that the run is stopping."""

    def __init__(self) -> None:
        self._event = threading.Event()
        self._lock = threading.Lock()
        self._callbacks: list[Callable[[], object]] = []

    def set(self) -> None:
        with self._lock:
            self._event.set()
            callbacks = list(self._callbacks)
        for callback in callbacks:
            callback()

    def is_set(self) -> bool:
        return self._event.is_set()

    def sleep(self, seconds: float = 0) -> None:
        """Wait, but raise Cancelled as soon as the run stops."""
        if self._event.wait(seconds):
            raise Cancelled

    @contextmanager
    def calling(self, callback: Callable[[], object]) -> Iterator[None]:
        """Have `callback` break off whatever the block is waiting on."""
        with self._lock:
            self.sleep()
            self._callbacks.append(callback)
        try:
            yield
        finally:
            with self._lock:
                self._callbacks.remove(callback)


class Host(Protocol):
    """Answers prompts for the length of one run. Trials call it from several threads."""

    @property
    def setup(self) -> Setup: ...

    @property
    def max_jobs(self) -> int | None:
        """How many trials it can hold at once, where it has a limit of its own."""

    def attempt(
        self, trial: Trial, folder: Path, cancel: Cancel
    ) -> AbstractContextManager[Attempt]:
        """Run one trial, and keep its workspace alive while the block grades it.

        The host writes transcript.jsonl, artifacts/ and screenshots/ into the empty `folder`,
        free of secrets. A fault after the agent has started goes into the trace's `failure`, so
        that what happened until then is kept; one before that may raise TrialError.
        """
