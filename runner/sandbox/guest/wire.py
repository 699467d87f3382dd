"""Messages between evalrun and the guest: a JSON header and raw bytes, on numbered channels."""

from __future__ import annotations

import json
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

TYPE_CHECKING = False  # Importing typing would be a fifth of the guest's start-up.
if TYPE_CHECKING:
    from typing import Any

CHUNK = 256 * 1024
LARGEST_MESSAGE = 256 * 1024 * 1024
WINDOW = 16
"""How many chunks of a process's output the guest may send before evalrun has read them."""
_SIZES = struct.Struct("!II")


def read_exactly(read: Callable[[int], bytes], size: int) -> bytes:
    parts = []
    while size:
        part = read(min(size, CHUNK))
        if not part:
            raise EOFError
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def in_background(work: Callable[[], object]) -> None:
    threading.Thread(target=work, daemon=True).start()


class Wire:
    def __init__(self, read: Callable[[int], bytes], write: Callable[[bytes], object]) -> None:
        self._read = read
        self._write = write
        self._sending = threading.Lock()

    def send(self, op: str, channel: int, payload: bytes = b"", /, **fields: Any) -> None:
        header = json.dumps([op, channel, fields]).encode()
        with self._sending:
            self._write(_SIZES.pack(len(header), len(payload)) + header + payload)

    def receive(self) -> tuple[str, int, dict[str, Any], bytes]:
        """Raises EOFError when the other side has gone."""
        sizes = _SIZES.unpack(read_exactly(self._read, _SIZES.size))
        if sum(sizes) > LARGEST_MESSAGE:
            raise ValueError("not a message")
        op, channel, fields = json.loads(read_exactly(self._read, sizes[0]))
        return op, channel, fields, read_exactly(self._read, sizes[1])


def drain_into(
    queue: SimpleQueue[bytes], write: Callable[[bytes], object], end: Callable[[], object]
) -> None:
    """On a thread of its own, so that one slow reader holds up no other channel.

    An empty item ends it.
    """

    def drain() -> None:
        with suppress(OSError):
            for chunk in iter(queue.get, b""):
                write(chunk)
        with suppress(OSError):
            end()

    in_background(drain)


def relay(wire: Wire, channel: int, connection: socket.socket, arrived: SimpleQueue[bytes]) -> None:
    """Join a socket to a channel, whose bytes the caller puts into `arrived`."""
    one_way_ended = threading.Lock()

    def close_if_last() -> None:
        if not one_way_ended.acquire(blocking=False):
            connection.close()

    def forward() -> None:
        with suppress(OSError):
            while chunk := connection.recv(CHUNK):
                wire.send("data", channel, chunk)
        with suppress(OSError):
            wire.send("data", channel)
        close_if_last()

    def end() -> None:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
        close_if_last()

    drain_into(arrived, connection.sendall, end)
    in_background(forward)
