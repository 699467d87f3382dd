"""A real pseudo-terminal, with a command in its foreground."""

import os
import select
import subprocess
import sys
import termios
from contextlib import suppress

import psutil

from tests.support import wait_until

_TAKE_TERMINAL = "import os, sys; os.login_tty(0); os.execvp(sys.argv[1], sys.argv[1:])"


class Terminal:
    def __init__(self, *argv, env=None):
        self._ours, self._theirs = os.openpty()
        self.resize(24, 100)
        self.first_settings = self.settings
        self.process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _TAKE_TERMINAL, *map(str, argv)],
            stdin=self._theirs,
            env=os.environ | {"TERM": "xterm-256color"} | (env or {}),
        )
        self._shown = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.screen[-1500:])  # pytest shows it where the test fails.
        if self.process.poll() is None:
            with suppress(psutil.Error):
                for job in psutil.Process(self.process.pid).children():
                    job.kill()
            self.process.kill()
        self.process.wait()
        os.close(self._ours)
        os.close(self._theirs)

    @property
    def settings(self):
        return termios.tcgetattr(self._ours)

    @property
    def takes_single_keys(self):
        return not self.settings[3] & termios.ICANON

    @property
    def unread_keys(self):
        return bool(select.select([self._theirs], [], [], 0)[0])

    @property
    def screen(self):
        """All that has been written to it so far."""
        with suppress(OSError):
            while select.select([self._ours], [], [], 0)[0] and (
                more := os.read(self._ours, 65536)
            ):
                self._shown += more
        return self._shown.decode(errors="replace")

    def resize(self, rows, columns):
        termios.tcsetwinsize(self._ours, (rows, columns))

    def type(self, keys):
        os.write(self._ours, keys.encode())

    def expect(self, text):
        self.wait_until(lambda: text in self.screen)

    def wait_until(self, condition):
        def settled():
            ended = self.process.poll() is not None
            screen = self.screen  # Read all along, or the command blocks on a full terminal.
            found = condition()
            assert found or not ended, screen
            return found

        wait_until(settled)

    def exit_code(self):
        self.wait_until(lambda: self.process.poll() is not None)
        assert "Traceback" not in self.screen, self.screen
        return self.process.returncode
