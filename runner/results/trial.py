"""The result of one trial, with its verdicts and the judge's pairwise preferences."""

from datetime import datetime
from enum import StrEnum
from typing import Literal

from runner.errors import FailureKind
from runner.record import Record
from runner.trace import AgentQuestion, Confidence, Failure, Loaded, Source, Termination, Usage

Choice = Literal["win", "tie", "loss"]


class Preference(Record):
    """How a trial's output fared against that of the same case and index in another arm."""

    against: str
    """The other arm."""
    against_started_at: datetime | None = None
    """Tells the other trial from a later attempt that took its place."""
    outcome: Choice | Literal["error"]
    orders: tuple[Choice, ...] = ()
    """What the judge said with this trial shown first, and then with it shown second."""
    reason: str = ""
    cost_usd: float | None = None


DESKTOP_EVIDENCE = "artifacts/desktop-evidence"
"""Where a trial's folder keeps a desktop app's own logs."""


class Status(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    ERROR = "error"
    UNGRADED = "ungraded"
    SKIPPED = "skipped"

    @property
    def measured(self) -> bool:
        return self in (Status.PASSED, Status.FAILED)


WORST_FIRST = (Status.FAILED, Status.ERROR, Status.UNGRADED, Status.SKIPPED, Status.PASSED)


class SingleTest(Record):
    """One of the tests that a verifier ran."""

    name: str
    status: str
    """As its report has it: passed, failed, skipped, pending or other."""
    message: str = ""


class Verdict(Record):
    """What one check found. Only a measured verdict has a score."""

    text: str
    type: str
    status: Status
    score: float | None = None
    evidence: str = ""
    weight: float = 1.0
    skill_arm_only: bool = False
    key: str | None = None
    """A digest of the check and of what evaluates it, by which `--reuse` knows it again."""
    tests: tuple[SingleTest, ...] = ()


class Grade(Record):
    """A trial's verdicts, with their overall status and score."""

    status: Status
    score: float | None = None
    fired: bool | None = None
    """Whether the skill under test fired; None where that was not measured."""
    checks: tuple[Verdict, ...] = ()
    judge_cost_usd: float | None = None
    notes: tuple[str, ...] = ()
    """Such as what was cut from the judge's material."""
    failure: Failure | None = None
    """Why grading itself could not be done."""


class Artifact(Record):
    """A path that the agent created, changed or deleted."""

    path: str
    change: Literal["created", "modified", "deleted"]
    size: int = 0
    not_kept: str | None = None
    """Why it is not under artifacts/: a link, a special file, too large."""
    diff: str | None = None
    """For modified text, a unified diff against what the agent was given."""


class TrialResult(Record):
    """The outcome, verdicts and costs of one run of one case in one arm."""

    case_id: str
    arm: str
    index: int
    dir: str
    status: Status
    score: float | None = None
    fired: bool | None = None
    skills_fired: tuple[str, ...] = ()
    skill_files_used: tuple[tuple[str, str], ...] | None = None
    """The (skill, path) of each skill file that it read or ran. None if unknown."""
    failure_kind: FailureKind | None = None
    error: str | None = None
    checks: tuple[Verdict, ...] = ()
    instead: str | None = None
    """For a trigger query that did not fire the skill, what the model did."""
    questions: tuple[AgentQuestion, ...] = ()
    """What the agent asked the user in a task, with the replies."""
    denied_tools: tuple[str, ...] = ()
    refused_hosts: tuple[str, ...] = ()
    retried: tuple[Failure, ...] = ()
    """The transient failures of earlier attempts."""
    retryable: bool = False
    lasting_fault: bool = False
    """Whether its failure affected the whole run, so that resuming runs it again."""
    warnings: tuple[str, ...] = ()
    preferences: tuple[Preference, ...] = ()
    """With `--pairwise`, one for each arm that this trial was compared against."""

    input_key: str | None = None
    """A digest of all that reached the trial. None where it cannot be reused."""
    reused: bool = False
    """Whether it was taken from an earlier run. Its time, tokens and `cost_usd` are from then."""
    reused_from: str | None = None
    """The id of the run in which it really ran."""
    saved_usd: float | None = None
    """What reusing it saved."""

    started_at: datetime | None = None
    duration_s: float = 0
    turns: int | None = None
    usage: Usage | None = None
    cost_usd: float | None = None
    judge_cost_usd: float | None = None
    user_cost_usd: float | None = None
    """What the model that played the user cost."""
    retried_cost_usd: float | None = None
    """What the earlier attempts cost."""

    model: str | None = None
    session_id: str | None = None
    source: Source = Source.NONE
    confidence: Confidence = "unknown"
    termination: Termination = "completed"

    @property
    def identity(self) -> tuple[str, datetime] | None:
        """The same for a trial and for every copy that `--reuse` has made of it."""
        return (self.input_key, self.started_at) if self.input_key and self.started_at else None

    @property
    def paid_usd(self) -> float | None:
        """What its agent cost this run."""
        return 0.0 if self.reused else self.cost_usd

    @property
    def spent_usd(self) -> float:
        costs = (self.paid_usd, self.judge_cost_usd, self.user_cost_usd, self.retried_cost_usd)
        return sum(filter(None, costs))


class Metrics(Record):
    """metrics.json: the detail of a trial that results.json does not repeat."""

    duration_s: float
    turns: int | None = None
    usage: Usage | None = None
    cost_usd: float | None = None
    tool_calls: dict[str, int] = {}
    loaded: Loaded | None = None
    artifacts: tuple[Artifact, ...] = ()
    workspace: tuple[str, ...] | None = None
    """Every path in the workspace at the end, where there are few enough to list."""
