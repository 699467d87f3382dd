"""A per-user lock, so that only one trial at a time drives the keyboard."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from runner.hosts.base import CancelToken


@contextmanager
def keyboard_lock(cancel: CancelToken, notice: Callable[[str], None]) -> Iterator[None]:
    """Hold the lock. It is on the home folder, so it leaves no file and ends with the process."""
    with ExitStack() as stack:
        with suppress(OSError):  # Some network file systems have no locks.
            home = os.open(Path.home(), os.O_RDONLY)
            stack.callback(os.close, home)
            if not _try_lock(home):
                notice("Waiting for another evalrun to finish with the app.")
                while not _try_lock(home):
                    cancel.sleep(0.1)
        yield


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
