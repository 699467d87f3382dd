"""95% intervals for rates. docs/reference/statistics.md gives the reasons and the coverage."""

from collections.abc import Sequence
from math import comb, hypot, sqrt
from statistics import NormalDist, fmean

from runner.results.analysis import Estimate, Range
from runner.stats.samples import Runs, Values, errors_as, measured, sum_of_squares

Z = NormalDist().inv_cdf(0.975)
UNSEEN = 1 / 16
"""Intervals allow for any kind of case that a sample would miss with at least this chance."""
CONTINUITY = 1 / 3
"""The continuity correction, in runs. Without it, Wilson's coverage can fall to 82%."""


def unseen_share(cases: int, chance: float = UNSEEN) -> float:
    """How common a kind of case can be, and still be absent from `cases` with this chance."""
    return float(1 - chance ** (1 / cases))


def wilson(hits: int, count: int, errors: int = 0) -> Estimate:
    """Return one case's rate over its `count` measured runs, with a Wilson interval."""
    total = count + errors
    possible = Range(low=hits / total, high=(hits + errors) / total) if errors else None
    return _wilson(hits / count, count).replace(with_errors=possible)


def _wilson(rate: float, count: float) -> Estimate:
    pull = Z**2 / count
    centre = (rate + pull / 2) / (1 + pull)
    half = sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    low = 0.0 if rate == 0 else centre - half
    return Estimate(value=rate, low=low, high=1.0 if rate == 1 else centre + half)


def clustered(cases: Sequence[Runs]) -> Estimate | None:
    """The mean over cases of each one's mean, for values from 0 to 1. None if none was measured.

    Errors are left out of the value. They need not strike at random, so the interval reaches from
    where it would be if each were a 0 to where it would be if each were a 1.
    """
    if not (known := [values for runs in cases if (values := measured(runs))]):
        return None
    estimate = _clustered(known)
    if not any(None in runs for runs in cases):
        return estimate
    least, most = (_clustered([errors_as(end, runs) for runs in cases if runs]) for end in (0, 1))
    return estimate.replace(
        low=min(estimate.low, least.low),
        high=max(estimate.high, most.high),
        with_errors=Range(low=least.value, high=most.value),
    )


def _clustered(cases: Sequence[Values]) -> Estimate:
    """A Wilson interval on an effective sample size.

    That size lies between the number of cases (each repeats itself, so more runs add nothing) and
    the number of runs (all cases are alike).
    """
    means = [fmean(runs) for runs in cases]
    # A case at each extreme keeps a few that happen to agree from looking like certainty.
    padded = [*means, 0.0, 1.0]
    centre = fmean(padded)
    spread = sum_of_squares(padded) / len(padded) / (centre * (1 - centre))
    independent = len(cases) ** 2 / sum(1 / len(runs) for runs in cases)
    rate, size = min(fmean(means), 1.0), min(len(cases) / spread, independent)
    return Estimate(
        value=rate,
        low=_lowest_rate(rate, size, len(cases)),
        high=1 - _lowest_rate(1 - rate, size, len(cases)),
    )


def _lowest_rate(rate: float, size: float, cases: int) -> float:
    corrected = _wilson(max(0.0, rate - CONTINUITY / size), size).low
    return min(corrected, rate * (1 - unseen_share(cases)))


def precision(
    recall: Estimate, positives: int, false_fire: Estimate, negatives: int
) -> Estimate | None:
    """The share of firings that were wanted, with an interval built from those of the two rates."""
    right, wrong = recall.value * positives, false_fire.value * negatives
    if not right + wrong:
        return None
    right_down, right_up = (abs(end * positives - right) for end in (recall.low, recall.high))
    wrong_down, wrong_up = (
        abs(end * negatives - wrong) for end in (false_fire.low, false_fire.high)
    )
    low = _lowest_share(right, right_down, wrong, wrong_up)
    high = 1 - _lowest_share(wrong, wrong_down, right, right_up)
    possible = None
    if recall.with_errors or false_fire.with_errors:
        hits, strays = recall.possible, false_fire.possible
        possible = Range(
            low=_share(hits.low * positives, strays.high * negatives, if_none=1),
            high=_share(hits.high * positives, strays.low * negatives, if_none=0),
        )
        low, high = min(low, possible.low), max(high, possible.high)
    return Estimate(value=right / (right + wrong), low=low, high=high, with_errors=possible)


def _share(part: float, rest: float, if_none: float) -> float:
    return part / (part + rest) if part + rest else if_none


def _lowest_share(part: float, down: float, rest: float, up: float) -> float:
    """The least share s at which the interval of (1 - s) * part - s * rest takes in zero."""
    low, high = 0.0, part / (part + rest)
    for _ in range(40):
        share = (low + high) / 2
        if (1 - share) * part - share * rest > hypot((1 - share) * down, share * up):
            low = share
        else:
            high = share
    return low


def pass_at_k(passed: int, runs: int, k: int) -> float:
    """The unbiased estimate that at least one of k runs passes."""
    return 1 - comb(runs - passed, k) / comb(runs, k)


def pass_all_k(passed: int, runs: int, k: int) -> float:
    """The unbiased estimate that all of k runs pass."""
    return comb(passed, k) / comb(runs, k)
