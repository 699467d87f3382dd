"""Combines a trial's verdicts into a score and a status, and adds up costs."""

from collections.abc import Iterable, Sequence

from runner.results.trial import Status, TrialResult, Verdict
from runner.stats.samples import reaches

GATE = 0.0
"""The weight of a check that earns nothing by passing, and takes the whole score by failing."""


def weighted_score(verdicts: Iterable[Verdict]) -> float | None:
    """Return the weighted mean score of the measured verdicts, or None if there are none."""
    scored = [(verdict.score, verdict.weight) for verdict in verdicts if verdict.score is not None]
    if not scored:
        return None
    if any(weight == GATE and not reaches(score, 1) for score, weight in scored):
        return 0.0
    weights = sum(weight for _, weight in scored)
    return sum(score * weight for score, weight in scored) / weights if weights else 1.0


def status_of(verdicts: Sequence[Verdict], pass_score: float | None) -> Status:
    """Return a trial's status. It fails once that is certain, and passes only if fully measured."""
    counted = [verdict for verdict in verdicts if verdict.status is not Status.SKIPPED]
    statuses = {verdict.status for verdict in counted}
    failed = any(
        verdict.status is Status.FAILED and (pass_score is None or verdict.weight == GATE)
        for verdict in counted
    )
    if pass_score is not None and not failed:
        best = weighted_score(v if v.status.measured else v.replace(score=1.0) for v in counted)
        failed = best is not None and not reaches(best, pass_score)
    if failed:
        return Status.FAILED
    if Status.ERROR in statuses:
        return Status.ERROR
    return Status.UNGRADED if Status.UNGRADED in statuses or not counted else Status.PASSED


def total_cost(costs: Iterable[float | None]) -> float | None:
    known = [cost for cost in costs if cost is not None]
    return sum(known) if known else None


def measured_trials(trials: Iterable[TrialResult]) -> list[TrialResult]:
    return [trial for trial in trials if trial.status.measured]
