"""Telling a server from a command that is still at work."""

from __future__ import annotations

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress

SILENT_S = 5
_LISTEN = "0A"


def listener_outputs() -> list[str]:
    """The output file of each session that listens on a TCP port and has stopped writing."""
    has_proc = os.path.exists("/proc/net/tcp")
    found = set()
    for pid in set(_listeners() if has_proc else map(int, _lsof("p", "-iTCP", "-sTCP:LISTEN"))):
        with suppress(OSError, IndexError):
            leader = os.getsid(pid)
            if has_proc:
                output = os.readlink(f"/proc/{leader}/fd/1")
            else:
                output = _lsof("n", "-a", "-d1", f"-p{leader}")[0]
            if time.time() - os.stat(output).st_mtime >= SILENT_S:
                found.add(output)
    return sorted(found)


def _listeners() -> Iterator[int]:
    sockets = set()
    for table in ("/proc/net/tcp", "/proc/net/tcp6"):
        with suppress(OSError), open(table) as file:
            sockets |= {f"socket:[{row[9]}]" for row in map(str.split, file) if row[3] == _LISTEN}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            for descriptor in os.listdir(f"/proc/{pid}/fd"):
                if os.readlink(f"/proc/{pid}/fd/{descriptor}") in sockets:
                    yield int(pid)


def _lsof(field: str, *options: str) -> list[str]:
    """For macOS, which has no /proc."""
    with suppress(OSError):
        command = ["lsof", "-nP", f"-F{field}", *options]
        lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
        return [line[1:] for line in lines if line.startswith(field)]
    return []
