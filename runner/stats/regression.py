"""When a drop between two runs counts as a regression.

The levels below share one budget: together they raise a false alarm at most 5% of the time.
"""

from collections.abc import Sequence
from functools import lru_cache

from runner.stats import significance
from runner.stats.paired import Pair, swapped
from runner.stats.significance import ONE_SIDED, Counts

IN_ANY_CASE = 0.03
COLLAPSE_IN_ANY_CASE = 0.045
"""For a case that went from always passing to never, in too few runs to meet `IN_ANY_CASE`."""
MIN_COLLAPSE_PERMUTATIONS = 20
"""The fewest ways to split a case's runs between before and after. Three runs a side give 20."""


def counts_of(passes: Pair) -> Counts:
    before, after = passes
    return Counts(int(sum(before)), len(before), int(sum(after)), len(after))


class RegressionTests:
    """The tests for a drop, over every case that both runs measured."""

    def __init__(self, passes: Sequence[Pair], scores: Sequence[Pair]) -> None:
        """Each case's runs before and after: as 1 for a pass and 0 for a fail, and as scores."""
        self._passes, self._scores = passes, scores
        cases = [counts_of(pair) for pair in passes]
        self._in_any_case = lru_cache(lambda chance: significance.drop_in_any_case(chance, cases))
        self._collapse = significance.collapse_in_any_case(cases)
        # Where every score is a pass or a fail, the two tests are one.
        tests = [passes] if list(passes) == list(scores) else [passes, scores]
        level = ONE_SIDED / len(tests)
        self.across_suite = any(significance.drop_across_cases(it) <= level for it in tests)

    def reversed(self) -> "RegressionTests":
        """The same tests for a rise."""
        return RegressionTests(swapped(self._passes), swapped(self._scores))

    def is_significant(self, counts: Counts) -> bool:
        """Return whether one case's drop is significant, corrected for the other flaky cases."""
        chance = significance.drop_in_case(counts)
        if chance <= IN_ANY_CASE:
            return self._in_any_case(chance) <= IN_ANY_CASE
        collapsed = counts.drop == 1 and round(1 / chance) >= MIN_COLLAPSE_PERMUTATIONS
        return collapsed and self._collapse <= COLLAPSE_IN_ANY_CASE
