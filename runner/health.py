"""What `evalrun doctor` reports. Each part of evalrun examines itself."""

from dataclasses import dataclass
from typing import Literal, Self

from runner.errors import EvalrunError

State = Literal["ok", "warning", "problem", "absent"]

_GB = 10**9
_TOO_LITTLE, _LITTLE = _GB // 2, 3 * _GB


@dataclass(frozen=True)
class Diagnosis:
    name: str
    state: State
    """`absent` is for an optional part that is not installed, or not for this system."""
    detail: str
    fix: str = ""

    @classmethod
    def of(cls, name: str, error: EvalrunError, state: State = "problem") -> Self:
        return cls(name, state, error.message, error.fix)


def disk_space(name: str, free_bytes: int, place: str, fix: str) -> Diagnosis:
    detail = f"{free_bytes / _GB:,.1f} GB are free {place}."
    if free_bytes >= _LITTLE:
        return Diagnosis(name, "ok", detail)
    return Diagnosis(name, "problem" if free_bytes < _TOO_LITTLE else "warning", detail, fix)
