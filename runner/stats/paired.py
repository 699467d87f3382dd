"""Intervals and conclusions for the difference between two sets of runs of the same cases."""

from collections.abc import Sequence
from math import pi, sqrt, tan
from statistics import NormalDist, fmean
from typing import TypeVar

from runner.results.analysis import Conclusion, Estimate, Range
from runner.stats.intervals import UNSEEN, unseen_share
from runner.stats.samples import TOLERANCE, Runs, Values, errors_as, measured
from runner.stats.significance import ONE_SIDED, drop_across_cases, drop_in_gaps, min_p_value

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
    """Estimate the change in scores from 0 to 1, allowing for any outcome of errored runs."""
    known = measured_pairs(pairs)
    worst, best = _worst_case(pairs), swapped(_worst_case(swapped(pairs)))
    interval = Estimate(
        value=fmean(_gaps(known)),
        low=max(-1.0, min(_lower_bound(it, floor=-1) for it in (known, worst))),
        high=min(1.0, -min(_lower_bound(swapped(it), floor=-1) for it in (known, best))),
    )
    if any(None in side for pair in pairs for side in pair):
        possible = Range(low=fmean(_gaps(worst)), high=fmean(_gaps(best)))
        interval = interval.replace(with_errors=possible)
    return _concluded(
        interval, known, differs=_significant_rise(worst) or _significant_rise(swapped(best))
    )


def amount_difference(
    pairs: Sequence[Pair], *, drifts: bool = False
) -> tuple[Estimate | None, Conclusion]:
    """Estimate the change in tokens, cost or time. `drifts` allows for a change in API speed."""
    before, after = (fmean(map(fmean, side)) for side in zip(*pairs, strict=True))
    value, drift = after - before, DRIFT * max(before, after) if drifts else 0.0
    interval = Estimate(
        value=value,
        low=min(_lower_bound(pairs, floor=-before), value - drift),
        high=max(-_lower_bound(swapped(pairs), floor=-after), value + drift),
    )
    differs = abs(value) > drift and (_significant_rise(pairs) or _significant_rise(swapped(pairs)))
    return _concluded(interval, pairs, differs=differs)


def rules_out_loss(pairs: Sequence[PairWithErrors], loss: float, risk: float) -> bool:
    """Whether the score fell by less than `loss`. A loss that large passes with chance `risk`."""
    return _lower_bound(_worst_case(pairs), -1, level=1 - risk, unseen=risk) > -loss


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
    if min_p_value(pairs) > ONE_SIDED:
        return None, "too_few"
    if len(pairs) < 2:
        return None, "uneven" if differs else "noise"
    if differs and interval.low > TOLERANCE and drop_in_gaps(_gaps(swapped(pairs))) <= ONE_SIDED:
        return interval, "higher"
    if differs and interval.high < -TOLERANCE and drop_in_gaps(_gaps(pairs)) <= ONE_SIDED:
        return interval, "lower"
    with_zero = interval.replace(low=min(interval.low, 0.0), high=max(interval.high, 0.0))
    return with_zero, "uneven" if differs else "noise"


def _significant_rise(pairs: Sequence[Pair]) -> bool:
    return fmean(_gaps(pairs)) > 0 and drop_across_cases(swapped(pairs)) <= ONE_SIDED


def _gaps(pairs: Sequence[Pair]) -> list[float]:
    return [fmean(after) - fmean(before) for before, after in pairs]


def _worst_case(pairs: Sequence[PairWithErrors]) -> list[Pair]:
    """Count each error as a 1 before and a 0 after, which gives the lowest possible difference."""
    return [(errors_as(1, a), errors_as(0, b)) for a, b in pairs if a and b]


def swapped(pairs: Sequence[tuple[Side, Side]]) -> list[tuple[Side, Side]]:
    return [(after, before) for before, after in pairs]


def student_t(degrees: int, level: float = 0.975) -> float:
    """Return a t quantile without SciPy: exact to 2 degrees of freedom, then Fisher's expansion."""
    if degrees == 1:
        return tan(pi * (level - 0.5))
    if degrees == 2:
        return (2 * level - 1) / sqrt(2 * level * (1 - level))
    z = NormalDist().inv_cdf(level)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / degrees**power for power, term in enumerate(terms))
