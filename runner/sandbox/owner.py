"""Labels containers, volumes and folders with their run, so that only dead runs' are removed."""

import os
import socket
import zlib
from contextlib import suppress
from functools import cache

import psutil


@cache
def _machine() -> str:
    """Process ids mean something only on one machine, and in one namespace."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")  # noqa: PTH115
    return f"{zlib.crc32(f'{socket.gethostname()}{namespace}'.encode()):08x}"


def _started(pid: int) -> int:
    # Since boot, because the clock may be set while a run goes on.
    return round(psutil.Process(pid).create_time() - psutil.boot_time())


def this_run() -> str:
    return f"{_machine()}_{os.getpid()}_{_started(os.getpid())}"


def is_alive(owner: str) -> bool | None:
    """Return whether the owning run is alive, or None if that cannot be told from here."""
    try:
        machine, pid, started = owner.split("_")
        if machine != _machine():
            return None
        same = abs(_started(int(pid)) - int(started)) <= 2
        return same and psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except (ValueError, psutil.Error):
        return None
