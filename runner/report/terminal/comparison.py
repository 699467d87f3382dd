"""Two runs compared, in the terminal."""

from collections.abc import Sequence
from itertools import groupby

from rich.console import Console
from rich.text import Text

from runner.report import formatting
from runner.report.formatting import pasteable
from runner.report.sections.statistics_tables import differences_table
from runner.report.terminal.styles import (
    STYLES,
    cell,
    id_cell,
    plain,
    print_columns,
    print_heading,
    print_wrapped,
)
from runner.report.terminal.summary import print_table
from runner.results.comparison import CaseChange, ChangeKind, RunComparison, Side
from runner.text import counted

MAX_CASES = 30

_HEADINGS = {
    ChangeKind.REGRESSED: ("Regressed", "red"),
    ChangeKind.NOT_MEASURED: ("Not measured", "yellow"),
    ChangeKind.FIXED: ("Fixed", "green"),
    ChangeKind.IMPROVED: ("Improved", "green"),
    ChangeKind.NOISE: ("Changed, but within noise", ""),
    ChangeKind.REMOVED: ("Only in the first run", ""),
    ChangeKind.ADDED: ("Only in the second run", ""),
    ChangeKind.UNCHANGED: ("Unchanged, but edited", ""),
}


def print_comparison(console: Console, comparison: RunComparison) -> None:
    print_wrapped(console, cell(f"{comparison.before} → {comparison.after}", "dim"))
    worth_a_row = (
        it for it in comparison.cases if it.change is not ChangeKind.UNCHANGED or it.note
    )
    for change, cases in groupby(worth_a_row, key=lambda case: case.change):
        _print_group(console, change, list(cases))

    if comparison.differences:
        print_table(console, differences_table("Across the suite", comparison.differences))

    if comparison.setup:
        print_heading(console, "What differed in the set-up")
    for row in comparison.setup:
        line = f"{row.label}: {row.before or '(not set)'} → {row.after or '(not set)'}"
        print_wrapped(console, cell(line, width=400), indent=2)

    console.print()
    if same := sum(case.change is ChangeKind.UNCHANGED for case in comparison.cases):
        console.print(Text(f"{counted(same, 'case')} unchanged.", "dim"))
    _, status = formatting.VERDICTS[comparison.exit_code]
    print_wrapped(console, plain(comparison.sentence, f"bold {STYLES[status]}"))


def _print_group(console: Console, change: ChangeKind, cases: Sequence[CaseChange]) -> None:
    title, style = _HEADINGS[change]
    print_heading(console, f"{title} ({len(cases):,})", style)
    shown = cases[:MAX_CASES]
    rows = [
        [
            id_cell(case.id),
            _side(case.before),
            Text("→"),
            _side(case.after),
            cell(case.prompt, "dim", width=80),
        ]
        for case in shown
    ]
    print_columns(console, rows, indent=2)
    if hidden := len(cases) - len(shown):
        console.print(Text(f"  and {hidden:,} more; --json lists them all", "dim"))
    for note in dict.fromkeys(case.note for case in shown if case.note):
        names = formatting.some([case.id for case in shown if case.note == note], write=pasteable)
        print_wrapped(console, plain(f"{names}: {note}"), indent=4, bullet=Text("  ·"))


def _side(side: Side | None) -> Text:
    if side is None:
        return Text("absent", "dim")
    trials = f" {side.passed}/{side.measured}" if side.measured else ""
    return Text.assemble((side.status, STYLES[side.status]), trials)
