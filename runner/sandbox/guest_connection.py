"""evalrun's side of the connection to a sandbox's guest process."""

import errno
import itertools
import json
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from runner.errors import FailureKind, TrialError
from runner.sandbox import guest
from runner.sandbox.guest.wire import Wire, in_background, relay

REQUEST_TIMEOUT_S = 300
"""How long a guest may take over one request before it counts as lost."""

# The guest's source arrives on its first line of input, so it needs nothing from the image.
_BOOT = """\
import json, sys
sources, arguments = json.loads(sys.stdin.buffer.readline())
for name, source in sources:
    module = sys.modules[name] = type(sys)(name)
    exec(compile(source, name, "exec"), vars(module))
module.main(*arguments)
"""
GUEST_ARGUMENTS = ("-I", "-S", "-c", _BOOT)


@cache
def _guest_sources() -> list[tuple[str, str]]:
    folder = Path(guest.__file__).parent
    return [
        (f"{guest.__name__}.{name}", (folder / f"{name}.py").read_text(encoding="utf-8"))
        for name in ("wire", "files", "changes", "processes", "listeners", "users", "main")
    ]


class Stream(Protocol):
    """The guest's standard input and output. A socket is one."""

    def recv(self, size: int, /) -> bytes: ...

    def sendall(self, data: bytes, /) -> None: ...

    def shutdown(self, how: int, /) -> None: ...


@dataclass(frozen=True)
class Message:
    op: str
    fields: dict[str, Any]
    payload: bytes


class GuestConnection:
    """Multiplexes requests, process output and relayed sockets over the guest's streams."""

    def __init__(
        self,
        stream: Stream,
        workspace: str,
        *,
        layers: Sequence[str] = (),
        remove_at_exit: str | None = None,
    ) -> None:
        """`layers` are the lower and upper folders of a workspace that is an overlay."""
        self._stream = stream
        self._wire = Wire(stream.recv, stream.sendall)
        self._numbers = itertools.count(1)
        self._inboxes: dict[int, SimpleQueue[Message]] = {}
        self._services: dict[int, Callable[[], socket.socket]] = {}
        self._connections: dict[int, SimpleQueue[bytes]] = {}
        self._lost = threading.Event()
        with suppress(OSError):  # The first request will report it.
            opening = [_guest_sources(), [workspace, layers, remove_at_exit]]
            stream.sendall(json.dumps(opening).encode() + b"\n")
        in_background(self._listen)

    def close(self) -> None:
        """The guest ends, and whoever waits on it is woken. Safe from any thread."""
        self._lost.set()
        with suppress(OSError):
            self._stream.shutdown(socket.SHUT_RDWR)

    def open_channel(self) -> int:
        channel = next(self._numbers)
        self._inboxes[channel] = SimpleQueue()
        return channel

    def close_channel(self, channel: int) -> None:
        self._inboxes.pop(channel, None)

    def send(self, op: str, channel: int, payload: bytes = b"", /, **fields: Any) -> None:
        try:
            self._wire.send(op, channel, payload, **fields)
        except OSError as error:
            raise _lost() from error

    def receive(self, channel: int, timeout: float) -> Message | None:
        """Return the channel's next message, or None on timeout."""
        inbox = self._inboxes[channel]
        if self._lost.is_set() and inbox.empty():
            raise _lost()
        try:
            message = inbox.get(timeout=max(timeout, 0))
        except Empty:
            return None
        if message.op == "lost":
            raise _lost()
        return message

    def request(self, op: str, payload: bytes = b"", /, **fields: Any) -> Any:
        channel = self.open_channel()
        try:
            self.send(op, channel, payload, **fields)
            reply = self.receive(channel, REQUEST_TIMEOUT_S)
        finally:
            self.close_channel(channel)
        if reply is None:
            self.close()
            raise _lost()
        if "error" in reply.fields:
            full = reply.fields["errno"] in (errno.ENOSPC, errno.EDQUOT)
            kind = FailureKind.DISK_FULL if full else FailureKind.SETUP_FAILED
            raise TrialError(kind, f"The sandbox could not {op}: {reply.fields['error']}.")
        return reply.fields.get("value", reply.payload)

    def serve(self, connect: Callable[[], socket.socket]) -> int:
        service = next(self._numbers)
        self._services[service] = connect
        return int(self.request("listen", service=service))

    def _listen(self) -> None:
        try:
            with suppress(EOFError, OSError, ValueError):
                while True:
                    op, channel, fields, payload = self._wire.receive()
                    self._deliver(channel, Message(op, fields, payload))
        finally:
            self._lost.set()
            for inbox in list(self._inboxes.values()):
                inbox.put(Message("lost", {}, b""))
            for arrived in self._connections.values():
                arrived.put(b"")

    def _deliver(self, channel: int, message: Message) -> None:
        """Route a message to its channel. It must not block, or every other channel would stall."""
        if message.op == "connect":
            arrived = self._connections[channel] = SimpleQueue()
            connect = self._services[message.fields["service"]]
            in_background(lambda: self._join(channel, connect, arrived))
        elif message.op == "data":
            self._connections[channel].put(message.payload)
        elif inbox := self._inboxes.get(channel):
            inbox.put(message)

    def _join(
        self, channel: int, connect: Callable[[], socket.socket], arrived: SimpleQueue[bytes]
    ) -> None:
        try:
            relay(self._wire, channel, connect(), arrived)
        except OSError:
            with suppress(OSError):
                self._wire.send("data", channel)


def _lost() -> TrialError:
    return TrialError(
        FailureKind.SANDBOX_LOST,
        "The sandbox went away: it was killed, or the connection to it was lost.",
        fix="Check the engine and its memory with `evalrun doctor`.",
    )
