"""Whether `evalrun computer` can work here. It touches no window."""

import sys

import anyio

from runner.errors import EvalrunError
from runner.health import Diagnosis
from runner.surfaces.computer import permissions
from runner.surfaces.computer.desktops import require_virtual
from runner.surfaces.computer.factory import driver_for, driver_version

_DRIVER, _VIRTUAL = "Computer use", "Virtual desktop"


def examine() -> list[Diagnosis]:
    """Return diagnoses, at worst warnings, since other commands work without computer use."""
    try:
        driver = driver_for("cua", None)
        assert driver
    except EvalrunError as error:
        return [Diagnosis.of(_DRIVER, error, "absent")]
    try:
        version = anyio.run(driver_version, driver)
        findings = [Diagnosis(_DRIVER, "ok", f"cua-driver {version} starts, and has its tools.")]
    except EvalrunError as error:
        fix = "On Debian or Ubuntu it needs libxi6 and libxkbcommon0. A Mac needs macOS 13."
        findings = [Diagnosis(_DRIVER, "warning", error.message, fix)]
    findings += map(_permission, permissions.needed())
    return [*findings, _virtual()] if sys.platform == "linux" else findings


def _permission(permission: permissions.Permission) -> Diagnosis:
    name = f"Computer use: {permission.name}"
    if permission.granted:
        return Diagnosis(name, "ok", "This terminal has the permission.")
    return Diagnosis(name, "warning", "This terminal lacks the permission.", permission.fix)


def _virtual() -> Diagnosis:
    try:
        require_virtual()
    except EvalrunError as error:
        return Diagnosis.of(_VIRTUAL, error, "absent")
    return Diagnosis(_VIRTUAL, "ok", "Xvfb, D-Bus, AT-SPI and Openbox are installed.")
