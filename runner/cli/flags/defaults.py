"""evalrun.yaml: where it is found, and which flags it may stand in for.

The file comes with a repository, which may be a stranger's. So it sets only what is listed here,
and nothing here runs code on this machine, widens the sandbox or moves the credential.
"""

import os
from collections.abc import Collection
from pathlib import Path

FILE_NAME = "evalrun.yaml"

KEYS = frozenset(
    {
        *("suite", "out", "model", "effort", "baseline", "builtin-skills", "network"),
        *("runs", "adaptive", "jobs", "timeout", "max-turns", "retries", "max-cost"),
        *("min-pass-rate", "threshold", "judge", "judge-model", "judge-votes"),
        *("user-model", "reuse-max-age"),
    }
)
# The other commands act on this machine or its desktop, or mean something else by --suite.
_COMMANDS_WITH_SUITE = ("run", "docker", "local", "shell", "prove")


def keys_for(command: str, flags: Collection[str]) -> frozenset[str]:
    """Return the keys that apply to a command. One that works on a stored run takes only `out`."""
    keys = KEYS.intersection(flags)
    if command in _COMMANDS_WITH_SUITE:
        return keys
    return keys - {"suite"} if "runs" in flags else keys & {"out"}


def find_defaults(start: Path) -> Path | None:
    """Find evalrun.yaml, from `start` up to its git root. Outside git, only `start`."""
    try:
        folders = [start.resolve(), *start.resolve().parents]
    except OSError:  # The current folder has been deleted.
        return None
    top = next((n for n, folder in enumerate(folders) if os.path.lexists(folder / ".git")), 0)
    return next(filter(os.path.lexists, (f / FILE_NAME for f in folders[: top + 1])), None)
