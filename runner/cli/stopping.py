"""Escape, Ctrl-C and SIGTERM as one request to stop."""

import os
import select
import signal
import sys
import termios
import threading
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ESCAPE = b"\x1b"


@contextmanager
def on_stop(stop: Callable[[], None], *, keyboard: bool = True) -> Iterator[None]:
    previous = [signal.signal(number, lambda *_: stop()) for number in _SIGNALS]
    try:
        with _escape_key(stop) if keyboard and _in_foreground() else nullcontext():
            yield
    finally:
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, handler)


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (OSError, ValueError, AttributeError):
        return False


@contextmanager
def _escape_key(stop: Callable[[], None]) -> Iterator[None]:
    keys, over = sys.stdin.fileno(), threading.Event()

    def listen() -> None:
        while not over.is_set():
            # An arrow key also begins with Escape, but more comes with it.
            if select.select([keys], [], [], 0.05)[0] and os.read(keys, 64) == _ESCAPE:
                stop()

    settings = termios.tcgetattr(keys)
    listener = threading.Thread(target=listen, daemon=True)
    tty.setcbreak(keys)
    listener.start()
    try:
        yield
    finally:
        over.set()
        listener.join()
        termios.tcsetattr(keys, termios.TCSADRAIN, settings)
