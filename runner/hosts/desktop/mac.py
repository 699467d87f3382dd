"""All that evalrun asks of macOS, through four of its programs."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from tempfile import TemporaryFile
from typing import IO, Literal

from runner.errors import FailureKind, TrialError
from runner.hosts.base import Cancel
from runner.text import one_line

PROGRAMS = ("osascript", "pbcopy", "pbpaste", "open")
CALL_TIMEOUT_S = 30.0
MAX_OUTPUT = 64 * 2**20
FOCUS_WAIT_S = 2.0

# These are all the scripts. None is ever built from a suite's text: the app's name is an argument.
_EVENTS = 'tell application "System Events" to '
_OF_APP = _EVENTS + "tell process (item 1 of argv) to "
_ACTIVATE = "tell application (item 1 of argv) to activate"
_BUNDLE_ID = "get id of application (item 1 of argv)"
_FRONTMOST = _EVENTS + "get name of first application process whose frontmost is true"
_MAY_PRESS_KEYS = _EVENTS + "get UI elements enabled"
_EXPOSE_PAGE = _OF_APP + 'set value of attribute "AXManualAccessibility" to true'
_WINDOW = _OF_APP + "get entire contents of front window"
Key = Literal["Cmd+1", "Cmd+2", "Cmd+N", "Cmd+V", "Return"]
_KEYS: dict[Key, str] = {
    "Cmd+1": _EVENTS + 'keystroke "1" using command down',
    "Cmd+2": _EVENTS + 'keystroke "2" using command down',
    "Cmd+N": _EVENTS + 'keystroke "n" using command down',
    "Cmd+V": _EVENTS + 'keystroke "v" using command down',
    "Return": _EVENTS + "key code 36",
}

_PRIVACY = "In System Settings > Privacy & Security >"
AUTOMATION_FIX = f"{_PRIVACY} Automation, let your terminal control System Events."
ACCESSIBILITY_FIX = f"{_PRIVACY} Accessibility, switch your terminal on, and start it again."
INSTALL_FIX = "Install Claude Desktop and sign in, or set `options.appName`."
# The wording follows the system's language, and the numbers do not.
_CAUSES = (
    (
        re.compile(r"\((1002|-25211)\)|assistive access|not allowed to send keystrokes", re.I),
        FailureKind.AUTOMATION_PERMISSION_DENIED,
        ACCESSIBILITY_FIX,
    ),
    (
        re.compile(r"\((-1743|-1744)\)|not authori[sz]ed|not permitted", re.I),
        FailureKind.AUTOMATION_PERMISSION_DENIED,
        AUTOMATION_FIX,
    ),
    (
        re.compile(r"\(-600\)|-10814|unable to find application|can.t get application", re.I),
        FailureKind.APP_UNAVAILABLE,
        INSTALL_FIX,
    ),
)


def require_macos() -> None:
    """A Mac is whatever has these programs."""
    if absent := [name for name in PROGRAMS if shutil.which(name) is None]:
        raise TrialError(
            FailureKind.UNSUPPORTED_HOST,
            f"This driver needs macOS, and there is no `{absent[0]}` on PATH.",
            fix="Run it on a Mac. `evalrun trace SESSION_FOLDER` reads a session on any system.",
        )


@dataclass(frozen=True)
class Mac:
    """Every method raises TrialError, of the kind that names the cause."""

    app: str
    cancel: Cancel

    def bring_forward(self) -> None:
        # Unlike `activate`, this also reopens a closed window.
        self._run("open", "-a", self.app, failing=FailureKind.APP_UNAVAILABLE)
        give_up = time.monotonic() + FOCUS_WAIT_S
        while True:
            self._script(_ACTIVATE, self.app)
            if self._is_app(front := self.frontmost()):
                return
            if time.monotonic() >= give_up:
                raise TrialError(
                    FailureKind.SUBMISSION_FAILED,
                    f"{self.app} did not become frontmost within {FOCUS_WAIT_S:g} s: "
                    f"{one_line(front) or 'another app'} kept the focus.",
                    fix="Unlock the screen, close any dialog, and leave the Mac alone while it runs.",
                )
            self.cancel.sleep(0.1)

    def frontmost(self) -> str:
        return self._script(_FRONTMOST)

    def _is_app(self, name: str) -> bool:
        return name.casefold() == self.app.casefold()

    def press(self, key: Key) -> None:
        """A key goes to whichever app is in front, so that is checked before each one."""
        if not self._is_app(front := self.frontmost()):
            raise TrialError(
                FailureKind.SUBMISSION_FAILED,
                f"{self.app} was no longer frontmost before {key}: "
                f"{one_line(front) or 'another app'} took the focus, so no more keys were sent.",
                fix="Leave the keyboard and mouse alone while it runs.",
            )
        self._script(_KEYS[key])

    def open_link(self, url: str) -> None:
        self._run("open", url, failing=FailureKind.APP_UNAVAILABLE)

    @contextmanager
    def clipboard_holding(self, text: str) -> Iterator[None]:
        """Puts back what the clipboard held, as plain text, also when the run is stopping."""
        before, wanted = self._run("pbpaste"), text.encode(errors="replace")
        try:
            self._run("pbcopy", given=wanted)
            # Or the paste would send the app whatever the user had copied.
            if self._run("pbpaste").strip() != wanted.strip():
                raise TrialError(
                    FailureKind.SUBMISSION_FAILED,
                    "The clipboard did not keep the prompt.",
                    fix="Pause any clipboard manager, or pass --link.",
                )
            yield
        finally:
            replace(self, cancel=Cancel())._run("pbcopy", given=before)

    def bundle_id(self) -> str:
        return self._script(_BUNDLE_ID, self.app)

    def may_press_keys(self) -> bool:
        return self._script(_MAY_PRESS_KEYS) == "true"

    def expose_page(self) -> None:
        """An Electron app shows its page to accessibility only once it is asked to."""
        with suppress(TrialError):  # Some versions report an error and comply all the same.
            self._script(_EXPOSE_PAGE, self.app)

    def window_contents(self) -> str:
        """Every element of the window in one call, as AppleScript source so that text is quoted."""
        return self._script(_WINDOW, self.app, style=("-s", "s"))

    def _script(self, statement: str, *arguments: str, style: tuple[str, ...] = ()) -> str:
        source = f"on run argv\n{statement}\nend run" if arguments else statement
        printed = self._run("osascript", *style, "-e", source, *arguments)
        return printed.decode(errors="replace").strip()

    def _run(
        self, *argv: str, given: bytes = b"", failing: FailureKind = FailureKind.SUBMISSION_FAILED
    ) -> bytes:
        require_macos()
        self.cancel.sleep()
        # Outside a UTF-8 locale, the clipboard's programs garble all that is not ASCII.
        env = {name: value for name, value in os.environ.items() if not name.startswith("LC_")}
        # Files, since an app that was started along the way would hold a pipe open.
        with TemporaryFile() as stdin, TemporaryFile() as stdout, TemporaryFile() as stderr:
            stdin.write(given)
            stdin.seek(0)
            try:
                process = subprocess.Popen(
                    argv,
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    env=env | {"LANG": "en_US.UTF-8"},
                    process_group=0,  # Ctrl-C must not reach the call that restores the clipboard.
                )
            except OSError as error:
                raise TrialError(failing, f"{argv[0]} did not start: {error.strerror}.") from error
            if self._wait(process, argv[0], stdout):
                stderr.seek(0)
                raise _explained(argv[0], stderr.read(4096).decode(errors="replace"), failing)
            stdout.seek(0)
            return stdout.read()

    def _wait(self, process: subprocess.Popen[bytes], name: str, output: IO[bytes]) -> int:
        give_up = time.monotonic() + CALL_TIMEOUT_S
        try:
            while time.monotonic() < give_up:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.02)
                if os.fstat(output.fileno()).st_size > MAX_OUTPUT:
                    flood = f"{name} printed more than {MAX_OUTPUT // 2**20} MB."
                    raise TrialError(FailureKind.OUTPUT_FLOOD, flood)
                if process.returncode is not None:
                    return process.returncode
                self.cancel.sleep()
        finally:
            process.kill()
            process.wait()
        raise TrialError(
            FailureKind.TIMEOUT,
            f"{name} did not answer within {CALL_TIMEOUT_S:g} s.",
            fix="Answer any dialog that macOS is showing; it asks for permission the first time.",
        )


def _explained(program: str, stderr: str, otherwise: FailureKind) -> TrialError:
    said = f"{program} failed: {one_line(stderr, 300).rstrip('.') or 'it gave no reason'}."
    for pattern, kind, fix in _CAUSES:
        if pattern.search(stderr):
            return TrialError(kind, said, fix=fix)
    unavailable = otherwise is FailureKind.APP_UNAVAILABLE
    fix = INSTALL_FIX if unavailable else "See that the app is open, and run `evalrun doctor`."
    return TrialError(otherwise, said, fix=fix)
