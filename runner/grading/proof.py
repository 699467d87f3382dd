"""Grades a case with a stand-in for the agent, and says what that shows about its checks."""

import re
from collections.abc import Iterator, Sequence

from runner.grading.checks.describe import describe
from runner.grading.checks.evaluate import needs_workspace
from runner.grading.grade import grade
from runner.grading.scores import status_of
from runner.results.proof import CaseProof, ProofAttempt, ProofProblem
from runner.results.trial import Status, Verdict
from runner.suite import checks
from runner.suite.model import Case
from runner.text import one_line
from runner.trial import Attempt, Trial

_NOT_STARTED = re.compile(
    r"^It exited with 12[67]|can't open file|No module named|Cannot find module"
)
_ONLY_AN_AGENT = "Not tried: only an agent's own answer, calls or costs can meet it."


def after_nothing(trial: Trial, attempt: Attempt) -> ProofAttempt:
    """Grade the workspace as it is when the agent has done nothing."""
    graded = grade(trial, attempt)
    return ProofAttempt(status=graded.status, checks=graded.checks)


def after_solution(trial: Trial, attempt: Attempt) -> ProofAttempt:
    """Grade what a solution script left: files, and perhaps an answer. Other checks are not run."""
    has_answer = attempt.trace.final_answer is not None
    untried = {
        place: Verdict(
            text=describe(check), type=check.type, status=Status.UNGRADED, evidence=_ONLY_AN_AGENT
        )
        for place, check in enumerate(trial.case.checks)
        if not isinstance(check, checks.Judge) and not _can_be_met(check, has_answer=has_answer)
    }
    graded = grade(trial, attempt, known=untried)
    return ProofAttempt(status=graded.status, checks=graded.checks)


def _can_be_met(check: checks.Check, *, has_answer: bool) -> bool:
    if isinstance(check, checks.CommandCalled):
        return True
    source = getattr(getattr(check, "target", None), "source", None)
    return (
        needs_workspace(check) or source == "created_paths" or (source == "answer" and has_answer)
    )


def case_proof(case: Case, nothing: ProofAttempt, solution: ProofAttempt | None) -> CaseProof:
    problems = tuple(dict.fromkeys(_problems(case, nothing, solution)))
    return CaseProof(
        id=case.id,
        skill=case.skill,
        sound=not problems,
        problems=problems,
        needs_judge=not problems and _needs_judge(case, nothing.checks),
        notes=() if solution else tuple(_unstarted_commands(nothing)),
        nothing=nothing,
        solution=solution,
    )


def _problems(
    case: Case, nothing: ProofAttempt, solution: ProofAttempt | None
) -> Iterator[ProofProblem]:
    for attempt in filter(None, (nothing, solution)):
        if attempt.status is Status.ERROR and attempt.error:
            yield ProofProblem(kind="cannot_run", message=attempt.error)
        for check in _with_status(attempt, Status.ERROR):
            yield ProofProblem(kind="cannot_run", message=check)
    if not case.checks and not nothing.error:
        yield ProofProblem(kind="no_checks", message="It has nothing to check.")
    # With a `pass_score`, it can pass even if the judge fails every claim.
    failing = {"status": Status.FAILED, "score": 0.0}
    at_worst = [it if it.status.measured else it.replace(**failing) for it in nothing.checks]
    if status_of(at_worst, case.pass_score) is Status.PASSED:
        passed = "; ".join(one_line(it.text) for it in nothing.checks if it.status is Status.PASSED)
        yield ProofProblem(kind="nothing_passes", message=f"Doing nothing passes: {passed}")
    if solution and solution.status is Status.FAILED:
        for fault in [solution.error] if solution.error else _with_status(solution, Status.FAILED):
            yield ProofProblem(kind="solution_fails", message=f"Its solution fails: {fault}")


def _unstarted_commands(nothing: ProofAttempt) -> Iterator[str]:
    """Note commands that could not start. The missing file may be the agent's, or the grader's."""
    for check in nothing.checks:
        if check.type == "command" and _NOT_STARTED.search(check.evidence):
            yield f"This may fail whatever the agent does: {one_line(check.text)}\n{check.evidence}"


def _with_status(attempt: ProofAttempt, status: Status) -> list[str]:
    return [f"{one_line(it.text)}\n{it.evidence}" for it in attempt.checks if it.status is status]


def _needs_judge(case: Case, verdicts: Sequence[Verdict]) -> bool:
    """Whether only a judge could decide. Skill-fired checks are not about the task."""
    about_the_task = [verdict for verdict in verdicts if not verdict.skill_arm_only]
    return bool(about_the_task) and status_of(about_the_task, case.pass_score) is Status.UNGRADED
