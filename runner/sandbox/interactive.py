"""Joining the user's keyboard and screen to a program in a sandbox."""

import json
import os
import shutil
import signal
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue

from runner.errors import TrialError
from runner.sandbox import pty_relay
from runner.sandbox.base import File, Process, Sandbox
from runner.sandbox.guest.wire import in_background

_STDIN = 0


def on_terminal(sandbox: Sandbox, argv: Sequence[str], env: Mapping[str, str]) -> int:
    """Run it on a terminal of its own, which follows the user's. Returns its exit code."""
    sandbox.write(sandbox.private, [File("pty_relay.py", Path(pty_relay.__file__))])
    script = f"{sandbox.private}/pty_relay.py"
    relay = [sandbox.python, "-I", "-S", script, *map(str, _size()), *argv]
    # A queue, since a signal handler may interrupt a write and so must not start another.
    messages: SimpleQueue[object] = SimpleQueue()
    previous = signal.signal(signal.SIGWINCH, lambda *_: messages.put(_size()))
    try:
        with sandbox.start(relay, env) as process, _raw_keys():
            _forever(lambda: process.write(json.dumps(messages.get()).encode() + b"\n"))
            _forever(lambda: messages.put(_read_input(process).decode("latin-1")))
            return _show_output(process)
    finally:
        signal.signal(signal.SIGWINCH, previous)


def on_pipes(sandbox: Sandbox, argv: Sequence[str], env: Mapping[str, str]) -> int:
    """Give it standard input, and print both its streams in the order that it wrote them."""
    with sandbox.start(["sh", "-c", 'exec "$@" 2>&1', "sh", *argv], env) as process:
        _forever(lambda: process.write(_read_input(process)))
        return _show_output(process)


def _size() -> tuple[int, int]:
    size = shutil.get_terminal_size()
    return size.lines, size.columns


def _read_input(process: Process) -> bytes:
    with suppress(OSError):
        if data := os.read(_STDIN, 65536):
            return data
    process.close_input()
    raise EOFError


def _forever(step: Callable[[], object]) -> None:
    def repeat() -> None:
        with suppress(EOFError, TrialError):
            while True:
                step()

    in_background(repeat)


def _show_output(process: Process) -> int:
    while process.exit_code is None:
        with suppress(TimeoutError):
            sys.stdout.buffer.write(process.read(time.monotonic() + 3600))
            sys.stdout.buffer.flush()
    return process.exit_code if process.exit_code >= 0 else 128 - process.exit_code


@contextmanager
def _raw_keys() -> Iterator[None]:
    settings = termios.tcgetattr(_STDIN)
    tty.setraw(_STDIN, termios.TCSADRAIN)
    try:
        yield
    finally:
        with suppress(termios.error):  # The window has been closed.
            termios.tcsetattr(_STDIN, termios.TCSADRAIN, settings)
