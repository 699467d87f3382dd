"""Forks a guest for each local trial, since starting Python would add a fifth to its cost.

Unlike its neighbours, this module never enters a container.
"""

import ctypes  # noqa: F401 (imported once here, and not in every guest)
import json
import os
import shutil  # noqa: F401
import signal
import socket
import sys

from runner.sandbox.guest.main import main


def serve() -> None:
    """Each byte of input brings two sockets: a guest's streams, and one to hold while it lives."""
    requests = socket.socket(fileno=os.dup(0))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while descriptors := socket.recv_fds(requests, 1, 2)[1]:
        if os.fork() == 0:
            try:
                requests.close()
                _become_guest(*descriptors)
            finally:
                os._exit(1)
        for descriptor in descriptors:
            os.close(descriptor)


def _become_guest(stream: int, lifeline: int) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.setsid()
    os.write(lifeline, b"%d" % os.getpid())
    os.dup2(stream, 0)
    os.dup2(stream, 1)
    os.close(stream)
    _sources, arguments = json.loads(sys.stdin.buffer.readline())
    main(*arguments)
