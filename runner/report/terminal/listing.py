"""The list of past runs."""

from collections.abc import Sequence
from datetime import datetime

from rich.console import Console
from rich.text import Text

from runner.errors import Exit, UsageError
from runner.record import Record
from runner.report import formatting
from runner.report.terminal.styles import STYLES, cell, print_columns
from runner.results.run import Summary
from runner.results.trial import Status
from runner.store.run_folder import RunFolder


class ListedRun(Record):
    run_id: str
    run_dir: str
    suite: str | None = None
    started_at: datetime | None = None
    exit_code: Exit | None = None
    scripted_model: bool = False
    summary: Summary | None = None
    problem: str | None = None
    """Why it has no results to show."""


def listed(folder: RunFolder) -> ListedRun:
    """Summarise one run. An unreadable run is described, not raised, so the others still show."""
    run = ListedRun(run_id=folder.path.name, run_dir=str(folder.path))
    if not folder.results_file.exists():
        return run.replace(problem="Unfinished: it is still going, or was killed.")
    try:
        result = folder.read_results()
    except UsageError as error:
        return run.replace(problem=error.message.removeprefix(f"{folder.path}/"))
    return run.replace(
        suite=result.suite,
        started_at=result.started_at,
        exit_code=result.exit_code,
        scripted_model=result.setup.scripted_model,
        summary=result.summary,
    )


def print_listing(console: Console, runs: Sequence[ListedRun]) -> None:
    heading = [Text(title, "bold") for title in ("Run", "Suite", "Result", "Cost", "Passed")]
    print_columns(console, [heading, *map(_row, runs)])


def _row(run: ListedRun) -> list[Text]:
    if run.summary is None or run.exit_code is None:
        return [cell(run.run_id), cell(run.problem or "", STYLES[Status.ERROR])]
    verdict, status = formatting.VERDICTS[run.exit_code]
    cases = run.summary.cases
    return [
        cell(run.run_id),
        cell(run.suite or "", width=30),
        Text(verdict, STYLES[status]),
        Text("scripted" if run.scripted_model else formatting.money(run.summary.cost_usd)),
        Text(f"{cases.get(Status.PASSED, 0):,}/{sum(cases.values()):,}"),
    ]
