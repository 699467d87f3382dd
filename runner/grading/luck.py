"""How likely a drop in passes between two runs is, if nothing really changed."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import comb, prod, sqrt
from statistics import NormalDist

from runner.grading.scores import reaches


@dataclass(frozen=True)
class Counts:
    """One case's passed and measured trials, before and after."""

    passed_before: int
    before: int
    passed_after: int
    after: int

    def reversed(self) -> "Counts":
        """So that a rise can be tested as a drop."""
        return Counts(self.passed_after, self.after, self.passed_before, self.before)

    @property
    def drop(self) -> float:
        return self.passed_before / self.before - self.passed_after / self.after

    def tails(self) -> list[float]:
        """At place i, the chance that at most i of the passes fall after, by luck alone."""
        passes = self.passed_before + self.passed_after
        ways, total, tails = 0, comb(self.before + self.after, passes), []
        for later in range(min(passes, self.after) + 1):
            ways += comb(self.after, later) * comb(self.before, passes - later)
            tails.append(ways / total)
        return tails


def in_case(counts: Counts) -> float:
    """Fisher's exact test, one-sided."""
    return counts.tails()[counts.passed_after]


def in_any_case(chance: float, cases: Iterable[Counts]) -> float:
    """The chance that some case or other shows a drop as rare as `chance`.

    Only a case that could have shown one adds to it. So cases that always pass, however many,
    do not hide a regression, as they would under Bonferroni's correction.
    """
    return 1 - prod(
        1 - max((tail for tail in case.tails() if reaches(chance, tail)), default=0.0)
        for case in cases
    )


def in_suite(cases: Iterable[Counts]) -> float:
    """The Cochran-Mantel-Haenszel test, one-sided, with its continuity correction."""
    shortfall = variance = 0.0
    for case in cases:
        total, passes = case.before + case.after, case.passed_before + case.passed_after
        shortfall += passes * case.after / total - case.passed_after
        variance += case.before * case.after * passes * (total - passes) / total**2 / (total - 1)
    return NormalDist().cdf((0.5 - shortfall) / sqrt(variance)) if variance else 1.0
