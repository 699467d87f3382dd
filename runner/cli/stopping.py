"""Escape, Ctrl-C and SIGTERM as one request to stop."""

import os
import select
import signal
import sys
import termios
import threading
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ESCAPE = b"\x1b"
_POLL_INTERVAL_S = 0.05


@contextmanager
def on_stop(stop: Callable[[], None], *, keyboard: bool = True) -> Iterator[None]:
    """Call `stop` on SIGINT, SIGTERM or, if `keyboard`, the Escape key during the block."""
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
    keys, finished = sys.stdin.fileno(), threading.Event()
    settings = termios.tcgetattr(keys)
    listener = threading.Thread(target=_listen, args=(keys, stop, finished), daemon=True)
    tty.setcbreak(keys)
    listener.start()
    try:
        yield
    finally:
        finished.set()
        listener.join()
        if _in_foreground():
            termios.tcsetattr(keys, termios.TCSADRAIN, settings)


def _listen(keys: int, stop: Callable[[], None], finished: threading.Event) -> None:
    def has_input() -> bool:
        return bool(select.select([keys], [], [], _POLL_INTERVAL_S)[0])

    def escape_pressed() -> bool:
        typed = os.read(keys, 1024) if has_input() and _in_foreground() else b""
        return typed.endswith(_ESCAPE) and not has_input()  # With more to come, it is an arrow key.

    with suppress(OSError, termios.error):  # The window has been closed.
        while not finished.is_set():
            if not _in_foreground():  # After Ctrl-Z and `bg`, a read would suspend the run.
                finished.wait(_POLL_INTERVAL_S)
            elif termios.tcgetattr(keys)[tty.LFLAG] & termios.ICANON:  # As `fg` leaves it.
                tty.setcbreak(keys)
            elif escape_pressed():
                stop()
