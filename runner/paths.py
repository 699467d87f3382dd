"""Where evalrun's own files are: those it ships, and those it keeps for the user."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def shipped(name: str) -> Path:
    """The Dockerfile or a path under assets/, in a wheel or in a checkout."""
    in_wheel = _PACKAGE / "_shipped"
    return (in_wheel if in_wheel.is_dir() else _PACKAGE.parent) / name


def state_dir() -> Path:
    """The folder for runs and imported suites."""
    return Path(os.environ.get("EVALRUN_HOME") or Path.home() / ".evalrun")
