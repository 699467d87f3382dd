"""The data behind report.html's plots. Positions along a track run from 0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass

from runner.report import words
from runner.report.tables import METRICS, NO_SKILL, Figure, confusions, side_by_side, versus
from runner.results.analysis import Conclusion, Confusion, Difference, Estimate
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status
from runner.text import one_line, printable

CONCLUSIONS: dict[Conclusion, str] = {
    "higher": "more than noise",
    "lower": "more than noise",
    "uneven": "varies by case",
    "noise": "within noise",
    "too_few": "too few trials",
}


@dataclass(frozen=True)
class Query:
    case: int
    label: str
    should_trigger: bool
    status: Status
    rate: Estimate | None
    figure: str


@dataclass(frozen=True)
class TriggerPlot:
    threshold: float
    queries: list[Query]


@dataclass(frozen=True)
class Cell:
    text: str
    share: float
    tone: str
    note: str = ""


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[Cell]


@dataclass(frozen=True)
class ConfusionPlot:
    title: str
    columns: list[str]
    rows: list[Row]


@dataclass(frozen=True)
class Gap:
    """A difference, on a track that has zero in its middle."""

    label: str
    span: Estimate
    tone: str
    figure: str
    sentence: str


@dataclass(frozen=True)
class Comparison:
    title: str
    gaps: list[Gap]


@dataclass(frozen=True)
class ArmsPlot:
    columns: list[str]
    rows: list[Row]
    comparisons: list[Comparison]


def trigger_plot(result: RunResult, cases: Sequence[CaseResult]) -> TriggerPlot | None:
    references = words.reference_arms(result)
    several = len(result.analysis.arms) - len(references) > 1
    queries = [
        Query(
            case=place,
            label=printable((f"{arm.arm}: " if several else "") + one_line(case.prompt, 200)),
            should_trigger=case.should_trigger,
            status=arm.status,
            rate=arm.rate,
            figure=words.arm_outcome(case, arm, interval=True).removeprefix("fired "),
        )
        for place, case in enumerate(cases)
        if case.should_trigger is not None
        for arm in case.analysis.arms
        if arm.arm not in references
    ]
    return TriggerPlot(result.gates.trigger_threshold, queries) if queries else None


def confusion_plots(result: RunResult) -> list[ConfusionPlot]:
    plots = []
    for title, confusion in confusions(result):
        rows = []
        for owner, counts in zip(confusion.expected, confusion.counts, strict=True):
            cells = [
                Cell(f"{count:,}", count / max(1, sum(counts)), _routing(confusion, owner, taker))
                for taker, count in zip(confusion.taken_by, counts, strict=True)
            ]
            rows.append(Row(printable(owner or NO_SKILL), cells))
        columns = [printable(taker or NO_SKILL) for taker in confusion.taken_by]
        plots.append(ConfusionPlot(printable(title), columns, rows))
    return plots


def _routing(confusion: Confusion, owner: str | None, taker: str | None) -> str:
    """A query that is for none of the skills under test may well be for another."""
    if owner is None and taker not in confusion.expected:
        return "neutral"
    return "good" if owner == taker else "bad"


def arms_plot(result: RunResult) -> ArmsPlot | None:
    analysis = result.analysis
    if len(analysis.arms) < 2:
        return None
    references = words.reference_arms(result)
    tones = ["neutral" if arm.arm in references else "accent" for arm in analysis.arms]
    return ArmsPlot(
        columns=[printable(arm.arm) for arm in analysis.arms],
        rows=[Row(label, _bars(row, tones)) for label, row in side_by_side(result).items()],
        comparisons=[
            Comparison(printable(versus(comparison)), [_gap(it) for it in comparison.differences])
            for comparison in analysis.comparisons
            if comparison.differences
        ],
    )


def _bars(figures: Sequence[Figure | None], tones: Sequence[str]) -> list[Cell]:
    longest = max(1 if figure.is_share else figure.value for figure in figures if figure) or 1
    return [
        Cell(figure.text, figure.value / longest, tone, figure.span)
        if figure
        else Cell("-", 0, tone)
        for figure, tone in zip(figures, tones, strict=True)
    ]


def _gap(difference: Difference) -> Gap:
    """A score's track reaches to 1 either way; the others reach to the size of the larger side."""
    label, write = METRICS[difference.metric]
    value = difference.value
    span = difference.interval or Estimate(value=value, low=value, high=value)
    is_score = difference.metric == "score"
    reach = 1 if is_score else max(difference.before, difference.after, -span.low, span.high) or 1
    better = (value > 0) == is_score
    sign = "-" if value < 0 else "+"
    return Gap(
        label=label,
        span=Estimate(**{end: 0.5 + amount / reach / 2 for end, amount in span}),
        tone="neutral" if not difference.beyond_noise else "good" if better else "bad",
        figure=f"{sign}{write(abs(value))}, {CONCLUSIONS[difference.conclusion]}",
        sentence=difference.sentence,
    )
