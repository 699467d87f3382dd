"""Checks, without showing a dialog, the two macOS permissions that the driver's parent needs."""

import ctypes
import sys
from dataclasses import dataclass

from runner.errors import UnavailableError


@dataclass(frozen=True)
class Permission:
    name: str
    pane: str
    framework: str
    function: str

    @property
    def granted(self) -> bool:
        path = f"/System/Library/Frameworks/{self.framework}.framework/{self.framework}"
        ask = getattr(ctypes.CDLL(path), self.function)
        ask.restype = ctypes.c_bool
        return bool(ask())

    @property
    def fix(self) -> str:
        return (
            f"Switch your terminal on in System Settings > Privacy & Security > {self.pane}, "
            "and restart it."
        )


_ON_MACOS = (
    Permission("Accessibility", "Accessibility", "ApplicationServices", "AXIsProcessTrusted"),
    Permission(
        "Screen Recording",
        "Screen & System Audio Recording (Screen Recording before macOS 15)",
        "CoreGraphics",
        "CGPreflightScreenCaptureAccess",
    ),
)


def needed() -> tuple[Permission, ...]:
    return _ON_MACOS if sys.platform == "darwin" else ()


def require_permissions() -> None:
    if lacking := [permission for permission in needed() if not permission.granted]:
        raise UnavailableError(
            f"This terminal has no permission for {' or '.join(each.name for each in lacking)}.",
            fix=" ".join(each.fix for each in lacking),
        )
