"""What a run was asked to do, whatever its host. It is stored, so that the run can be resumed."""

from pathlib import Path
from typing import Literal

from runner.record import Record
from runner.results.run import Gates
from runner.suite.model import Kind


class Shard(Record):
    number: int
    of: int


class RunRequest(Record):
    suite: str
    more_suites: tuple[str, ...] = ()
    """The paths or names after the first."""
    skill: Path | None = None
    project: Path | None = None
    out: Path | None = None

    cases: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    only: Kind | None = None
    shard: Shard | None = None

    models: tuple[str, ...] = ()
    agents: tuple[str, ...] = ()
    baseline: bool = False
    against: str | None = None
    alongside: tuple[Path, ...] = ()
    description: str | None = None

    runs: int | None = None
    adaptive: bool = False
    timeout: float | None = None
    max_turns: int | None = None
    jobs: int | None = None
    """None follows the machine and the API."""
    retries: int = 2
    max_cost: float | None = None

    judge: bool = True
    judge_model: str | None = None
    judge_provider: Literal["anthropic", "openai"] = "anthropic"
    judge_context: int | None = None
    """The judge's window in tokens. None follows its model."""
    judge_votes: int = 1
    user_model: str | None = None
    """The model that plays a case's `user`. None is the judge's."""
    pairwise: bool = False
    gates: Gates = Gates()
    pass_score: float | None = None
    reuse: bool = False
    reuse_max_age: float = 7
    """In days."""
    changed_since: str | None = None
    scripted_model: bool = False

    @property
    def suites(self) -> tuple[str, ...]:
        return (self.suite, *self.more_suites)
