"""When a trigger query has been run often enough to know its side of the threshold."""

from math import sqrt

from runner.stats.samples import reaches

FIRST_RUNS = 3
MAX_RUNS = 21
UNANIMOUS_RUNS = 10
LEAD = 3
"""At a threshold of 0.5, how far one outcome must be ahead of the other."""


def settled(fired: int, measured: int, threshold: float) -> bool:
    """Wald's sequential test: stop once the firings are far enough from the threshold's count."""
    if measured < FIRST_RUNS:
        return False
    if measured >= MAX_RUNS or (measured >= UNANIMOUS_RUNS and fired in (0, measured)):
        return True
    distance = abs(fired - threshold * measured)
    return distance > 0 and reaches(distance, LEAD * sqrt(threshold * (1 - threshold)))
