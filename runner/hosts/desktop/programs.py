"""Running the four programs of macOS that evalrun uses, and explaining their failures."""

import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO

from runner.errors import FailureKind, TrialError
from runner.hosts.base import CancelToken
from runner.text import one_line

PROGRAMS = ("osascript", "pbcopy", "pbpaste", "open")
CALL_TIMEOUT_S = 30.0
MAX_OUTPUT = 64 * 2**20

# An app that `open` starts inherits our variables. These would hand its agent a secret, change
# who pays, or keep it from starting.
_NOT_FOR_THE_APP = ("ANTHROPIC_", "CLAUDE", "OPENAI_", "AWS_", "ELECTRON_")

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
        re.compile(r"\(-600\)|-10814|unable to find application|can.t get application [\"“]", re.I),
        FailureKind.APP_UNAVAILABLE,
        INSTALL_FIX,
    ),
)


def require_macos() -> None:
    """Raise TrialError unless all of macOS's PROGRAMS are on PATH."""
    if absent := [name for name in PROGRAMS if shutil.which(name) is None]:
        raise TrialError(
            FailureKind.UNSUPPORTED_HOST,
            f"This driver needs macOS, and there is no `{absent[0]}` on PATH.",
            fix="Run it on a Mac. `evalrun trace SESSION_FOLDER` reads a session on any system.",
        )


def run(
    cancel: CancelToken,
    program: str,
    *arguments: str,
    given: bytes = b"",
    timeout: float | None = None,
) -> bytes:
    """Run a program and return its stdout. Raises a TrialError whose kind names the cause."""
    require_macos()
    cancel.raise_if_cancelled()
    # Files, since an app that was started along the way would hold a pipe open.
    with TemporaryFile() as stdin, TemporaryFile() as stdout, TemporaryFile() as stderr:
        stdin.write(given)
        stdin.seek(0)
        try:
            process = subprocess.Popen(
                [program, *arguments],
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                env=_environment(program),
                process_group=0,  # Ctrl-C must not reach the call that restores the clipboard.
            )
        except OSError as error:
            raise _explained(program, error.strerror or "") from error
        if _wait(process, program, stdout, cancel, timeout or CALL_TIMEOUT_S):
            stderr.seek(0)
            raise _explained(program, stderr.read(4096).decode(errors="replace"))
        stdout.seek(0)
        return stdout.read()


def _environment(program: str) -> dict[str, str]:
    """Force a UTF-8 locale, or pbcopy and pbpaste garble non-ASCII. `open` gets no secrets."""
    dropped = ("LC_", *(_NOT_FOR_THE_APP if program == "open" else ()))
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return kept | {"LANG": "en_US.UTF-8"}


def _wait(
    process: subprocess.Popen[bytes],
    name: str,
    output: IO[bytes],
    cancel: CancelToken,
    timeout: float,
) -> int:
    deadline = time.monotonic() + timeout
    try:
        while time.monotonic() < deadline:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.02)
            if os.fstat(output.fileno()).st_size > MAX_OUTPUT:
                raise TrialError(
                    FailureKind.OUTPUT_FLOOD,
                    f"{name} printed more than {MAX_OUTPUT // 2**20} MB.",
                    fix="Close the app's sidebar and panels, or empty the clipboard.",
                )
            if process.returncode is not None:
                return process.returncode
            cancel.raise_if_cancelled()
    finally:
        process.kill()
        process.wait()
    raise TrialError(
        FailureKind.TIMEOUT,
        f"{name} did not answer within {timeout:.0f} s.",
        fix="Answer any dialog that macOS is showing; it asks for permission the first time.",
    )


def _explained(program: str, stderr: str) -> TrialError:
    message = f"{program} failed: {one_line(stderr, 300).rstrip('.') or 'it gave no reason'}."
    for pattern, kind, fix in _CAUSES:
        if pattern.search(stderr):
            return TrialError(kind, message, fix=fix)
    if program == "open":
        return TrialError(FailureKind.APP_UNAVAILABLE, message, fix=INSTALL_FIX)
    fix = "See that the app is open, and run `evalrun doctor`."
    return TrialError(FailureKind.SUBMISSION_FAILED, message, fix=fix)
