"""Whether two sets of trials on the same cases differ by more than noise."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean

from runner.grading.scores import weighted_score
from runner.results.analysis import Conclusion, Difference, Estimate, Metric
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult
from runner.stats import adaptive
from runner.stats.paired import (
    PairWithErrors,
    amount_difference,
    measured_pairs,
    score_difference,
)
from runner.stats.samples import TOLERANCE
from runner.suite.model import Kind
from runner.text import counted

TrialPair = tuple[Sequence[TrialResult], Sequence[TrialResult]]
"""One case's trials: before, and after."""


def sampled_trials(run: RunResult, case: CaseResult) -> list[TrialResult]:
    """The trials that rates and tests are drawn from: those measured, and the errors.

    Adaptive sampling adds runs to a query because of how its first runs went. Counting those would
    push its rate away from the threshold, so they decide only the query's own verdict.
    """
    first_only = run.adaptive and case.kind is Kind.TRIGGER
    return [
        trial
        for trial in case.trials
        if trial.status.measured or trial.status is Status.ERROR
        if not first_only or trial.index <= adaptive.FIRST_RUNS
    ]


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


def readings(metric: Metric, trials: Iterable[TrialResult]) -> list[float | None]:
    """Each measured trial's value, where it has one, and None for each error."""
    values: list[float | None] = []
    for trial in trials:
        if trial.status is Status.ERROR:
            values.append(None)
        elif trial.status.measured and (value := READINGS[metric](trial)) is not None:
            values.append(value)
    return values


def paired_readings(metric: Metric, cases: Iterable[TrialPair]) -> list[PairWithErrors]:
    return [(readings(metric, before), readings(metric, after)) for before, after in cases]


def differences(
    cases: Sequence[TrialPair], *, separate_runs: bool = False
) -> tuple[Difference, ...]:
    """Compare every metric that both sides have. API latency drifts between separate runs."""
    found = (
        difference(paired_readings(it, cases), it, drifts=separate_runs and it == "duration_s")
        for it in READINGS
    )
    return tuple(filter(None, found))


def difference(
    pairs: Sequence[PairWithErrors], metric: Metric = "score", *, drifts: bool = False
) -> Difference | None:
    """Compare one metric, or return None if no case has it on both sides. Scores are 0 to 1."""
    if not (both := measured_pairs(pairs)):
        return None
    interval, conclusion = (
        score_difference(pairs) if metric == "score" else amount_difference(both, drifts=drifts)
    )
    before, after = (fmean(map(fmean, side)) for side in zip(*both, strict=True))
    value = interval.value if interval else after - before
    return Difference(
        metric=metric,
        cases=len(both),
        before=before,
        after=after,
        value=value,
        interval=interval,
        conclusion=conclusion,
        sentence=_sentence(metric, value, interval, conclusion, len(both)),
    )


_WORDING: dict[Metric, tuple[str, Callable[[float], str]]] = {
    "score": ("The score", lambda value: f"{value:.2f}"),
    "tokens": ("The token count of a trial", lambda value: f"{value:,.0f}"),
    "cost_usd": ("The cost of a trial", lambda value: f"${value:,.4f}"),
    "duration_s": ("The time of a trial", lambda value: f"{value:,.1f}s"),
}

_MEANINGS: dict[Conclusion, str] = {
    "higher": "That is more than noise.",
    "lower": "That is more than noise.",
    "uneven": "That is more than run-to-run noise on these cases, but they are too few or too "
    "varied to say that it holds for others.",
    "noise": "That is within noise.",
    "too_few": "There are too few trials to tell that from noise. Use more cases or more --runs.",
}


def _sentence(
    metric: Metric, value: float, interval: Estimate | None, conclusion: Conclusion, cases: int
) -> str:
    subject, amount = _WORDING[metric]
    if abs(value) < TOLERANCE:
        claim = f"{subject} is the same"
    else:
        claim = f"{subject} is {amount(abs(value))} {'higher' if value > 0 else 'lower'}"
    if interval:
        low, high = (
            ("-" if end < 0 else "+") + amount(abs(end)) for end in (interval.low, interval.high)
        )
        claim += f" (95% interval {low} to {high}, {counted(cases, 'case')})"
    return f"{claim}. {_MEANINGS[conclusion]}"
