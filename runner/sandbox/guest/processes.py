"""Starts the guest's child processes, forwards their output and kills their descendants."""

from __future__ import annotations

import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from runner.sandbox.guest.wire import CHUNK, in_background

_PR_SET_DUMPABLE = 4
_PR_SET_CHILD_SUBREAPER = 36
_OOM_COUNTERS = ("/sys/fs/cgroup/memory.events", "/sys/fs/cgroup/memory/memory.oom_control")


class ProcessTree:
    """Every process that descends from the guest."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._running: dict[int, tuple[subprocess.Popen[bytes], int]] = {}
        if sys.platform == "linux":
            with suppress(ImportError):
                import ctypes

                prctl = ctypes.CDLL(None).prctl
                prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # Orphans become our children.
                prctl(_PR_SET_DUMPABLE, 0, 0, 0, 0)  # The agent cannot open our streams.
        in_background(self._reap)

    def start(
        self,
        argv: list[str],
        env: dict[str, str],
        cwd: str,
        on_output: Callable[[str, bytes], None],
        on_exit: Callable[[int], None],
    ) -> subprocess.Popen[bytes]:
        pipe = subprocess.PIPE
        with self._changed:
            process = subprocess.Popen(
                argv,
                env=env,
                cwd=cwd,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                start_new_session=True,
                # Where the guest acts as another user, its child must keep no way back.
                user=None if os.geteuid() == os.getuid() else os.geteuid(),
                group=None if os.getegid() == os.getgid() else os.getegid(),
            )
            exited, announce_exit = os.pipe()
            self._running[process.pid] = process, announce_exit
            self._changed.notify()
        in_background(lambda: _forward_output(process, exited, on_output, on_exit))
        return process

    def _reap(self) -> None:
        while True:
            try:
                pid, status = os.wait()
            except ChildProcessError:
                with self._changed:
                    self._changed.wait_for(lambda: self._running)
                continue
            with self._changed:
                if pid in self._running:
                    process, announce_exit = self._running.pop(pid)
                    process.returncode = os.waitstatus_to_exitcode(status)
                    os.close(announce_exit)

    def end(self) -> None:
        if os.getpid() == 1:
            _kill(-1)  # In a container that is everything but us, at one stroke.
            return
        # Listed first: where orphans are reparented to init, the first kill would hide some.
        known = descendants()
        with self._changed:
            for pid in [*known, *(-pid for pid in self._running)]:
                _kill(pid)
        deadline = time.monotonic() + 10
        while (left := descendants()) and time.monotonic() < deadline:
            for pid in left:
                _kill(pid)
            time.sleep(0.002)


def _forward_output(
    process: subprocess.Popen[bytes],
    exited: int,
    on_output: Callable[[str, bytes], None],
    on_exit: Callable[[int], None],
) -> None:
    """Report the exit without waiting for the pipes to close: a daemon may keep them open."""
    assert process.stdout and process.stderr
    pipes = {process.stdout.fileno(): "stdout", process.stderr.fileno(): "stderr"}
    running = True
    with suppress(OSError), process.stdout, process.stderr:
        while pipes or running:
            watched = [*pipes, exited] if running else [*pipes]
            ready = select.select(watched, [], [])[0]
            if exited in ready:
                # One more read empties a pipe, since CHUNK is more than a pipe holds.
                ready = select.select(watched, [], [], 0)[0]
            for descriptor in pipes.keys() & ready:
                chunk = os.read(descriptor, CHUNK)
                if not chunk:
                    del pipes[descriptor]
                elif running:
                    on_output(pipes[descriptor], chunk)
            if exited in ready:
                running = False
                on_exit(process.returncode)
    os.close(exited)


def _kill(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)


def descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    with suppress(OSError):
        for pid, parent in _parents_in_proc() if sys.platform == "linux" else _parents_by_ps():
            children.setdefault(parent, []).append(pid)
    found = children.pop(os.getpid(), [])
    for pid in found:
        found.extend(children.pop(pid, []))
    return found


def _parents_in_proc() -> Iterator[tuple[int, int]]:
    os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)  # Raises if childless.
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            yield int(name), int(file.read().rpartition(b")")[2].split()[1])


def _parents_by_ps() -> Iterator[tuple[int, int]]:
    command = ["/bin/ps", "-A", "-o", "pid=", "-o", "ppid=", "-o", "state="]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as ps:
        for pid, parent, *state in map(bytes.split, ps.communicate()[0].splitlines()):
            if int(pid) != ps.pid and not b"".join(state).startswith(b"Z"):
                yield int(pid), int(parent)


def ran_out_of_memory() -> bool:
    for path in _OOM_COUNTERS if os.getpid() == 1 else ():
        with suppress(OSError), open(path) as file:
            return bool(re.search(r"^oom_kill [1-9]", file.read(), re.MULTILINE))
    return False
