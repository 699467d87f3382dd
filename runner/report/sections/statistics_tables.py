"""A run's statistics as rows and sentences, for whichever report shows them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from runner.errors import FailureKind
from runner.report import formatting
from runner.results.analysis import (
    ArmComparison,
    ArmFigures,
    Conclusion,
    Difference,
    Estimate,
    Metric,
    PairwiseFigures,
)
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult
from runner.suite.model import Kind
from runner.text import counted

METRICS: dict[Metric, tuple[str, Callable[[float], str]]] = {
    "score": ("Score", "{:.2f}".format),
    "tokens": ("Tokens a trial", "{:,.0f}".format),
    "cost_usd": ("Cost a trial", formatting.money),
    "duration_s": ("Time a trial", formatting.duration),
}

CONCLUSIONS: dict[Conclusion, str] = {
    "higher": "more than noise",
    "lower": "more than noise",
    "uneven": "more than noise on these cases",
    "noise": "within noise",
    "too_few": "too few trials to tell",
}


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: dict[str, list[str]]
    """Each row's cells, by its heading."""


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    text: str
    interval: Estimate | None = None
    is_share: bool = False

    @property
    def note(self) -> str:
        """The interval, and what the figure could have been where errors were left out."""
        if not self.interval:
            return ""
        return "; ".join(
            filter(None, (formatting.span(self.interval), formatting.with_errors(self.interval)))
        )

    def __str__(self) -> str:
        return f"{self.text} ({self.note})" if self.interval else self.text


def rates(arm: ArmFigures) -> list[Figure]:
    """Return an arm's recall, precision, false-fire rate and task pass rate, where measured."""
    triggers = arm.triggers
    estimates = {
        "Recall": triggers and triggers.recall,
        "Precision": triggers and triggers.precision,
        "False-fire rate": triggers and triggers.false_fire_rate,
        "Task pass rate": arm.pass_rate,
    }
    return [_share(label, it.value, it) for label, it in estimates.items() if it]


def _share(label: str, value: float, interval: Estimate | None = None) -> Figure:
    return Figure(label, value, formatting.percent(value), interval, is_share=True)


def repeatability(arm: ArmFigures) -> list[Figure]:
    """pass@k and pass^k at the largest k. results.json has the smaller ones."""
    if not arm.pass_k:
        return []
    last = arm.pass_k[-1]
    return [_share(f"pass@{last.k}", last.pass_at_k), _share(f"pass^{last.k}", last.pass_all_k)]


def means(arm: ArmFigures) -> list[Figure]:
    values: dict[Metric, float | None] = {
        "score": arm.score.value if arm.score else None,
        "tokens": arm.tokens,
        "cost_usd": arm.cost_usd,
        "duration_s": arm.duration_s,
    }
    return [
        Figure(label, value, write(value), is_share=metric == "score")
        for metric, (label, write) in METRICS.items()
        if (value := values[metric]) is not None
    ]


def side_by_side(result: RunResult) -> dict[str, list[Figure | None]]:
    """Each figure by its label, for every arm in turn."""
    arms = result.analysis.arms
    rows: dict[str, list[Figure | None]] = {}
    for group in (rates, repeatability, means) if len(arms) > 1 else (rates, repeatability):
        for place, arm in enumerate(arms):
            for figure in group(arm):
                rows.setdefault(figure.label, [None] * len(arms))[place] = figure
    return rows


def tables(result: RunResult) -> Iterator[Table]:
    arms = result.analysis.arms
    yield from filter(None, [skills_by_agents(result)])
    if figures := side_by_side(result):
        yield Table(
            "Figures, with 95% intervals",
            [arm.arm for arm in arms] if len(arms) > 1 else [""],
            {label: [str(figure or "-") for figure in row] for label, row in figures.items()},
        )
    for comparison in result.analysis.comparisons:
        if comparison.differences:
            yield differences_table(paired(comparison), comparison.differences)
        if comparison.pairwise:
            yield _pairwise_table(versus(comparison), comparison.pairwise)


def skills_by_agents(result: RunResult) -> Table | None:
    arms = [arm for arm in result.arms if arm.agent and not arm.reference]
    if len({arm.agent for arm in arms}) < 2 or not result.skills:
        return None
    cases = {case.id: case for case in result.cases}
    rows = {
        skill.name: [_in_agent([cases[key] for key in skill.case_ids], arm.name) for arm in arms]
        for skill in result.skills
    }
    return Table("Skills by agents, in trials passed", [arm.name for arm in arms], rows)


def _in_agent(cases: list[CaseResult], arm: str) -> str:
    by_label: dict[str, list[TrialResult]] = {"fires": [], "stays quiet": [], "tasks": []}
    for case in cases:
        query = "fires" if case.should_trigger else "stays quiet"
        label = query if case.kind is Kind.TRIGGER else "tasks"
        by_label[label] += [trial for trial in case.trials if trial.arm == arm]
    errors = [it for trials in by_label.values() for it in trials if it.status is Status.ERROR]
    parts = [
        f"{label} {sum(it.status is Status.PASSED for it in trials)}/{measured}"
        for label, trials in by_label.items()
        if (measured := sum(it.status.measured for it in trials))
    ]
    if any(trial.failure_kind is FailureKind.SKILL_NOT_LOADED for trial in errors):
        parts.append("not loaded")
    elif errors:
        parts.append(counted(len(errors), "error"))
    return ", ".join(parts) or "-"


def differences_table(title: str, differences: Iterable[Difference]) -> Table:
    rows = {
        METRICS[it.metric][0]: [signed(it, it.value), signed_span(it), CONCLUSIONS[it.conclusion]]
        for it in differences
    }
    return Table(title, ["difference", "95% interval", ""], rows)


def win_rate(figures: PairwiseFigures) -> Figure | None:
    return _share("Win rate", rate.value, rate) if (rate := figures.win_rate) else None


def _pairwise_table(arms: str, figures: PairwiseFigures) -> Table:
    rows = {"Pairs": [pairwise_tally(figures)]}
    if rate := win_rate(figures):
        rows[rate.label] = [f"{rate}, {CONCLUSIONS[figures.conclusion]}"]
    return Table(f"{arms}, compared blind by the judge", [""], rows)


def signed(difference: Difference, amount: float) -> str:
    _, write = METRICS[difference.metric]
    text = write(abs(amount))
    return text if text == write(0) else f"{'-' if amount < 0 else '+'}{text}"


def signed_span(difference: Difference) -> str:
    if not (interval := difference.interval):
        return ""
    write = partial(signed, difference)
    ends = f"{write(interval.low)} to {write(interval.high)}"
    return "; ".join(filter(None, (ends, formatting.with_errors(interval, write))))


def paired(comparison: ArmComparison) -> str:
    cases = max(difference.cases for difference in comparison.differences)
    return f"{versus(comparison)}, paired over {counted(cases, 'case')}"


def versus(comparison: ArmComparison) -> str:
    return f"{comparison.arm} against {comparison.against}"


def pairwise_tally(figures: PairwiseFigures) -> str:
    counts = [
        counted(figures.wins, "win"),
        counted(figures.ties, "tie"),
        counted(figures.losses, "loss", "losses"),
    ]
    return ", ".join([*counts, counted(figures.errors, "error")] if figures.errors else counts)
