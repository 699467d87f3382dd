"""How likely a drop between two sets of runs is, if nothing really changed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import comb, prod, sqrt
from statistics import NormalDist, fmean

from runner.stats.samples import TOLERANCE, Values, sum_of_squares

ONE_SIDED = 0.025
"""The level of each direction of a two-sided test at 5%."""
MAX_EXACT_CASES = 12


@dataclass(frozen=True)
class Counts:
    """One case's passed and measured trials, before and after."""

    passed_before: int
    before: int
    passed_after: int
    after: int

    def reversed(self) -> "Counts":
        """Swap before and after, so that a rise can be tested as a drop."""
        return Counts(self.passed_after, self.after, self.passed_before, self.before)

    @property
    def drop(self) -> float:
        return self.passed_before / self.before - self.passed_after / self.after

    def tails(self) -> list[float]:
        """Return the hypergeometric CDF: item i is the chance of at most i passes after."""
        passes = self.passed_before + self.passed_after
        ways, total, tails = 0, comb(self.before + self.after, passes), []
        for later in range(min(passes, self.after) + 1):
            ways += comb(self.after, later) * comb(self.before, passes - later)
            tails.append(ways / total)
        return tails


def drop_in_case(counts: Counts) -> float:
    """Fisher's exact test, one-sided."""
    return counts.tails()[counts.passed_after]


def drop_in_any_case(chance: float, cases: Iterable[Counts]) -> float:
    """The chance that some case or other shows a drop as rare as `chance`.

    Only a case that could have shown one adds to it. So cases that always pass, however many,
    do not hide a regression, as they would under Bonferroni's correction.
    """
    return 1 - prod(
        1 - max((tail for tail in case.tails() if tail <= chance + TOLERANCE), default=0.0)
        for case in cases
    )


def collapse_in_any_case(cases: Iterable[Counts]) -> float:
    """The chance that some case passes every run before and none after, at its observed rate."""

    def collapse(case: Counts) -> float:
        rate = (case.passed_before + case.passed_after) / (case.before + case.after)
        return rate**case.before * (1 - rate) ** case.after

    return 1 - prod(1 - collapse(case) for case in cases)


def drop_across_cases(pairs: Sequence[tuple[Values, Values]]) -> float:
    """The Cochran-Mantel-Haenszel test of mean values, one-sided, with a continuity correction.

    It approximates a permutation test that shuffles each case's runs between before and after.
    """
    shortfall = variance = weighted_step = 0.0
    for before, after in pairs:
        runs = [*before, *after]
        if (step := max(runs) - min(runs)) <= TOLERANCE:
            continue
        part = len(before) * len(after) * sum_of_squares(runs) / len(runs) / (len(runs) - 1)
        shortfall += len(after) * (fmean(runs) - fmean(after))
        variance += part
        weighted_step += part * step
    if not variance:
        return 1.0
    correction = weighted_step / variance / 2
    return max(NormalDist().cdf((correction - shortfall) / sqrt(variance)), min_p_value(pairs))


def drop_in_gaps(gaps: Sequence[float]) -> float:
    """The sign-flip test, one-sided: each case's gap is as likely to have gone the other way."""
    sizes = [abs(gap) for gap in gaps if abs(gap) > TOLERANCE]
    if len(sizes) > MAX_EXACT_CASES:
        return drop_across_cases([([0.0], [gap]) for gap in gaps])
    totals = [0.0]
    for size in sizes:
        totals = [total + change for total in totals for change in (size, -size)]
    observed = sum(gaps) + TOLERANCE * (1 + sum(sizes))
    return sum(total <= observed for total in totals) / len(totals)


def min_p_value(pairs: Iterable[tuple[Values, Values]]) -> float:
    """The smallest p-value that this many runs can give, whatever their values."""
    return prod(1 / comb(len(before) + len(after), len(after)) for before, after in pairs)
