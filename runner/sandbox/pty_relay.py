"""Runs inside a sandbox: gives a program a terminal, and joins that to the standard streams.

Each line of input is JSON: [rows, columns] for a new size, or keys as a string of Latin-1.
"""

import fcntl
import json
import os
import struct
import sys
import termios
import threading
from contextlib import suppress


def resize(terminal: int, rows: int, columns: int) -> None:
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))


def take_input(terminal: int) -> None:
    with suppress(OSError), open(0, "rb", closefd=False) as lines:
        for message in map(json.loads, lines):
            if isinstance(message, list):
                resize(terminal, *message)
                continue
            keys = message.encode("latin-1")
            while keys:
                keys = keys[os.write(terminal, keys) :]


def give_output(terminal: int) -> None:
    with suppress(OSError):
        while chunk := os.read(terminal, 65536):
            sys.stdout.buffer.write(chunk)
            sys.stdout.buffer.flush()


def main(rows: str, columns: str, *argv: str) -> None:
    child, terminal = os.forkpty()
    if not child:
        resize(0, int(rows), int(columns))
        os.execvp(argv[0], argv)
    output = threading.Thread(target=give_output, args=[terminal])
    output.start()
    threading.Thread(target=take_input, args=[terminal]).start()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    output.join(1)  # A job left in the background may hold the terminal open.
    os._exit(code if code >= 0 else 128 - code)


if __name__ == "__main__":
    main(*sys.argv[1:])
