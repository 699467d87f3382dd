"""A run's summary in the terminal. It ends with the verdict, which is what stays on the screen."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from runner.report import words
from runner.report.findings import Finding, findings
from runner.report.remarks import remarks
from runner.report.styles import (
    STYLES,
    cell,
    mark,
    plain,
    print_columns,
    print_heading,
    print_wrapped,
)
from runner.report.tables import Table, tables
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status
from runner.text import counted

ID_WIDTH = 28
MOST_CASES = 40
MOST_FINDINGS = 8
EVIDENCE_LIMIT = 600


def print_summary(console: Console, result: RunResult) -> None:
    _print_cases(console, result)
    for table in tables(result):
        print_table(console, table)
    _print_findings(console, findings(result), remarks(result))

    console.print()
    for caveat in words.caveats(result):
        print_wrapped(console, plain(caveat, "yellow"))
    verdict, status = words.verdict(result.exit_code)
    headline = Text.assemble((f"{verdict}:", f"bold {STYLES[status]}"), " ", words.headline(result))
    print_wrapped(console, headline)
    if gate := words.gate(result):
        print_wrapped(console, Text(gate))
    print_wrapped(console, Text(words.spending(result), "dim"))


def _print_cases(console: Console, result: RunResult) -> None:
    """In the suite's order; where there are too many, the worst."""
    cases: Sequence[CaseResult] = result.cases
    if len(cases) > MOST_CASES:
        cases = words.worst_first(result)[:MOST_CASES]
    # One width for every group, so that they line up.
    id_width = min(ID_WIDTH, max((cell(case.id).cell_len for case in cases), default=0))
    for title, group in words.by_expectation(cases).items():
        console.print()
        print_columns(console, _case_rows(title, group, id_width))
    if hidden := len(result.cases) - len(cases):
        console.print(Text(f"  and {counted(hidden, 'more case')}", "dim"))


def _case_rows(title: str, cases: Sequence[CaseResult], id_width: int) -> list[list[Text]]:
    """With a column for each arm that these cases ran in."""
    arms = list(dict.fromkeys(arm.arm for case in cases for arm in case.analysis.arms)) or [""]
    rows = [[cell(title, "bold")]]
    if len(arms) > 1:
        rows[0] += [*(cell(arm, "dim", width=30) for arm in arms), Text()]
    for case in cases:
        name = Text.assemble(mark(case.status), " ", cell(case.id, width=id_width, pad=True))
        by_arm = {arm.arm: arm for arm in case.analysis.arms}
        outcomes = [Text(words.arm_outcome(case, by_arm.get(arm), interval=True)) for arm in arms]
        rows.append([name, *outcomes, cell(case.prompt, "dim", width=80)])
    return rows


def print_table(console: Console, table: Table) -> None:
    print_heading(console, table.title)
    rows = [[cell(label, width=40), *map(Text, cells)] for label, cells in table.rows.items()]
    if any(table.columns):
        rows.insert(0, [Text(), *(cell(column, "dim", width=30) for column in table.columns)])
    print_columns(console, rows, indent=2)


def _print_findings(console: Console, found: Sequence[Finding], notes: Sequence[str]) -> None:
    if found or notes:
        print_heading(console, "What to look at")
    for finding in found[:MOST_FINDINGS]:
        title = cell(
            finding.title, "" if finding.status is Status.FAILED else STYLES[finding.status]
        )
        where = plain(f"in {finding.where}", "dim")
        fits = not console.is_terminal or title.cell_len + where.cell_len + 4 <= console.width
        line = Text.assemble(title, "  " if fits else "\n", where)
        print_wrapped(console, line, indent=2, bullet=mark(finding.status))
        for evidence in finding.commonest_evidence():
            print_wrapped(console, plain(_few_lines(evidence)), indent=4)
    if len(found) > MOST_FINDINGS:
        console.print(Text(f"  and {len(found) - MOST_FINDINGS:,} more in report.html", "dim"))
    for note in notes:
        first, _, rest = _few_lines(note).partition("\n")
        print_wrapped(console, plain(first), indent=2, bullet=Text("·"))
        if rest:
            print_wrapped(console, plain(rest), indent=4)


def _few_lines(text: str) -> str:
    lines = words.shortened(text.strip(), EVIDENCE_LIMIT).splitlines()
    return "\n".join(lines if len(lines) <= 8 else [*lines[:4], "…", *lines[-3:]])
