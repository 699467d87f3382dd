"""The types of per-run values, and the helpers that the statistics share."""

from collections.abc import Sequence
from statistics import fmean

Values = Sequence[float]
"""One case's values, run by run."""
Runs = Sequence[float | None]
"""The same, with None for each run that ended in an error."""
TOLERANCE = 1e-9
"""The tolerance for floating-point error, so that 0.1 + 0.7 reaches a threshold of 0.8."""


def measured(runs: Runs) -> list[float]:
    return [value for value in runs if value is not None]


def errors_as(value: float, runs: Runs) -> list[float]:
    """The runs as they would be if each error had given `value`."""
    return [value if run is None else run for run in runs]


def sum_of_squares(values: Values) -> float:
    """The sum of squared distances from the mean."""
    mean = fmean(values)
    return sum((value - mean) ** 2 for value in values)


def reaches(value: float, threshold: float) -> bool:
    return value >= threshold - TOLERANCE
