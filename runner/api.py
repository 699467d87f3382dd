"""evalrun's whole Python API: what a project's own desktop capability is given, and gives back.

Nothing else in this package is kept stable. See docs/guides/desktop.md.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

__all__ = ["Capability", "Failed", "FailureKind", "Step"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One trial, as it stands when the capability is called."""

    prompt: str
    """What to send, with the marker in it."""
    marker: str | None
    """Unique to this trial. None where the suite keeps it out of the prompt."""
    settings: Mapping[str, Any]
    """The suite's `options`, overlaid with this binding's `with`."""
    seconds_left: float
    session: Path | None = None
    """The session folder or transcript that an earlier capability found."""
    answer: str | None = None
    """The final answer, where an earlier capability has read one."""


Capability = Callable[[Step], str | Path | None]
"""Returns the final answer, or the path of a Cowork session or Claude Code transcript, or None."""


FailureKind = Literal[
    "unsupported_host",
    "app_unavailable",
    "automation_permission_denied",
    "submission_failed",
    "no_matching_session",
    "ambiguous_matching_sessions",
    "timeout",
    "parse_failure",
    "host_run_failed",
    "unknown",
]


class Failed(Exception):
    """Raise it where the trial cannot be measured."""

    def __init__(self, message: str, kind: FailureKind = "host_run_failed") -> None:
        super().__init__(message)
        self.kind = kind
