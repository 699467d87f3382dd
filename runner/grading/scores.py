"""What a trial's verdicts come to."""

from collections.abc import Iterable, Sequence

from runner.results.trial import Status, Verdict
from runner.stats.samples import reaches

GATE = 0.0
"""The weight of a check that earns nothing by passing, and takes the whole score by failing."""


def weighted_score(verdicts: Iterable[Verdict]) -> float | None:
    """Over the verdicts that were measured."""
    scored = [(verdict.score, verdict.weight) for verdict in verdicts if verdict.score is not None]
    if not scored:
        return None
    if any(weight == GATE and not reaches(score, 1) for score, weight in scored):
        return 0.0
    weights = sum(weight for _, weight in scored)
    return sum(score * weight for score, weight in scored) / weights if weights else 1.0


def status_of(verdicts: Sequence[Verdict], pass_score: float | None) -> Status:
    """Failed once that is certain, but passed only with every check measured."""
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
