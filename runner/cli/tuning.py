"""Settings for the whole process, which the command may make and the Python API may not."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress

_M_ARENA_MAX = -8


def tune_process() -> None:
    gc.set_threshold(50_000)  # Importing makes many objects, and no garbage.
    atexit.register(gc.freeze)  # Or exiting spends a fifth of a second in search of some.
    if sys.platform == "linux":
        # glibc spreads threads over many heaps, and each keeps the most that it ever held. A long
        # run then takes twice the memory, for a parallelism that the interpreter's lock prevents.
        with suppress(AttributeError):  # Another C library.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
