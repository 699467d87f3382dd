"""Adds up the judge's pairwise preferences between two arms."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean

from runner.results.analysis import Conclusion, Estimate, PairwiseFigures
from runner.results.run import CaseResult
from runner.results.trial import Preference, Status, TrialResult
from runner.stats.intervals import clustered
from runner.stats.samples import Runs, errors_as
from runner.stats.significance import ONE_SIDED, drop_in_gaps
from runner.suite.model import Kind

_POINTS = {"win": 1.0, "tie": 0.5, "loss": 0.0}


def side_by_side(
    trials: Sequence[TrialResult], arm: str, against: str
) -> Iterator[tuple[TrialResult, TrialResult]]:
    """One case's trials in the two arms, paired by index, where both have run."""
    ran = [trial for trial in trials if trial.status is not Status.SKIPPED]
    others = {trial.index: trial for trial in ran if trial.arm == against}
    return ((it, others[it.index]) for it in ran if it.arm == arm and it.index in others)


def preference_for(trial: TrialResult, other: TrialResult) -> Preference | None:
    wanted = (other.arm, other.started_at)
    return next(
        (it for it in trial.preferences if (it.against, it.against_started_at) == wanted), None
    )


def pairwise_figures(cases: Sequence[CaseResult], arm: str, against: str) -> PairwiseFigures | None:
    """Total the judge's preferences; None if there are none. An undecided pair is an error."""
    by_case = [
        [preference_for(*pair) for pair in side_by_side(case.trials, arm, against)]
        for case in cases
        if case.kind is not Kind.TRIGGER
    ]
    judged = [preference for case in by_case for preference in case if preference]
    if not judged:
        return None
    points = [[_POINTS.get(it.outcome) if it else None for it in case] for case in by_case if case]
    outcomes, win_rate = Counter(it.outcome for it in judged), clustered(points)
    return PairwiseFigures(
        wins=outcomes["win"],
        ties=outcomes["tie"],
        losses=outcomes["loss"],
        errors=sum(point is None for case in points for point in case),
        order_dependent=sum(len(set(it.orders)) > 1 for it in judged),
        win_rate=win_rate,
        conclusion=conclude(points, win_rate),
    )


def conclude(points: Sequence[Runs], win_rate: Estimate | None) -> Conclusion:
    """Run sign-flip tests over pairs and over cases. Errors count against the leading arm."""
    pairs = sum(point is not None for case in points for point in case)
    if win_rate is None or 0.5**pairs > ONE_SIDED:
        return "too_few"
    is_ahead = win_rate.value > 0.5
    # Mirrored where the arm is ahead, since the test is for a drop.
    known = [errors_as(0 if is_ahead else 1, case) for case in points]
    gaps = [[0.5 - it if is_ahead else it - 0.5 for it in case] for case in known]
    if drop_in_gaps([gap for case in gaps for gap in case]) > ONE_SIDED:
        return "noise"
    if win_rate.low <= 0.5 <= win_rate.high or drop_in_gaps(list(map(fmean, gaps))) > ONE_SIDED:
        return "uneven"
    return "higher" if is_ahead else "lower"
