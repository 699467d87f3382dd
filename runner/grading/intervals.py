"""95% intervals for rates. docs/statistics.md gives the reasons and the coverage."""

from collections.abc import Sequence
from math import comb, hypot, sqrt
from statistics import NormalDist, fmean

from runner.results.analysis import Estimate

Z = NormalDist().inv_cdf(0.975)
_SMALL_T = (12.7062, 4.3027, 3.1824, 2.7764, 2.5706)


def student_t(degrees: float) -> float:
    """The 97.5th percentile: from the table, then by Fisher's expansion in 1/degrees."""
    if degrees < len(_SMALL_T) + 1:
        return _SMALL_T[max(int(degrees + 1e-9), 1) - 1]
    terms = (
        Z,
        (Z**3 + Z) / 4,
        (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96,
        (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384,
        (79 * Z**9 + 776 * Z**7 + 1482 * Z**5 - 1920 * Z**3 - 945 * Z) / 92160,
    )
    return sum(term / degrees**power for power, term in enumerate(terms))


def squares(values: Sequence[float]) -> float:
    """The sum of squared distances from the mean."""
    mean = fmean(values)
    return sum((value - mean) ** 2 for value in values)


def wilson(hits: int, count: int) -> Estimate:
    return _wilson(hits / count, count)


def _wilson(rate: float, count: float) -> Estimate:
    pull = Z**2 / count
    centre = (rate + pull / 2) / (1 + pull)
    half = sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    low = 0.0 if rate == 0 else centre - half
    return Estimate(value=rate, low=low, high=1.0 if rate == 1 else centre + half)


def clustered(cases: Sequence[Sequence[float]]) -> Estimate:
    """The mean over cases of each one's mean, for values from 0 to 1.

    It is a Wilson interval on an effective sample size, which lies between the number of cases
    (each repeats itself, so more runs add nothing) and the number of runs (all are alike).
    """
    means = [fmean(runs) for runs in cases]
    # A case at each extreme keeps a few that happen to agree from looking like certainty.
    padded = [*means, 0.0, 1.0]
    centre = fmean(padded)
    spread = squares(padded) / len(padded) / (centre * (1 - centre))
    independent = len(cases) ** 2 / sum(1 / len(runs) for runs in cases)
    return _wilson(min(fmean(means), 1.0), min(len(cases) / spread, independent))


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
    return Estimate(
        value=right / (right + wrong),
        low=_lowest_share(right, right_down, wrong, wrong_up),
        high=1 - _lowest_share(wrong, wrong_down, right, right_up),
    )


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
