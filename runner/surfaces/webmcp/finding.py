"""Locates Chromium and Playwright."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

from runner.errors import UnavailableError, UsageError
from runner.extras import install_fix

VARIABLE = "EVALRUN_CHROMIUM"
INSTALL_FIX = f"Install a current Chrome or Chromium, or name one with --chromium or {VARIABLE}."
_CANDIDATES = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"),
    *(
        f"{folder}/{app}.app/Contents/MacOS/{app}"
        for app in ("Chromium", "Google Chrome", "Google Chrome Canary")
        for folder in ("/Applications", "~/Applications")
    ),
)


def require_playwright() -> None:
    if find_spec("playwright") is None:
        raise UnavailableError("Playwright is not installed.", fix=install_fix("browser"))


def find_chromium(given: Path | None = None) -> Path:
    if named := given or os.environ.get(VARIABLE):
        if found := _program(named):
            return found
        setting = "--chromium" if given else VARIABLE
        raise UsageError(f"{setting} names {named}, which is not a program.", fix="Correct it.")
    if found := next(filter(None, map(_program, _CANDIDATES)), None):
        return found
    raise UnavailableError("No Chrome or Chromium was found.", fix=INSTALL_FIX)


def _program(name: str | Path) -> Path | None:
    path = Path(name).expanduser()
    if path.suffix == ".app":
        path = path / "Contents" / "MacOS" / path.stem
    found = shutil.which(path) or shutil.which(path.absolute())
    return Path(found).absolute() if found else None
