"""Local trials, with macOS's ways patched in: no /proc, no subreaper and hidden environments."""

import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from runner.sandbox.local import backend as local
from runner.sandbox.local import spawner as spawning
from runner.sandbox.scratch import end_strays
from runner.suite.checks import Script
from tests.cli.terminal import Terminal
from tests.support import wait_until


@pytest.fixture
def mac(tmp_path, monkeypatch):
    def environ(process):
        if process.pid % 2:
            raise SystemError("returned a result with an exception set")
        return {}

    monkeypatch.setattr(psutil.Process, "environ", environ)
    monkeypatch.setattr(local, "_GUEST_KEEPS_ORPHANS", False)
    spawner = spawning._SPAWNER.replace("s.serve()", "sys.platform = 'darwin'; s.serve()")
    monkeypatch.setattr(spawning, "_SPAWNER", spawner)
    scratch = tmp_path / "private/var/folders/zz/zyxvpxvq6csfxvn_n0000000000000/T"
    (scratch / "project").mkdir(parents=True)
    with local.local_backend(scratch, scratch / "project") as backend:
        yield backend


def sleeper(folder):
    """A command that sleeps in a session of its own, as Claude Code's Bash does, and its finder."""
    mark = f"{time.time():.6f}"
    program = (
        f"import os; os.setsid(); os.chdir('{folder}'); os.execvp('sleep', ['sleep', '{mark}'])"
    )

    def alive():
        return [p for p in psutil.process_iter(["cmdline"]) if p.info["cmdline"] == ["sleep", mark]]

    return f'{sys.executable} -c "{program}"', alive


@pytest.mark.parametrize("interrupted", [False, True])
def test_an_orphan_is_found_by_its_working_folder(mac, interrupted):
    command, alive = sleeper(".")
    with mac.sandbox() as sandbox:
        sandbox.run(Script(text=f"({command} &)"))
        wait_until(alive)
        if interrupted:
            sandbox.close()
            wait_until(lambda: not alive(), 20)
    wait_until(lambda: not alive(), 20)


def test_a_command_that_left_the_folder_is_found_as_a_descendant(mac):
    command, alive = sleeper("/")
    with mac.sandbox() as sandbox, sandbox.start(["sh", "-c", f"{command}; true"]):
        wait_until(alive)
    wait_until(lambda: not alive(), 20)


def test_the_users_own_shell_in_a_trials_folder_is_left_alone(tmp_path):
    with Terminal("sh", "-c", "echo here; read _") as shell:
        shell.expect("here")
        os.chdir("/")
        end_strays(tmp_path)
        shell.type("\n")
        assert shell.exit_code() == 0


def test_tmpdir_leaves_room_for_a_sockets_name_and_goes_with_the_trial(mac):
    program = "import multiprocessing as m; print(m.Manager().address)"
    with mac.sandbox() as sandbox:
        address = sandbox.call([sys.executable, "-c", program], 60).output.strip()
        assert address.startswith(sandbox.env["TMPDIR"])
    assert len("/private" + address.removeprefix("/private")) <= 103
    assert not os.path.exists(sandbox.env["TMPDIR"])  # noqa: PTH110


def test_sockets_are_held_until_the_guest_has_them(monkeypatch):
    sent, send_fds = [], socket.send_fds

    def recording(orders, data, descriptors):
        sent.extend((number, os.fstat(number).st_ino) for number in descriptors)
        return send_fds(orders, data, descriptors)

    def start_and_end():
        with spawner.guest():
            pass

    monkeypatch.setattr(socket, "send_fds", recording)
    with closing(spawning.Spawner()) as spawner, ThreadPoolExecutor() as threads:
        spawner._process.send_signal(signal.SIGSTOP)
        started = threads.submit(start_and_end)
        try:
            wait_until(lambda: len(sent) == 2)
            time.sleep(0.2)
            assert [(number, os.fstat(number).st_ino) for number, _ in sent] == sent
        finally:
            spawner._process.send_signal(signal.SIGCONT)
        started.result()
