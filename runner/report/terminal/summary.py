"""A run's summary in the terminal. It ends with the verdict, which is what stays on the screen."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from runner.report import formatting
from runner.report.sections import misroutes, per_skill
from runner.report.sections.findings import Finding, findings, remarks
from runner.report.sections.statistics_tables import Table, tables
from runner.report.terminal.styles import (
    STYLES,
    cell,
    id_cell,
    id_width,
    mark,
    plain,
    print_columns,
    print_heading,
    print_wrapped,
)
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status
from runner.text import counted

MAX_CASES = 40
WORST_CASES = 20
MAX_FINDINGS = 8
MAX_SKILLS = 20
MAX_ROUTES = 8
MAX_QUERIES = 3
MAX_FILE_LISTS = 8
MAX_FILES = 6
EVIDENCE_LIMIT = 600
NOTE_LIMIT = 2_000


def print_summary(console: Console, result: RunResult) -> None:
    _print_cases(console, result)
    for table in tables(result):
        print_table(console, table)
    _print_skills(console, result)
    _print_unused_files(console, result)
    _print_routing(console, misroutes.route_lines(result))
    _print_findings(console, findings(result), remarks(result))

    console.print()
    for caveat in formatting.caveats(result):
        print_wrapped(console, plain(caveat, "yellow"))
    verdict, status = formatting.VERDICTS[result.exit_code]
    headline = Text.assemble(
        (f"{verdict}:", f"bold {STYLES[status]}"), " ", formatting.headline(result)
    )
    print_wrapped(console, headline)
    if gate := formatting.gate(result):
        print_wrapped(console, Text(gate))
    print_wrapped(console, Text(formatting.spending(result), "dim"))


def _print_cases(console: Console, result: RunResult) -> None:
    """Print the cases in suite order or, if there are too many, only the worst non-passing ones."""
    cases: Sequence[CaseResult] = result.cases
    if too_many := len(cases) > MAX_CASES:
        cases = [it for it in formatting.worst_first(result) if it.status is not Status.PASSED]
        cases = cases[:WORST_CASES]
    # One width for every group, so that they line up.
    width = id_width(case.id for case in cases)
    for title, group in formatting.by_expectation(cases, by_skill=not too_many).items():
        console.print()
        print_columns(console, _case_rows(title, group, width))
    if cases and (hidden := len(result.cases) - len(cases)):
        console.print(Text(f"  and {counted(hidden, 'more case')}", "dim"))


def _case_rows(title: str, cases: Sequence[CaseResult], width: int) -> list[list[Text]]:
    """Build a group's rows, with a column for each arm that its cases ran in."""
    arms = list(dict.fromkeys(arm.arm for case in cases for arm in case.analysis.arms)) or [""]
    rows = [[cell(title, "bold")]]
    if len(arms) > 1:
        rows[0] += [*(cell(arm, "dim", width=30) for arm in arms), Text()]
    for case in cases:
        name = Text.assemble(mark(case.status), " ", id_cell(case.id, width))
        by_arm = {arm.arm: arm for arm in case.analysis.arms}
        outcomes = [
            Text(formatting.arm_outcome(case, by_arm.get(arm), interval=True)) for arm in arms
        ]
        rows.append([name, *outcomes, cell(case.prompt, "dim", width=80)])
    return rows


def print_table(console: Console, table: Table) -> None:
    print_heading(console, table.title)
    rows = [[cell(label, width=40), *map(Text, cells)] for label, cells in table.rows.items()]
    if any(table.columns):
        rows.insert(0, [Text(), *(cell(column, "dim", width=30) for column in table.columns)])
    print_columns(console, rows, indent=2)


def _print_skills(console: Console, result: RunResult) -> None:
    if len(result.skills) < 2:
        return
    labels, cells = per_skill.skill_table(result, brief=True)
    rows = [[Text(), *(cell(label, "dim") for label in labels)]]
    rows += [
        [Text.assemble(mark(skill.status), " ", cell(skill.name)), *map(Text, row)]
        for skill, row in zip(result.skills[:MAX_SKILLS], cells, strict=False)
    ]
    print_heading(console, "Skills, worst first")
    print_columns(console, rows, indent=2)
    _print_more(console, len(result.skills) - MAX_SKILLS)


def _print_unused_files(console: Console, result: RunResult) -> None:
    found = [(skill, paths) for skill in result.skills if (paths := per_skill.unused_files(skill))]
    if found:
        print_heading(console, per_skill.FILES_TITLE)
    for skill, paths in found[:MAX_FILE_LISTS]:
        line = Text.assemble(cell(skill.name), "  ", (per_skill.usage(skill), "dim"))
        print_wrapped(console, line, indent=2)
        print_wrapped(console, plain(formatting.some(paths, MAX_FILES)), indent=4)
    _print_more(console, len(found) - MAX_FILE_LISTS)


def _print_routing(console: Console, lines: Sequence[misroutes.RouteLine]) -> None:
    if lines:
        print_heading(console, misroutes.TITLE)
    faults = [line for line in lines if line.is_fault]
    for line in faults[:MAX_ROUTES]:
        title = Text.assemble(cell(line.title), "  ", (f"in {line.share}", "dim"))
        print_wrapped(console, title, indent=2, bullet=mark(Status.FAILED))
        for query in line.queries[:MAX_QUERIES]:
            text = Text.assemble(id_cell(query.case_id), "  ", cell(query.prompt, "dim", width=120))
            print_wrapped(console, text, indent=4)
        _print_more(console, len(line.queries) - MAX_QUERIES, indent=4)
    _print_more(console, len(faults) - MAX_ROUTES)
    if harmless := misroutes.near_misses(lines):
        print_wrapped(console, Text(harmless), indent=2, bullet=mark(Status.PASSED))


def _print_more(console: Console, hidden: int, indent: int = 2) -> None:
    if hidden > 0:
        console.print(Text(f"{' ' * indent}and {hidden:,} more in report.html", "dim"))


def _print_findings(console: Console, found: Sequence[Finding], notes: Sequence[str]) -> None:
    if found or notes:
        print_heading(console, "What to look at")
    for finding in found[:MAX_FINDINGS]:
        title = cell(
            finding.title, "" if finding.status is Status.FAILED else STYLES[finding.status]
        )
        where = plain(f"in {finding.where()}", "dim")
        fits = not console.is_terminal or title.cell_len + where.cell_len + 4 <= console.width
        line = Text.assemble(title, "  " if fits else "\n", where)
        print_wrapped(console, line, indent=2, bullet=mark(finding.status))
        for evidence in finding.commonest_evidence(EVIDENCE_LIMIT):
            shown = evidence if finding.status is Status.ERROR else _few_lines(evidence)
            print_wrapped(console, plain(shown), indent=4)
    _print_more(console, len(found) - MAX_FINDINGS)
    for note in notes:
        first, _, rest = formatting.shortened(note.strip(), NOTE_LIMIT).partition("\n")
        print_wrapped(console, plain(first), indent=2, bullet=Text("·"))
        if rest:
            print_wrapped(console, plain(_few_lines(rest)), indent=4)


def _few_lines(text: str) -> str:
    lines = text.splitlines()
    return "\n".join(lines if len(lines) <= 8 else [*lines[:4], "…", *lines[-3:]])
