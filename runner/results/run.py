"""The schema of results.json. `RunResult` is its root."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from runner.catalog.identity import SkillId
from runner.errors import Exit
from runner.record import Record
from runner.results.analysis import Analysis, CaseAnalysis
from runner.results.trial import Status, TrialResult
from runner.suite.model import Kind, Network

FORMAT = 1

Isolation = Literal["docker", "local", "none"]


class Setup(Record):
    """The environment that a run's results came from."""

    host: str
    isolation: Isolation
    network: Network = "full"
    image: str | None = None
    claude_version: str | None = None
    agents: dict[str, str] = {}
    """The version of each other agent CLI that ran, by its name in messages."""
    credential: str | None = None
    """Its kind, never its value."""
    scripted_model: bool = False
    details: dict[str, str] = {}
    """What else this host has to say, such as a desktop driver or an agent pattern."""

    @property
    def agent_versions(self) -> dict[str, str]:
        """The version of each agent CLI that ran, by the agent's name in messages."""
        return ({"Claude Code": self.claude_version} if self.claude_version else {}) | self.agents

    def with_versions_of(self, others: Iterable["Setup"]) -> "Setup":
        """Fill in the versions that only another part of the same run has seen."""
        setups = (self, *others)
        return self.replace(
            claude_version=next((it.claude_version for it in setups if it.claude_version), None),
            agents={name: version for it in setups[::-1] for name, version in it.agents.items()},
            image=next((it.image for it in setups if it.image), None),
        )


class ArmInfo(Record):
    name: str
    reference: bool = False
    """True of an arm that is there to be compared against, and decides no case's status."""
    skills: tuple[str, ...] = ()
    model: str | None = None
    agent: str | None = None


class CaseResult(Record):
    """One case's trials, with their overall status and rates."""

    id: str
    prompt: str
    kind: Kind = Kind.TASK
    tags: tuple[str, ...] = ()
    status: Status
    score: float | None = None
    pass_rate: float | None = None
    should_trigger: bool | None = None
    skill: str | None = None
    trigger_rate: float | None = None
    errors: int = 0
    """How many trials were left out of the rates."""
    reason: str | None = None
    """In one line, why it did not pass."""
    analysis: CaseAnalysis = CaseAnalysis()
    trials: tuple[TrialResult, ...] = ()


class Summary(Record):
    cases: dict[Status, int] = {}
    trials: dict[Status, int] = {}
    pass_rate: float | None = None
    """Passed cases over measured cases."""
    cost_usd: float | None = None
    judge_cost_usd: float | None = None
    user_cost_usd: float | None = None
    reused: int = 0
    """How many trials were taken from earlier runs. The costs leave them out."""
    saved_usd: float | None = None
    cache_hit_rate: float | None = None
    """The share of the agent's input tokens that were read from the prompt cache."""


class SkillFile(Record):
    path: str
    """Relative to the skill's folder."""
    trials: int = 0
    """How many trials read it or ran it."""


class SkillResult(Record):
    """One skill under test, with the figures of its own cases."""

    name: str
    """With its plugin only where another skill has the same name."""
    plugin: str | None = None
    status: Status = Status.SKIPPED
    """The status of its worst case."""
    case_ids: tuple[str, ...] = ()
    summary: Summary = Summary()
    analysis: Analysis = Analysis()
    files: tuple[SkillFile, ...] = ()
    """The files installed for its tasks. Empty if it had no tasks."""
    files_observed_in: int = 0
    """How many trials of its tasks show which files they used."""

    @property
    def id(self) -> SkillId:
        return SkillId(SkillId.parse(self.name).name, self.plugin)


class Stop(Record):
    """Why a run ended before all its trials had."""

    reason: Literal["interrupted", "auth_failed", "usage_limit", "cost_limit", "unavailable"]
    message: str


class Gates(Record):
    """The thresholds that a run must meet to pass."""

    trigger_threshold: float = 0.5
    min_pass_rate: float | None = None


class RunResult(Record):
    """The results of a whole run, as stored in results.json."""

    format: int = FORMAT
    run_id: str
    run_dir: str
    isolation: Isolation
    suite: str
    evalrun_version: str = ""
    started_at: datetime
    duration_s: float = 0
    setup: Setup
    arms: tuple[ArmInfo, ...] = ()
    gates: Gates = Gates()
    adaptive: bool = False
    """Whether queries ran until their verdicts were settled."""
    exit_code: Exit = Exit.NOT_MEASURED
    stopped: Stop | None = None
    warnings: tuple[str, ...] = ()
    summary: Summary = Summary()
    analysis: Analysis = Analysis()
    skills: tuple[SkillResult, ...] = ()
    """Worst first."""
    cases: tuple[CaseResult, ...] = ()

    @property
    def reference_arms(self) -> set[str]:
        """The names of the arms that are only there to be compared against."""
        return {arm.name for arm in self.arms if arm.reference}
