"""The judge's pairwise preferences, in words for every report."""

from collections.abc import Iterator

from runner.report import formatting
from runner.report.case_ids import pasteable
from runner.results.analysis import ArmComparison, PairwiseFigures
from runner.results.pairwise import Preference
from runner.results.run import RunResult
from runner.text import counted, one_line

_EXAMPLES = 3


def tally(figures: PairwiseFigures) -> str:
    counts = [
        counted(figures.wins, "win"),
        counted(figures.ties, "tie"),
        counted(figures.losses, "loss", "losses"),
    ]
    return ", ".join([*counts, counted(figures.errors, "error")] if figures.errors else counts)


def describe(preference: Preference) -> str:
    flipped = " (the judge's choice changed with the order)" * (len(set(preference.orders)) > 1)
    return f"{preference.outcome.capitalize()}{flipped}. {preference.reason}"


def pairwise_remarks(result: RunResult, comparison: ArmComparison) -> Iterator[str]:
    """The pairs that were lost or not decided, and a judge that went by the order."""
    if not (figures := comparison.pairwise):
        return
    found = [
        (trial.case_id, preference)
        for trial in formatting.all_trials(result)
        for preference in trial.preferences
        if (trial.arm, preference.against) == (comparison.arm, comparison.against)
    ]
    headings = {
        "loss": f"The judge preferred {comparison.against} to {comparison.arm} in",
        "error": f"The judge could not compare {comparison.arm} with {comparison.against} in",
    }
    for outcome, heading in headings.items():
        if lines := [
            f"{pasteable(case)}: {one_line(it.reason, 200)}"
            for case, it in found
            if it.outcome == outcome
        ]:
            yield "\n".join([f"{heading} {counted(len(lines), 'pair')}:", *lines[:_EXAMPLES]])
    if figures.order_dependent:
        pairs = counted(figures.order_dependent, "pair")
        yield f"Counted as ties, since the judge's choice changed with the order: {pairs}."
