"""Each skill's figures and unused files, for whichever report shows them."""

from collections import Counter
from dataclasses import dataclass

from runner.report import formatting
from runner.report.sections.statistics_tables import (
    CONCLUSIONS,
    Figure,
    rates,
    signed,
    signed_span,
    versus,
)
from runner.results.run import RunResult, SkillResult
from runner.results.trial import Status
from runner.text import counted

FILES_TITLE = "Files that no trial read or ran"

_COLUMNS = ("Cases", "Recall", "False-fire rate", "Task pass rate", "Files used", "Score")
"""What the labels start with, in order."""


@dataclass(frozen=True)
class SkillFigure:
    text: str
    brief: str
    """The text without its interval, for narrow columns."""


def skill_figures(result: RunResult, skill: SkillResult) -> dict[str, SkillFigure]:
    """Return a skill's figures by label. With several non-reference arms, labels name the arm."""
    references = result.reference_arms
    arms = [arm for arm in skill.analysis.arms if arm.arm not in references]
    cases = _cases(skill)
    figures = {"Cases": SkillFigure(cases, cases)}
    for arm in arms:
        for figure in rates(arm):
            if figure.label in _COLUMNS:
                label = f"{figure.label}, {arm.arm}" if len(arms) > 1 else figure.label
                figures[label] = SkillFigure(str(figure), _brief(figure))
    if skill.files and skill.files_observed_in:
        used = f"{len(skill.files) - len(unused_files(skill)):,}/{len(skill.files):,}"
        figures["Files used"] = SkillFigure(used, used)
    comparisons = skill.analysis.comparisons
    for comparison in comparisons:
        label = f"Score, {versus(comparison)}" if len(comparisons) > 1 else "Score change"
        for change in comparison.differences:
            if change.metric == "score":
                value, conclusion = signed(change, change.value), CONCLUSIONS[change.conclusion]
                interval = f" ({signed_span(change)})" if change.interval else ""
                figures[label] = SkillFigure(
                    f"{value}{interval}, {conclusion}", f"{value}, {conclusion}"
                )
    return figures


def skill_table(result: RunResult, *, brief: bool) -> tuple[list[str], list[list[str]]]:
    """The labels that any skill has, and each skill's cells under them."""
    rows = [skill_figures(result, skill) for skill in result.skills]
    labels = sorted(dict.fromkeys(label for row in rows for label in row), key=_column)
    absent = SkillFigure("-", "-")
    found = ([row.get(label, absent) for label in labels] for row in rows)
    return labels, [[it.brief if brief else it.text for it in row] for row in found]


def unused_files(skill: SkillResult) -> list[str]:
    """Return the files that no trial used. Empty if no trial recorded its file use."""
    return [file.path for file in skill.files if skill.files_observed_in and not file.trials]


def usage(skill: SkillResult) -> str:
    """Such as "2 of 5 files unused in 6 trials"."""
    files, trials = counted(len(skill.files), "file"), counted(skill.files_observed_in, "trial")
    return f"{len(unused_files(skill)):,} of {files} unused in {trials}"


def _column(label: str) -> int:
    return next(place for place, start in enumerate(_COLUMNS) if label.startswith(start))


def _cases(skill: SkillResult) -> str:
    counts = Counter(skill.summary.cases)
    if not counts:
        return "none of its own"
    passed, total = counts[Status.PASSED], counts.total()
    unmeasured = formatting.tally(
        {status: n for status, n in counts.items() if not status.measured}
    )
    return ", ".join(filter(None, (f"{passed:,}/{total:,} passed", unmeasured)))


def _brief(figure: Figure) -> str:
    possible = figure.interval and formatting.with_errors(figure.interval)
    return f"{figure.text} ({possible})" if possible else figure.text
