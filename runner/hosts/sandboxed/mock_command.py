"""Runs inside a sandbox in place of a mocked command: reports the call, and prints the reply.

It needs only the standard library. The mocks and their record stay outside, with evalrun.
"""

from __future__ import annotations

import json
import os
import re
import select
import socket
import stat
import sys
import time

MAX_INPUT = 2**20
_WAIT_S = 1.0
_ASKS_FOR_INPUT = re.compile(r"(?:.*[=@]|-\w)?-|.*/dev/stdin|--[\w-]*stdin")


def read_input(arguments: list[str]) -> bytes:
    """Return standard input. Unless an argument asks for it, it is left there for the caller.

    A real `gh` inside `while read line` does not swallow the loop's input, so the mock must not.
    """
    mode = os.fstat(0).st_mode
    if any(map(_ASKS_FOR_INPUT.fullmatch, arguments)) and not os.isatty(0):
        data = sys.stdin.buffer.read(MAX_INPUT)
        while sys.stdin.buffer.read(MAX_INPUT):
            pass
        return data
    if stat.S_ISREG(mode):
        return os.pread(0, MAX_INPUT, os.lseek(0, 0, os.SEEK_CUR))
    if not stat.S_ISFIFO(mode):
        return b""
    return _peek() if sys.platform == "linux" else _read_what_comes()


def _peek() -> bytes:
    import ctypes

    hangup = select.poll()
    hangup.register(0, select.POLLHUP)
    hangup.poll(_WAIT_S * 1000)
    copy, into = os.pipe()
    size = ctypes.CDLL(None).tee(0, into, ctypes.c_size_t(MAX_INPUT), 2)  # SPLICE_F_NONBLOCK
    return os.read(copy, size) if size > 0 else b""


def _read_what_comes() -> bytes:
    data, deadline = b"", time.monotonic() + _WAIT_S
    while select.select([0], [], [], max(deadline - time.monotonic(), 0))[0]:
        data += (chunk := os.read(0, MAX_INPUT))
        if not chunk or len(data) >= MAX_INPUT:
            break
    return data


def main(port: str, command: str, *arguments: str) -> None:
    try:
        given = read_input(list(arguments))
    except OSError:  # Standard input is closed.
        given = b""
    words = [os.fsencode(word).decode(errors="replace") for word in arguments]
    call = {"command": command, "args": words, "stdin": given.decode(errors="replace")}
    with socket.socket() as connection:
        connection.connect(("127.0.0.1", int(port)))
        connection.sendall(json.dumps(call).encode() + b"\n")
        reply = json.loads(connection.makefile("rb").readline())
    for stream, name in ((sys.stdout, "stdout"), (sys.stderr, "stderr")):
        stream.buffer.write(reply[name].encode(errors="replace"))
    sys.exit(reply["exit_code"])


if __name__ == "__main__":
    main(*sys.argv[1:])
