"""The options shared by all tool-loop hosts, and `Surfaces`, which each of them supplies."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from runner.hosts.base import HostOptions
from runner.hosts.features import features_of
from runner.suite.checks import SkillFired
from runner.suite.model import Case, Kind
from runner.surfaces.base import Surface
from runner.trial import Trial

Provider = Literal["anthropic", "openai", "openai-responses"]
LOOP_FEATURES = frozenset(
    {"models", "max_turns", "append_system_prompt", "followups", "before_prompt", "after_prompt"}
)


@dataclass(frozen=True)
class Surfaces:
    """Opens a surface for each trial of a run."""

    open: Callable[[Trial, Path], AbstractAsyncContextManager[Surface]]
    """Takes the trial and its folder. Exited after grading or on cancellation: shield clean-up."""
    details: dict[str, str] = field(default_factory=dict)
    """For the run's record, such as versions."""
    max_jobs: int | None = None
    capacity: int = 8


class LoopOptions(HostOptions):
    """A subclass adds `name`, `kinds`, `supports`, and its own settings."""

    provider: Provider | None = None
    """None uses each case's provider, and Anthropic where it names none."""
    executor_model: str | None = None
    executor_provider: Provider | None = None
    executor_max_turns: int = 15
    images: bool = True
    context_tokens: int | None = None
    max_tokens: int = 16_000
    verbatim: bool = True
    """Offer every tool, and show results as the server wrote them. On in runs stored without it."""
    plain_cases: bool = False
    """Also run cases that name no server, page or app. Off in runs stored without the field."""

    def runs(self, case: Case) -> bool:
        """Also accept a plain case, unless it needs something that only a workspace has."""
        return super().runs(case) or (
            self.plain_cases
            and case.kind is Kind.TASK
            and features_of(case) <= self.supports
            and not any(isinstance(check, SkillFired) for check in case.checks)
        )
