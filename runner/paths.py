"""Where evalrun's own files are: those it ships, and those it keeps for the user."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def shipped(name: str) -> Path:
    """The Dockerfile or a path under assets/, in a wheel or in a checkout."""
    in_wheel = _PACKAGE / "_shipped"
    return (in_wheel if in_wheel.is_dir() else _PACKAGE.parent) / name


def state_dir() -> Path:
    """The folder for runs and imported suites."""
    return Path(os.environ.get("EVALRUN_HOME") or Path.home() / ".evalrun")


def on_disk(path: Path) -> Path:
    """An absolute path in the disk's own spelling, where the disk ignores letter case."""
    found = path.anchor  # As text, which is several times quicker than a Path.
    for name in path.parts[1:]:
        other = name.swapcase()
        if other != name and os.path.lexists(found + other):
            with suppress(OSError):
                names = os.listdir(found)  # noqa: PTH208
                spellings = (entry for entry in names if _folded(entry) == _folded(name))
                name = name if name in names else next(spellings, name)
        found += name + os.sep
    return Path(found)


def canonical(path: Path) -> Path:
    """The one path of a file: with links followed, and in the disk's own spelling."""
    return on_disk(Path(os.path.realpath(path)))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
