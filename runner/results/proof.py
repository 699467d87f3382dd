"""What `evalrun prove` finds."""

from typing import Literal

from runner.errors import Exit
from runner.record import Record
from runner.results.run import Isolation
from runner.results.trial import Status, Verdict

ProblemKind = Literal["nothing_passes", "solution_fails", "no_checks", "cannot_run"]


class ProofProblem(Record):
    kind: ProblemKind
    message: str


class ProofAttempt(Record):
    """The case's checks after one stand-in for the agent. Prose expectations stay ungraded."""

    status: Status
    checks: tuple[Verdict, ...] = ()
    error: str | None = None
    """Why the checks could not be tried."""


class CaseProof(Record):
    id: str
    skill: str | None = None
    sound: bool
    problems: tuple[ProofProblem, ...] = ()
    needs_judge: bool = False
    """Only its prose expectations could tell doing nothing from doing the task."""
    notes: tuple[str, ...] = ()
    """Possible problems that only a solution could confirm or rule out."""
    nothing: ProofAttempt
    solution: ProofAttempt | None = None
    """None where the case has no solution."""


class Proof(Record):
    suite: str
    isolation: Isolation
    exit_code: Exit
    cases: tuple[CaseProof, ...]
    warnings: tuple[str, ...] = ()
