"""Orders trials' first requests, so that what they share is written to the prompt cache once.

A cache entry can be read only once the reply to the request that wrote it has begun. So of the
trials that share a prefix, one goes first and the others wait for its reply.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from runner.hosts.base import CancelToken
from runner.trial import Trial

MAX_WAIT_S = 10
"""A reply has begun by then, though a model that thinks first may have shown nothing yet."""
_HEAD_START_S = 1.5


def _prefixes(trial: Trial) -> tuple[object, object]:
    """What decides the tools and the system prompt, and then what decides the whole request."""
    case = trial.case
    tools = case.is_interactive, case.disallowed_tools, case.append_system_prompt
    return (trial.arm.agent, trial.model, *tools), (case.id, trial.arm.name)


class CacheOrder:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._written: dict[object, threading.Event] = {}
        self._first_start: threading.Event | None = None

    @contextmanager
    def head_start(self, cancel: CancelToken) -> Iterator[Callable[[], None]]:
        """Let the run's first trial start alone. Yields what to call once its agent is up.

        All others wait for its reply anyway, and can use the processors while the model works.
        """
        own = threading.Event()
        with self._lock:
            first = self._first_start = self._first_start or own
        try:
            if first is not own:
                with cancel.on_cancel(first.set):
                    first.wait(_HEAD_START_S)
            yield own.set
        finally:
            own.set()

    @contextmanager
    def first_request(self, trial: Trial, cancel: CancelToken) -> Iterator[Callable[[], None]]:
        """Wait for the trials that write this one's prefixes. Yields what to call at its reply."""
        own = threading.Event()
        try:
            give_up = time.monotonic() + MAX_WAIT_S
            for prefix in _prefixes(trial):
                with self._lock:
                    written = self._written.setdefault(prefix, own)
                if written is not own:
                    with cancel.on_cancel(written.set):
                        written.wait(give_up - time.monotonic())
            cancel.raise_if_cancelled()
            yield own.set
        finally:
            own.set()
