"""Grades one trial: evaluates its checks and combines their verdicts."""

from collections.abc import Mapping, Sequence

from runner.errors import RUN_STOPPING, CredentialError, FailureKind, TrialError
from runner.grading.checks.describe import describe
from runner.grading.checks.evaluate import MechanicalCheck, evaluate
from runner.grading.checks.outcome import CheckOutcome
from runner.grading.checks.skills import firings_of, instead, query_fired, under_test
from runner.grading.judge import Judgement, ModelJudge
from runner.grading.scores import GATE, status_of, weighted_score
from runner.results.trial import Grade, Status, Verdict
from runner.suite import checks
from runner.suite.model import Kind
from runner.trace import Failure
from runner.trial import Attempt, Trial

__all__ = ["describe", "grade", "instead"]

Outcome = CheckOutcome | TrialError | Status | Verdict
"""A check's result, its error, the status of a check not run, or an earlier verdict."""

_NOT_TRIED = {
    Status.UNGRADED: "There was no judge to grade this.",
    Status.SKIPPED: "Not scored, since this arm runs without the skill.",
}
# After these, even a firing says nothing: the model was not shown the skills that were meant.
_INVALIDATING_FAILURES = (
    FailureKind.CONTAMINATED,
    FailureKind.SKILL_NOT_LOADED,
    FailureKind.COMPONENT_FAILED,
    FailureKind.MODEL_NOT_ASKED,
    FailureKind.MODEL_FALLBACK,
)


def grade(
    trial: Trial,
    attempt: Attempt,
    judge: ModelJudge | None = None,
    known: Mapping[int, Verdict] | None = None,
) -> Grade:
    """Grade a trial. `known` holds verdicts to reuse, by their check's index in the case.

    Raises only CredentialError, since a rejected credential ends the whole run.
    """
    is_query = trial.case.kind is Kind.TRIGGER
    graded = _grade_query(trial, attempt) if is_query else _grade_task(trial, attempt, judge, known)
    if graded.status is Status.FAILED and (doubt := attempt.trace.doubt):
        message = f"{doubt.message} That may be why it failed, so the trial is not counted."
        return graded.replace(
            status=Status.ERROR, score=None, fired=None, failure=doubt.replace(message=message)
        )
    return graded


def _grade_task(
    trial: Trial, attempt: Attempt, judge: ModelJudge | None, known: Mapping[int, Verdict] | None
) -> Grade:
    trace = attempt.trace
    if not trace.measured:
        return Grade(status=Status.ERROR)

    outcomes, judgement = _outcomes(trial, attempt, judge, known or {})
    verdicts = tuple(map(_verdict, trial.case.checks, outcomes))
    status = status_of(verdicts, trial.case.pass_score)
    names = under_test(trial) if trace.source.shows_tools else []
    return Grade(
        status=status,
        score=weighted_score(verdicts) if status.measured else None,
        fired=bool(firings_of(names, trial, trace)) if names else None,
        checks=verdicts,
        judge_cost_usd=judgement.cost_usd,
        notes=judgement.notes if verdicts else ("This case has nothing to check.",),
        failure=_fatal_judge_failure(judgement)
        or (_failure(verdicts) if status is Status.ERROR else None),
    )


def _grade_query(trial: Trial, attempt: Attempt) -> Grade:
    trace = attempt.trace
    name = "The query fires the skill" if trial.case.should_trigger else "The query does not fire"
    claim = checks.SkillFired(name=name, negate=not trial.case.should_trigger)
    try:
        finding = query_fired(trial, trace)
    except TrialError as error:
        if not trace.measured:
            return Grade(status=Status.ERROR)
        verdicts = (_verdict(claim, error),)
        return Grade(status=Status.ERROR, checks=verdicts, failure=_failure(verdicts))
    if (
        trace.failure
        and not trace.measured
        and (not finding.holds or trace.failure.kind in _INVALIDATING_FAILURES)
    ):
        return Grade(status=Status.ERROR)
    verdict = _verdict(claim, finding).replace(type="trigger", skill_arm_only=False)
    return Grade(status=verdict.status, score=verdict.score, fired=finding.holds, checks=(verdict,))


def _outcomes(
    trial: Trial, attempt: Attempt, judge: ModelJudge | None, known: Mapping[int, Verdict]
) -> tuple[list[Outcome], Judgement]:
    """Run the case's checks, and return their outcomes in the case's order."""
    wanted = dict(enumerate(trial.case.checks))
    outcomes: dict[int, Outcome] = dict.fromkeys(wanted, Status.UNGRADED)
    settled: dict[int, Outcome] = {
        **known,
        **dict.fromkeys(_skipped_in_baseline(trial), Status.SKIPPED),
    }
    outcomes.update(settled)
    wanted = {number: check for number, check in wanted.items() if number not in settled}

    judgement = Judgement()
    prose = {n: check for n, check in wanted.items() if isinstance(check, checks.Judge)}
    if judge and prose:
        judgement = judge.judge(list(prose.values()), trial, attempt)
        outcomes.update(zip(prose, judgement.outcomes, strict=True))

    # Commands go last, as they may change the files that other checks look at.
    for number, check in sorted(wanted.items(), key=lambda item: item[1].type == "command"):
        if not isinstance(check, checks.Judge):
            outcomes[number] = _evaluated(check, trial, attempt)
    return list(outcomes.values()), judgement


def _evaluated(check: MechanicalCheck, trial: Trial, attempt: Attempt) -> Outcome:
    try:
        return evaluate(check, trial, attempt)
    except CredentialError:
        raise
    except TrialError as error:
        return error


def _skipped_in_baseline(trial: Trial) -> Sequence[int]:
    """Return the indexes of checks that a baseline skips, as only the skill could pass them."""
    arm = trial.arm
    if not arm.reference or any(map(arm.find, under_test(trial))):
        return []
    spared = [
        number
        for number, check in enumerate(trial.case.checks)
        if check.skill_arm_only
        or (isinstance(check, checks.SkillFired) and not arm.find(check.skill or ""))
    ]
    # With nothing else to go on, they are scored after all.
    return spared if len(spared) < len(trial.case.checks) else []


def _verdict(check: checks.Check, outcome: Outcome) -> Verdict:
    score = None
    if isinstance(outcome, Verdict):
        status, score, evidence = outcome.status, outcome.score, outcome.evidence
    elif isinstance(outcome, Status):
        status, evidence = outcome, _NOT_TRIED[outcome]
    elif isinstance(outcome, TrialError):
        status, evidence = Status.ERROR, str(outcome)
    else:
        passed = outcome.holds != check.negate and not outcome.fails_either_way
        status, evidence = Status.PASSED if passed else Status.FAILED, outcome.evidence
        score = float(passed) if outcome.score is None or check.negate else outcome.score
    return Verdict(
        text=describe(check),
        type=check.type,
        status=status,
        score=score,
        evidence=evidence,
        weight=GATE if check.gate else check.weight,
        skill_arm_only=check.skill_arm_only or isinstance(check, checks.SkillFired),
        key=outcome.key if isinstance(outcome, Verdict) else None,
        tests=outcome.tests if isinstance(outcome, Verdict | CheckOutcome) else (),
    )


def _fatal_judge_failure(judgement: Judgement) -> Failure | None:
    """Return a judge failure that must stop the run, even if another check decides the trial."""
    for error in judgement.outcomes:
        if isinstance(error, TrialError) and error.lasting:
            kind = error.kind if error.kind in RUN_STOPPING else FailureKind.GRADING_FAILED
            return Failure(kind=kind, message=str(error), lasting=True)
    return None


def _failure(verdicts: Sequence[Verdict]) -> Failure:
    """Describe the first broken check. Never transient: a retry of the agent cannot fix it."""
    broken = next(verdict for verdict in verdicts if verdict.status is Status.ERROR)
    return Failure(kind=FailureKind.GRADING_FAILED, message=broken.evidence)
