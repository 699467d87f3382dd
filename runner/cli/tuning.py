"""Process-wide memory and open-file settings. Only the CLI applies them, never the Python API."""

import atexit
import ctypes
import gc
import resource
import sys
from contextlib import suppress

_M_ARENA_MAX = -8
_OPEN_FILES = 10_240  # The most that every macOS allows.


def tune_process() -> None:
    gc.set_threshold(50_000)  # Importing makes many objects, and no garbage.
    atexit.register(gc.freeze)  # Or exiting spends a fifth of a second in search of some.
    _allow_more_open_files()
    if sys.platform == "linux":
        # glibc spreads threads over many heaps, and each keeps the most that it ever held. A long
        # run then takes twice the memory, for a parallelism that the interpreter's lock prevents.
        with suppress(AttributeError):  # Another C library.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _allow_more_open_files() -> None:
    """Raise the open-file limit: a sealed trial holds six files, and macOS starts at 256."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
