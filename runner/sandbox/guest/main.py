"""Answers evalrun's requests, one at a time, until it goes away."""

from __future__ import annotations

import itertools
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue

from runner.sandbox.guest.changes import Change, ChangeTracker
from runner.sandbox.guest.files import paths, read, remove_tree, write
from runner.sandbox.guest.listeners import listener_outputs
from runner.sandbox.guest.processes import ProcessTree, descendants, ran_out_of_memory
from runner.sandbox.guest.users import switch_user
from runner.sandbox.guest.wire import WINDOW, Wire, drain_into, in_background, relay

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Guest:
    """Each `do_` method is a request. It returns bytes or a JSON value, or raises OSError."""

    def __init__(self, wire: Wire, workspace: str, layers: list[str]) -> None:
        self.wire = wire
        self.workspace = workspace
        self.processes = ProcessTree()
        self.inputs: dict[int, SimpleQueue[bytes]] = {}
        self.windows: dict[int, threading.Semaphore] = {}
        self.pids: dict[int, int] = {}
        self.tracker = ChangeTracker(workspace, *layers)
        # Negative, so that they never meet the channels that evalrun opens.
        self.connections = itertools.count(-1, -1)

    def serve(self) -> None:
        while True:
            op, channel, fields, payload = self.wire.receive()
            if op == "data":
                self.inputs[channel].put(payload)
                continue
            if op == "more":
                self.windows[channel].release(fields["chunks"])
                continue
            try:
                data = {"data": payload} if payload else {}
                value = getattr(self, f"do_{op}")(**fields, **data)
            except (OSError, ValueError, RuntimeError) as error:
                self.wire.send("reply", channel, error=str(error), errno=getattr(error, "errno", 0))
            else:
                if isinstance(value, bytes):
                    self.wire.send("reply", channel, value)
                else:
                    self.wire.send("reply", channel, value=value)

    def do_environment(self) -> dict[str, str]:
        return dict(os.environ)

    def do_write(self, pieces: list[tuple[str, int, bool, int]], data: bytes = b"") -> None:
        start = 0
        for path, mode, append, size in pieces:
            write(path, data[start : start + size], mode, append)
            start += size

    def do_remove(self, path: str) -> None:
        remove_tree(path)

    def do_exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def do_switch_user(self, user: str, new_folders: list[str], claimed: list[str]) -> str:
        return switch_user(user, new_folders, claimed)

    def do_read(self, path: str, limit: int, root: str = "") -> bytes | None:
        return read(root or self.workspace, path, limit)

    def do_paths(self, under: str) -> list[str]:
        return sorted(paths(self.workspace, under))

    def do_mark(self) -> int | None:
        return self.tracker.mark()

    def do_changes(self) -> list[Change]:
        return list(self.tracker.changes())

    def do_free_space(self) -> int:
        disk = os.statvfs(self.workspace)
        return disk.f_bavail * disk.f_frsize

    def do_start(self, channel: int, argv: list[str], env: dict[str, str]) -> None:
        window = self.windows[channel] = threading.Semaphore(WINDOW)

        def on_output(stream: str, chunk: bytes) -> None:
            window.acquire()  # A flood waits here, where it holds up no other channel.
            self.wire.send(stream, channel, chunk)

        def on_exit(code: int) -> None:
            self.pids.pop(channel, None)
            out_of_memory = code != 0 and ran_out_of_memory()
            self.wire.send("exit", channel, code=code, out_of_memory=out_of_memory)

        process = self.processes.start(argv, env, self.workspace, on_output, on_exit)
        self.pids[channel] = process.pid
        stdin = process.stdin
        assert stdin
        self.inputs[channel] = SimpleQueue()
        drain_into(self.inputs[channel], lambda chunk: _write_through(stdin, chunk), stdin.close)

    def do_interrupt(self, channel: int) -> None:
        with suppress(KeyError, ProcessLookupError):
            os.kill(self.pids[channel], signal.SIGINT)

    def do_listener_outputs(self) -> list[str]:
        return listener_outputs()

    def do_kill_all(self) -> None:
        self.processes.end()

    def do_count_processes(self) -> int:
        return len(descendants())

    def do_listen(self, service: int) -> int:
        listener = socket.create_server(("127.0.0.1", 0))

        def accept() -> None:
            while True:
                connection, _ = listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                channel = next(self.connections)
                self.inputs[channel] = SimpleQueue()
                self.wire.send("connect", channel, service=service)
                relay(self.wire, channel, connection, self.inputs[channel])

        in_background(accept)
        return int(listener.getsockname()[1])


def _write_through(file: Any, data: bytes) -> None:
    file.write(data)
    file.flush()


def main(workspace: str, layers: list[str], remove_at_exit: str | None) -> None:
    # With no handler, a container's first process cannot be signalled from inside.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    wire = Wire(sys.stdin.buffer.read, lambda data: _write_through(sys.stdout.buffer, data))
    guest = Guest(wire, workspace, layers)
    try:
        with suppress(EOFError, OSError):
            guest.serve()
    finally:
        guest.processes.end()
        if remove_at_exit:
            remove_tree(remove_at_exit)
    os._exit(0)
