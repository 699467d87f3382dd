"""The desktop that a trial runs on: the user's own, or a virtual one in the trial's sandbox."""

import os
import secrets
import shutil
import struct
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from ctypes.util import find_library
from pathlib import Path

import anyio

from runner.errors import FailureKind, TrialError, UnavailableError, UsageError
from runner.sandbox.base import File, Sandbox

SCREEN = "1280x800x24"
_SESSION = (
    *("DISPLAY", "XAUTHORITY", "WAYLAND_DISPLAY", "DBUS_SESSION_BUS_ADDRESS", "AT_SPI_BUS_ADDRESS"),
    *("XDG_RUNTIME_DIR", "XDG_SESSION_TYPE", "XDG_CURRENT_DESKTOP", "LANG"),
)
_PROGRAMS = {"Xvfb": "xvfb", "dbus-daemon": "dbus", "openbox": "openbox"}
_LIBRARIES = {"Xi": "libxi6", "xkbcommon": "libxkbcommon0"}
_ACCESSIBILITY_BUS = Path("/usr/share/dbus-1/services/org.a11y.Bus.service")
_TIMEOUT_S = 60
# With its usual ones Openbox holds each click back, and on a busy machine keys then overtake it.
_NO_BINDINGS = b"""\
<openbox_config xmlns="http://openbox.org/3.4/rc"><mouse/><keyboard/></openbox_config>
"""


def real_desktop() -> dict[str, str]:
    """Return the environment variables that connect a program to the user's desktop."""
    if sys.platform != "linux":
        return {}
    env = {name: os.environ[name] for name in _SESSION if os.environ.get(name)}
    if not env.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}:
        raise UnavailableError(
            "There is no desktop here: DISPLAY is not set.",
            fix="Start it from a desktop session, or use `evalrun computer run --virtual`.",
        )
    # A trial has a home of its own, where this would not be found.
    if (cookies := Path.home() / ".Xauthority").is_file():
        env.setdefault("XAUTHORITY", str(cookies))
    return env


def missing_packages() -> list[str]:
    """What a virtual desktop needs and this machine lacks, by Debian's names."""
    missing = [package for name, package in _PROGRAMS.items() if not shutil.which(name)]
    missing += [package for name, package in _LIBRARIES.items() if not find_library(name)]
    return missing if _ACCESSIBILITY_BUS.exists() else [*missing, "at-spi2-core"]


def require_virtual(also_missing: tuple[str, ...] = ()) -> None:
    if sys.platform != "linux":
        raise UsageError("A virtual desktop needs Linux.", fix="Drop --virtual.")
    if missing := [*missing_packages(), *also_missing]:
        raise UnavailableError(
            "Some system packages that the virtual desktop needs are missing.",
            fix=f"On Debian or Ubuntu: sudo apt-get install {' '.join(missing)}",
        )


def start_virtual(sandbox: Sandbox) -> dict[str, str]:
    """Start a desktop and return its variables. It ends with the sandbox, even if evalrun dies."""
    from runner.surfaces.computer.atspi import start_bus  # Its library is only on Linux.

    sandbox.write(sandbox.private, [File("xauthority", _cookie(), 0o600)])
    runtime = Path(sandbox.private, "run")
    runtime.mkdir(0o700)
    env = {
        "XAUTHORITY": f"{sandbox.private}/xauthority",
        "XDG_RUNTIME_DIR": str(runtime),
        "LANG": "C.UTF-8",
        # Qt and Chromium otherwise wait to hear of a screen reader before they name any element.
        "QT_LINUX_ACCESSIBILITY_ALWAYS_ON": "1",
        "ACCESSIBILITY_ENABLED": "1",
    }
    # With only the abstract socket, a server that is killed leaves no file behind.
    server = ["Xvfb", "-displayfd", "1", "-auth", env["XAUTHORITY"], "-screen", "0", SCREEN]
    server += ["-nolisten", "tcp", "-nolisten", "unix", "-noreset"]
    env["DISPLAY"] = f":{_start(sandbox, server, env)}"
    bus = ["dbus-daemon", "--session", "--nofork", "--print-address"]
    env["DBUS_SESSION_BUS_ADDRESS"] = _start(sandbox, [*bus, f"--address=unix:dir={runtime}"], env)
    anyio.run(start_bus, env)
    sandbox.write(sandbox.private, [File("openbox.xml", _NO_BINDINGS)])
    manager = ["openbox", "--sm-disable", "--config-file", f"{sandbox.private}/openbox.xml"]
    _start(sandbox, [*manager, "--startup", "echo ready"], env)
    return env


def _start(sandbox: Sandbox, argv: list[str], env: Mapping[str, str]) -> str:
    """Start a program, and return the line that it prints once it is ready."""
    log = Path(sandbox.private, f"{argv[0]}.log")
    process = sandbox.start(["sh", "-c", 'exec "$@" 2>"$0"', str(log), *argv], env)
    deadline, output = time.monotonic() + _TIMEOUT_S, b""
    with suppress(TimeoutError):
        while b"\n" not in output and (more := process.read(deadline)):
            output += more
    if b"\n" not in output:
        cause = log.read_text(errors="replace")[-400:].strip()
        raise TrialError(FailureKind.SURFACE_FAILED, f"{argv[0]} did not start. {cause}")
    return output.decode().partition("\n")[0]


def _cookie() -> bytes:
    """An Xauthority entry for any display, so that other users of the machine are kept out."""
    fields = (b"", b"", b"MIT-MAGIC-COOKIE-1", secrets.token_bytes(16))
    return b"\xff\xff" + b"".join(struct.pack(">H", len(field)) + field for field in fields)
