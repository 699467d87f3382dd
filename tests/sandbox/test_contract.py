"""What every sandbox must do, with no Claude Code involved."""

import signal
import socket
import threading
import time

import psutil
import pytest

from runner.errors import FailureKind, TrialError
from runner.sandbox.base import File
from runner.suite.checks import Script
from tests.support import wait_until


def shell(sandbox, text, timeout=60):
    return sandbox.run(Script(text=text, timeout=timeout))


def test_each_sandbox_starts_from_the_snapshot_with_an_empty_home(backend):
    with backend.sandbox() as first, backend.sandbox() as second:
        shell(first, "echo changed > a.txt; touch ~/left $TMPDIR/left-by-first")
        assert first.read("a.txt") == b"changed\n"
        assert second.read("a.txt") == b"alpha"
        assert shell(second, "ls -A ~; git status --short").output == ""
        assert shell(second, "git log --format=%s").output == "Project snapshot\n"


def test_files_of_any_size_and_mode_go_in_and_come_out(backend):
    large = bytes(range(256)) * 40_000
    with backend.sandbox() as sandbox:
        files = [
            File("deep/ü x.bin", large),
            File("empty", b""),
            File("go", b"#!/bin/sh\necho hi", 0o755),
        ]
        sandbox.write(sandbox.workspace, files)
        assert sandbox.read("deep/ü x.bin") == large
        assert sandbox.read("empty") == b""
        assert sandbox.read("absent") is None
        assert shell(sandbox, "./go").output == "hi\n"


def test_changes_are_what_happened_after_the_mark(backend):
    with backend.sandbox() as sandbox:
        sandbox.write(sandbox.workspace, [File("fixture", b"given")])
        sandbox.mark()
        shell(sandbox, "echo more >> a.txt; rm src/b.txt; ln -s /etc/passwd link; mkfifo pipe")
        shell(sandbox, "git add -A a.txt; git commit -qm change")
        assert {(c.path, c.change, c.kind) for c in sandbox.changes()} == {
            ("a.txt", "modified", "file"),
            ("src/b.txt", "deleted", "file"),
            ("link", "created", "link"),
            ("pipe", "created", "special"),
        }
        assert sandbox.read("link") is None
        assert sandbox.read("pipe") is None
        assert sandbox.read("../../etc/passwd") is None


def test_moved_and_replaced_folders_count_file_by_file(backend):
    with backend.sandbox() as sandbox:
        shell(sandbox, "git mv src moved")
        sandbox.mark()
        shell(sandbox, "rm -r old lib; mv doc lib; touch old; echo x >> moved/b.txt")
        assert {(change.path, change.change) for change in sandbox.changes()} == {
            ("old/x/y", "deleted"),
            ("old", "created"),
            ("doc/in/c", "deleted"),
            ("lib/in/c", "modified"),
            ("moved/b.txt", "modified"),
        }


def test_a_script_ends_though_a_daemon_holds_its_output_open(backend):
    with backend.sandbox() as sandbox:
        result = shell(sandbox, "sleep 100 & echo out; echo err >&2; exit 7", timeout=30)
        assert (result.exit_code, result.output) == (7, "out\nerr\n")


def test_a_script_that_hangs_is_ended_and_the_sandbox_goes_on(backend):
    with backend.sandbox() as sandbox:
        with pytest.raises(TrialError) as raised:
            shell(sandbox, "yes", timeout=0.3)
        assert raised.value.kind is FailureKind.TIMEOUT
        assert shell(sandbox, "echo alive").output == "alive\n"


def test_unread_output_holds_up_its_own_process_and_nothing_else(backend):
    flood = "head -c 20000000 /dev/zero; touch ended"
    with backend.sandbox() as sandbox, sandbox.start(["sh", "-c", flood]) as process:
        assert shell(sandbox, "sleep 0.3; echo heard").output == "heard\n"
        assert sandbox.read("ended") is None
        deadline = time.monotonic() + 60
        assert sum(map(len, iter(lambda: process.read(deadline), b""))) == 20_000_000
        assert sandbox.read("ended") == b""


def test_a_flood_can_be_interrupted(backend):
    with backend.sandbox() as sandbox, sandbox.start(["yes"]) as process:
        deadline = time.monotonic() + 60
        assert process.read(deadline)
        process.interrupt()
        while process.read(deadline):
            pass
        assert process.exit_code == -signal.SIGINT


def test_no_process_outlives_its_sandbox(backend):
    mark = f"{time.time():.6f}"

    def alive():
        return [p for p in psutil.process_iter(["cmdline"]) if p.info["cmdline"] == ["sleep", mark]]

    with backend.sandbox() as sandbox:
        detach = f"import os; os.setsid(); os.execvp('sleep', ['sleep', '{mark}'])"
        shell(sandbox, f'({sandbox.python} -c "{detach}" &)')
        wait_until(alive)
    wait_until(lambda: not alive())


def test_the_relay_carries_bytes_both_ways(backend):
    def connect():
        ours, theirs = socket.socketpair()

        def shout():
            with ours:
                ours.sendall(ours.makefile("rb").read().upper())

        threading.Thread(target=shout).start()
        return theirs

    client = """import socket, sys
s = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
s.sendall(b"x" * 3_000_000); s.shutdown(socket.SHUT_WR)
print(s.makefile("rb").read().count(b"X"))"""
    with backend.sandbox(sealed=backend.isolation == "docker") as sandbox:
        port = sandbox.expose(connect)
        assert sandbox.call([sandbox.python, "-c", client, str(port)], 60).output == "3000000\n"


def test_closing_wakes_whoever_is_waiting(backend):
    with backend.sandbox() as sandbox:
        threading.Timer(0.2, sandbox.close).start()
        with pytest.raises(TrialError) as raised:
            shell(sandbox, "sleep 100")
        assert raised.value.kind is FailureKind.SANDBOX_LOST
