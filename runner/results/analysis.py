"""The figures drawn from a run's trials."""

from runner.record import Record


class Estimate(Record):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float


class CaseAnalysis(Record):
    """Figures for one case."""

    interval: Estimate | None = None
    """Around the trigger rate of a query, or the pass rate of a task."""


class Analysis(Record):
    """Figures for the whole run."""
