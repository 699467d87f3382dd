"""A run's statistics as rows and sentences, for whichever report shows them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from runner.report import words
from runner.results.analysis import ArmComparison, ArmFigures, Confusion, Estimate, Metric
from runner.results.run import RunResult
from runner.text import counted, one_line

NO_SKILL = "no skill"

METRICS: dict[Metric, tuple[str, Callable[[float], str]]] = {
    "score": ("Score", "{:.2f}".format),
    "tokens": ("Tokens a trial", "{:,.0f}".format),
    "cost_usd": ("Cost a trial", words.money),
    "duration_s": ("Time a trial", words.duration),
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
    def span(self) -> str:
        return words.span(self.interval) if self.interval else ""

    def __str__(self) -> str:
        return f"{self.text} ({self.span})" if self.interval else self.text


def rates(arm: ArmFigures) -> list[Figure]:
    """How often an arm did what it should."""
    triggers = arm.triggers
    estimates = {
        "Recall": triggers and triggers.recall,
        "Precision": triggers and triggers.precision,
        "False-fire rate": triggers and triggers.false_fire_rate,
        "Task pass rate": arm.pass_rate,
    }
    return [
        Figure(label, estimate.value, words.percent(estimate.value), estimate, is_share=True)
        for label, estimate in estimates.items()
        if estimate
    ]


def repeatability(arm: ArmFigures) -> list[Figure]:
    """pass@k and pass^k at the largest k. results.json has the smaller ones."""
    if not arm.pass_k:
        return []
    last = arm.pass_k[-1]
    shares = {f"pass@{last.k}": last.pass_at_k, f"pass^{last.k}": last.pass_all_k}
    return [
        Figure(label, share, words.percent(share), is_share=True) for label, share in shares.items()
    ]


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
    if figures := side_by_side(result):
        yield Table(
            "Figures, with 95% intervals",
            [arm.arm for arm in arms] if len(arms) > 1 else [""],
            {label: [str(figure or "-") for figure in row] for label, row in figures.items()},
        )
    for title, confusion in confusions(result):
        rows = zip(confusion.expected, confusion.counts, strict=True)
        yield Table(
            title,
            [skill or NO_SKILL for skill in confusion.taken_by],
            {f"for {skill or NO_SKILL}": [f"{n:,}" for n in counts] for skill, counts in rows},
        )


def confusions(result: RunResult) -> Iterator[tuple[str, Confusion]]:
    arms = result.analysis.arms
    for arm in arms:
        if arm.confusion:
            which = f" ({arm.arm})" if len(arms) > 1 else ""
            yield f"Who took whose queries, in trials{which}", arm.confusion


def versus(comparison: ArmComparison) -> str:
    return f"{comparison.arm} against {comparison.against}"


def remarks(result: RunResult) -> list[str]:
    """What deserves a look although it failed nothing."""
    analysis = result.analysis
    found = [f"Warning: {warning}" for warning in result.warnings[:5]]
    if len(result.warnings) > 5:
        found.append(f"results.json has {counted(len(result.warnings) - 5, 'more warning')}.")
    if analysis.flaky_cases:
        found.append(f"Flaky, both passing and failing: {words.some(analysis.flaky_cases)}.")
    if quiet := analysis.never_fired:
        cases = words.some(dict.fromkeys(trial.case_id for trial in quiet))
        found.append(f"The skill never fired in {counted(len(quiet), 'trial')}: {cases}.")
    for comparison in analysis.comparisons:
        if checks := comparison.passing_in_both:
            examples = ", ".join(f"“{one_line(it.text, 60)}” in {it.case_id}" for it in checks[:3])
            found.append(
                f"{counted(len(checks), 'check')} passed in both {comparison.arm} and "
                f"{comparison.against}, and so cannot tell them apart: {examples}"
                + (" and others." if len(checks) > 3 else ".")
            )
    trials = list(words.all_trials(result))
    if retried := sum(bool(trial.retried) for trial in trials):
        found.append(f"Tried again after a passing fault: {counted(retried, 'trial')}.")
    if hosts := dict.fromkeys(host for trial in trials for host in trial.refused_hosts):
        found.append(f"Hosts refused: {words.some(hosts)}.")
    return found
