"""What `evalrun doctor` reports. Each part of evalrun examines itself."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    name: str
    state: Literal["ok", "warning", "problem", "absent"]
    """`absent` is for an optional part that is not installed, or not for this system."""
    detail: str
    fix: str = ""
