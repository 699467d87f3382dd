"""Whether two sets of trials on the same cases differ by more than noise."""

from collections.abc import Callable, Iterable, Sequence
from math import sqrt
from statistics import fmean

from runner.grading.intervals import squares, student_t
from runner.grading.scores import ROUNDING, weighted_score
from runner.results.analysis import Conclusion, Difference, Estimate, Metric
from runner.results.trial import TrialResult
from runner.text import counted

Pair = tuple[Sequence[float], Sequence[float]]
"""One case's values, run by run: before, and after."""
Span = tuple[float, float]


def fair_score(trial: TrialResult) -> float | None:
    """The score without the checks that only one arm could pass."""
    if not trial.checks:
        return trial.score
    return weighted_score(verdict for verdict in trial.checks if not verdict.skill_arm_only)


READINGS: dict[Metric, Callable[[TrialResult], float | None]] = {
    "score": fair_score,
    "tokens": lambda trial: trial.usage.total if trial.usage else None,
    "cost_usd": lambda trial: trial.cost_usd,
    "duration_s": lambda trial: trial.duration_s,
}


def readings(metric: Metric, trials: Iterable[TrialResult]) -> list[float]:
    values = (READINGS[metric](trial) for trial in trials if trial.status.measured)
    return [value for value in values if value is not None]


def differences(
    cases: Sequence[tuple[Sequence[TrialResult], Sequence[TrialResult]]],
) -> tuple[Difference, ...]:
    """Every metric that both sides have, from each case's trials before and after."""
    found = (
        difference([(readings(metric, a), readings(metric, b)) for a, b in cases], metric)
        for metric in READINGS
    )
    return tuple(filter(None, found))


def difference(pairs: Iterable[Pair], metric: Metric = "score") -> Difference | None:
    """None where no case has values on both sides. A score runs from 0 to 1.

    For trigger queries, give 1 for each run that fired as it should and 0 for each that did not.
    """
    if not (both := [(before, after) for before, after in pairs if before and after]):
        return None
    gaps = [fmean(after) - fmean(before) for before, after in both]
    value = fmean(gaps)
    over_cases, over_runs = _case_error(gaps), _run_error(both)
    interval = None
    conclusion: Conclusion = "too_few"
    if closest := over_runs or over_cases:
        repeat = _padded(value, closest[0], both) if metric == "score" else _span(value, *closest)
        ends = (*repeat, value, *(_span(value, *over_cases) if over_cases else ()))
        low, high = min(ends), max(ends)
        conclusion = _conclusion((low, high), repeat)
        if metric == "score":
            low, high = max(low, -1.0), min(high, 1.0)
        interval = Estimate(value=value, low=low, high=high)
    return Difference(
        metric=metric,
        cases=len(both),
        before=fmean(fmean(before) for before, _ in both),
        after=fmean(fmean(after) for _, after in both),
        value=value,
        interval=interval,
        conclusion=conclusion,
        sentence=_sentence(metric, value, interval, conclusion, len(both)),
    )


def _case_error(gaps: Sequence[float]) -> tuple[float, float] | None:
    """The variance of the mean gap, and its degrees of freedom, from how the cases differ."""
    count = len(gaps)
    return (squares(gaps) / (count - 1) / count, count - 1) if count > 1 else None


def _run_error(pairs: Sequence[Pair]) -> tuple[float, float] | None:
    """The same from how each case's runs differ (Welch), where every case was repeated."""
    sides = [side for pair in pairs for side in pair]
    if min(map(len, sides)) < 2:
        return None
    parts = [(squares(side) / (len(side) - 1) / len(side), len(side) - 1) for side in sides]
    total = sum(variance for variance, _ in parts)
    spread = sum(variance**2 / degrees for variance, degrees in parts)
    return total / len(pairs) ** 2, total**2 / spread if spread else 1


def _span(centre: float, variance: float, degrees: float) -> Span:
    half = student_t(degrees) * sqrt(variance)
    return centre - half, centre + half


def _padded(value: float, variance: float, pairs: Sequence[Pair]) -> Span:
    """Scores often agree exactly, which would leave a plain interval with no width.

    So two imagined pairs of runs are added, as Agresti and Min do for matched proportions: one
    tied, half of one up and half of one down, by the largest step seen in any case.
    """
    count = len(pairs) ** 2 / sum((1 / len(a) + 1 / len(b)) / 2 for a, b in pairs)
    step = max(max(*a, *b) - min(*a, *b) for a, b in pairs)
    step = step if step > ROUNDING else 1.0
    centre = value * count / (count + 2)
    mean_square = (count * (variance * count + value**2) + step**2) / (count + 2)
    return _span(centre, (mean_square - centre**2) / (count + 2), count + 1)


def _conclusion(whole: Span, repeat: Span) -> Conclusion:
    if whole[0] > ROUNDING:
        return "higher"
    if whole[1] < -ROUNDING:
        return "lower"
    return "uneven" if repeat[0] > ROUNDING or repeat[1] < -ROUNDING else "noise"


_WORDING: dict[Metric, tuple[str, Callable[[float], str]]] = {
    "score": ("The score", lambda value: f"{value:.2f}"),
    "tokens": ("The token count of a trial", lambda value: f"{value:,.0f}"),
    "cost_usd": ("The cost of a trial", lambda value: f"${value:,.4f}"),
    "duration_s": ("The time of a trial", lambda value: f"{value:,.1f}s"),
}


def _sentence(
    metric: Metric, value: float, interval: Estimate | None, conclusion: Conclusion, cases: int
) -> str:
    subject, amount = _WORDING[metric]
    if abs(value) < ROUNDING:
        claim = f"{subject} is the same"
    else:
        claim = f"{subject} is {amount(abs(value))} {'higher' if value > 0 else 'lower'}"
    if interval is None:
        return f"{claim}, but there are too few trials to tell that from noise. Use more --runs."
    low, high = (
        ("-" if end < 0 else "+") + amount(abs(end)) for end in (interval.low, interval.high)
    )
    claim += f" (95% interval {low} to {high}, {counted(cases, 'case')})"
    if conclusion == "uneven":
        return (
            f"{claim}. That is more than run-to-run noise on these cases, "
            "but they differ too much to say that it holds for others."
        )
    return f"{claim}. That is {'within' if conclusion == 'noise' else 'more than'} noise."
