"""Everything that can go wrong, and the exit code that goes with it.

A message names what is wrong and where; `fix` says what to do about it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from pathlib import Path


class Exit(IntEnum):
    PASSED = 0
    FAILED = 1
    USAGE = 2
    NOT_MEASURED = 3
    INTERRUPTED = 130


class FailureKind(StrEnum):
    """Why a trial did not run to its natural end."""

    # The model's API
    AUTH_FAILED = "auth_failed"
    USAGE_LIMIT = "usage_limit"
    RATE_LIMITED = "rate_limited"
    OVERLOADED = "overloaded"
    API_ERROR = "api_error"
    REFUSED = "refused"
    MODEL_FALLBACK = "model_fallback"
    # The agent
    MAX_TURNS = "max_turns"
    GAVE_UP = "gave_up"
    TIMEOUT = "timeout"
    OUTPUT_FLOOD = "output_flood"
    HOST_RUN_FAILED = "host_run_failed"
    PARSE_FAILURE = "parse_failure"
    # The sandbox and what went into it
    SETUP_FAILED = "setup_failed"
    MISSING_FIXTURE = "missing_fixture"
    INVALID_CASE = "invalid_case"
    UNKNOWN_SKILL = "unknown_skill"
    SKILL_NOT_LOADED = "skill_not_loaded"
    COMPONENT_FAILED = "component_failed"
    MODEL_NOT_ASKED = "model_not_asked"
    CONTAMINATED = "contaminated"
    SANDBOX_LOST = "sandbox_lost"
    OUT_OF_MEMORY = "out_of_memory"
    DISK_FULL = "disk_full"
    # Desktop apps
    UNSUPPORTED_HOST = "unsupported_host"
    APP_UNAVAILABLE = "app_unavailable"
    AUTOMATION_PERMISSION_DENIED = "automation_permission_denied"
    SUBMISSION_FAILED = "submission_failed"
    NO_MATCHING_SESSION = "no_matching_session"
    AMBIGUOUS_MATCHING_SESSIONS = "ambiguous_matching_sessions"
    # Surfaces
    SURFACE_FAILED = "surface_failed"
    NO_TOOLS = "no_tools"
    # The run
    USER_FAILED = "user_failed"
    GRADING_FAILED = "grading_failed"
    COST_LIMIT = "cost_limit"
    UNKNOWN = "unknown"


THROTTLED = (FailureKind.RATE_LIMITED, FailureKind.OVERLOADED)
"""The API asks for fewer requests."""
RUN_STOPPING = (FailureKind.AUTH_FAILED, FailureKind.USAGE_LIMIT)
"""Every other trial would meet these too, so they stop the run."""


class EvalrunError(Exception):
    """Ends the command with a message and no traceback."""

    exit_code = Exit.NOT_MEASURED

    def __init__(self, message: str, *, fix: str = "") -> None:
        super().__init__(f"{message} {fix}".strip())
        self.message = message
        self.fix = fix


class UsageError(EvalrunError):
    """Bad input or usage. Nothing ran."""

    exit_code = Exit.USAGE


class UnavailableError(EvalrunError):
    """Something that the run needs is missing: an engine, an image, a host."""


class TrialError(EvalrunError):
    """One trial could not be measured."""

    def __init__(
        self, kind: FailureKind, message: str, *, fix: str = "", lasting: bool = False
    ) -> None:
        """`lasting` makes the error stop the run even if its kind is not in RUN_STOPPING."""
        super().__init__(message, fix=fix)
        self.kind = kind
        self.lasting = lasting or kind in RUN_STOPPING


class CredentialError(TrialError):
    """There is no credential, or it has expired or been rejected. No trial can go on."""

    def __init__(self, message: str, *, fix: str = "") -> None:
        super().__init__(FailureKind.AUTH_FAILED, message, fix=fix)


class Cancelled(Exception):
    """The run is stopping, so this trial is dropped rather than recorded."""


@dataclass(frozen=True)
class Problem:
    """One fault in a user's file."""

    path: Path
    message: str
    line: int | None = None
    field: str = ""

    def __str__(self) -> str:
        place = f"{self.path}:{self.line}" if self.line else str(self.path)
        return ": ".join(filter(None, (place, self.field, self.message)))


class SuiteError(UsageError):
    """Every fault found in a suite, all at once."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = tuple(problems)
