"""The data behind report.html's plots. Positions along a track run from 0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass

from runner.report import formatting
from runner.report.sections.statistics_tables import (
    CONCLUSIONS,
    METRICS,
    Figure,
    paired,
    side_by_side,
    signed,
    signed_span,
)
from runner.results.analysis import Difference, Estimate
from runner.results.run import CaseResult, RunResult
from runner.results.trial import WORST_FIRST, Status
from runner.text import one_line, printable


@dataclass(frozen=True)
class Query:
    case: int
    label: str
    status: Status
    rate: Estimate | None
    figure: str


@dataclass(frozen=True)
class QueryGroup:
    title: str
    queries: list[Query]


@dataclass(frozen=True)
class TriggerPlot:
    threshold: float
    groups: list[QueryGroup]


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
class DifferenceBar:
    """A difference, on a track that has zero in its middle."""

    label: str
    span: Estimate
    tone: str
    figure: str
    interval: str
    conclusion: str
    sentence: str


@dataclass(frozen=True)
class Comparison:
    title: str
    gaps: list[DifferenceBar]


@dataclass(frozen=True)
class ArmsPlot:
    columns: list[str]
    rows: list[Row]
    comparisons: list[Comparison]


def trigger_plot(result: RunResult, cases: Sequence[CaseResult]) -> TriggerPlot | None:
    references = result.reference_arms
    several = len(result.analysis.arms) - len(references) > 1
    places = {case.id: place for place, case in enumerate(cases)}
    threshold = result.gates.trigger_threshold
    groups = []
    for title, group in formatting.by_expectation(cases).items():
        queries = [
            Query(
                case=places[case.id],
                label=printable((f"{arm.arm}: " if several else "") + one_line(case.prompt, 200)),
                status=arm.status,
                rate=arm.rate,
                figure=formatting.arm_outcome(case, arm, interval=True).removeprefix("fired "),
            )
            for case in group
            if case.should_trigger is not None
            for arm in case.analysis.arms
            if arm.arm not in references
        ]
        if queries:
            side = "at least" if group[0].should_trigger else "under"
            groups.append(QueryGroup(printable(f"{title}: {side} {threshold:.0%}"), queries))
    if len(result.skills) > 1:
        groups.sort(key=lambda group: WORST_FIRST.index(group.queries[0].status))
    return TriggerPlot(threshold, groups) if groups else None


def arms_plot(result: RunResult) -> ArmsPlot | None:
    analysis = result.analysis
    if len(analysis.arms) < 2:
        return None
    references = result.reference_arms
    tones = ["neutral" if arm.arm in references else "accent" for arm in analysis.arms]
    reference_places = [place for place, tone in enumerate(tones) if tone == "neutral"]
    return ArmsPlot(
        columns=[printable(arm.arm) for arm in analysis.arms],
        rows=[
            Row(label, _bars(row, tones))
            for label, row in side_by_side(result).items()
            # A figure that only the deciding arm has, such as recall, is in the verdict already.
            if tones.count("accent") > 1 or any(row[place] for place in reference_places)
        ],
        comparisons=[
            Comparison(printable(paired(comparison)), [_gap(it) for it in comparison.differences])
            for comparison in analysis.comparisons
            if comparison.differences
        ],
    )


def _bars(figures: Sequence[Figure | None], tones: Sequence[str]) -> list[Cell]:
    longest = max(1 if figure.is_share else figure.value for figure in figures if figure) or 1
    return [
        Cell(figure.text, figure.value / longest, tone, figure.note)
        if figure
        else Cell("-", 0, tone)
        for figure, tone in zip(figures, tones, strict=True)
    ]


def _gap(difference: Difference) -> DifferenceBar:
    """A score's track reaches to 1 either way; the others reach to the size of the larger side."""
    label, _ = METRICS[difference.metric]
    value = difference.value
    span = difference.interval or Estimate(value=value, low=value, high=value)
    is_score = difference.metric == "score"
    reach = 1 if is_score else max(difference.before, difference.after, -span.low, span.high) or 1
    better = (value > 0) == is_score

    def place(amount: float) -> float:
        return 0.5 + amount / reach / 2

    return DifferenceBar(
        label=label,
        span=Estimate(value=place(span.value), low=place(span.low), high=place(span.high)),
        tone="neutral" if not difference.beyond_noise else "good" if better else "bad",
        figure=signed(difference, value),
        interval=signed_span(difference),
        conclusion=CONCLUSIONS[difference.conclusion],
        sentence=difference.sentence,
    )
