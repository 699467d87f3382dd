"""Intervals and conclusions for the difference between two sets of runs of the same cases."""

from collections.abc import Sequence
from math import sqrt
from statistics import fmean
from typing import TypeVar

from runner.results.analysis import Conclusion, Estimate, Range
from runner.stats.intervals import UNSEEN, unseen_share
from runner.stats.samples import TOLERANCE, Runs, Values, errors_as, measured
from runner.stats.significance import ONE_SIDED, drop_across_cases, drop_in_gaps, least_chance
from runner.stats.student import student_t

Pair = tuple[Values, Values]
"""One case's values: before, and after."""
PairWithErrors = tuple[Runs, Runs]
Side = TypeVar("Side")

TAIL_WEIGHT = 0.5
"""How much a second copy of the lowest gap counts, in a lower bound."""
DRIFT = 0.5
"""How much of the longer time may be due to the API's speed, between two separate runs."""


def measured_pairs(pairs: Sequence[PairWithErrors]) -> list[Pair]:
    """The cases that have a value on both sides, without their errors."""
    both = ((measured(before), measured(after)) for before, after in pairs)
    return [(before, after) for before, after in both if before and after]


def score_difference(pairs: Sequence[PairWithErrors]) -> tuple[Estimate | None, Conclusion]:
    """For values from 0 to 1. The interval and the conclusion hold however the errors had gone."""
    known = measured_pairs(pairs)
    worst, best = _errors_against(pairs), swapped(_errors_against(swapped(pairs)))
    interval = Estimate(
        value=fmean(_gaps(known)),
        low=max(-1.0, min(_lower_bound(it, floor=-1) for it in (known, worst))),
        high=min(1.0, -min(_lower_bound(swapped(it), floor=-1) for it in (known, best))),
    )
    if any(None in side for pair in pairs for side in pair):
        possible = Range(low=fmean(_gaps(worst)), high=fmean(_gaps(best)))
        interval = interval.replace(with_errors=possible)
    return _concluded(interval, known, differs=_rose(worst) or _rose(swapped(best)))


def amount_difference(
    pairs: Sequence[Pair], *, drifts: bool = False
) -> tuple[Estimate | None, Conclusion]:
    """For tokens, cost or time. `drifts` says that one side may be slower or faster as a whole."""
    before, after = (fmean(map(fmean, side)) for side in zip(*pairs, strict=True))
    value, drift = after - before, DRIFT * max(before, after) if drifts else 0.0
    interval = Estimate(
        value=value,
        low=min(_lower_bound(pairs, floor=-before), value - drift),
        high=max(-_lower_bound(swapped(pairs), floor=-after), value + drift),
    )
    differs = abs(value) > drift and (_rose(pairs) or _rose(swapped(pairs)))
    return _concluded(interval, pairs, differs=differs)


def rules_out_loss(pairs: Sequence[PairWithErrors], loss: float, risk: float) -> bool:
    """Whether the score fell by less than `loss`. A loss that large passes with chance `risk`."""
    return _lower_bound(_errors_against(pairs), -1, level=1 - risk, unseen=risk) > -loss


def _lower_bound(
    pairs: Sequence[Pair], floor: float, level: float = 1 - ONE_SIDED, unseen: float = UNSEEN
) -> float:
    """For the mean gap over all cases like these: the lower of two bounds.

    One is a t bound, with more weight on the lowest gap since a long tail is seldom sampled in
    full. The other holds where the gaps agree by luck: it supposes that the cases which the sample
    could have missed all have a gap of `floor`.
    """
    gaps = _gaps(pairs)
    count, mean, lowest = len(gaps), fmean(gaps), min(gaps)
    if count < 2:
        return floor
    weight = count + TAIL_WEIGHT
    centre = (count * mean + TAIL_WEIGHT * lowest) / weight
    spread = sum((gap - centre) ** 2 for gap in gaps) + TAIL_WEIGHT * (lowest - centre) ** 2
    sampled = centre - student_t(count - 1, level) * sqrt(spread / (weight - 1) / weight)
    return min(sampled, mean - unseen_share(count, unseen) * (mean - floor))


def _concluded(
    interval: Estimate, pairs: Sequence[Pair], *, differs: bool
) -> tuple[Estimate | None, Conclusion]:
    """`differs` says that the runs of these cases differ by more than luck.

    A difference holds for other cases too only if the cases' gaps lean its way beyond luck.
    """
    if least_chance(pairs) > ONE_SIDED:
        return None, "too_few"
    if len(pairs) < 2:
        return None, "uneven" if differs else "noise"
    if differs and interval.low > TOLERANCE and drop_in_gaps(_gaps(swapped(pairs))) <= ONE_SIDED:
        return interval, "higher"
    if differs and interval.high < -TOLERANCE and drop_in_gaps(_gaps(pairs)) <= ONE_SIDED:
        return interval, "lower"
    with_zero = interval.replace(low=min(interval.low, 0.0), high=max(interval.high, 0.0))
    return with_zero, "uneven" if differs else "noise"


def _rose(pairs: Sequence[Pair]) -> bool:
    return fmean(_gaps(pairs)) > 0 and drop_across_cases(swapped(pairs)) <= ONE_SIDED


def _gaps(pairs: Sequence[Pair]) -> list[float]:
    return [fmean(after) - fmean(before) for before, after in pairs]


def _errors_against(pairs: Sequence[PairWithErrors]) -> list[Pair]:
    """With each error as a 1 before and a 0 after, which gives the lowest possible difference."""
    return [(errors_as(1, a), errors_as(0, b)) for a, b in pairs if a and b]


def swapped(pairs: Sequence[tuple[Side, Side]]) -> list[tuple[Side, Side]]:
    return [(after, before) for before, after in pairs]
