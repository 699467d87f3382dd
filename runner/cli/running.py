"""Runs a request from the terminal: shows progress, writes the reports and exits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import typer

from runner.cli import output
from runner.cli.flags.options import RunFlags
from runner.cli.stopping import on_stop
from runner.engine.planning.plan import NothingToRun, make_plan
from runner.engine.planning.request import RunRequest
from runner.engine.run import run
from runner.hosts.base import CancelToken, HostOptions
from runner.report.terminal.progress import ProgressDisplay
from runner.report.terminal.styles import plain
from runner.report.terminal.summary import print_summary
from runner.report.writer import append_step_summary, write_reports
from runner.results.run import RunResult
from runner.store.run_folder import RunFolder
from runner.suite.model import Case


@dataclass(frozen=True)
class Terminal:
    """Prints a run's notices and live progress to the terminal."""

    asks_questions: bool = False
    """Whether trials prompt the user, which turns off the live display and the Escape key."""

    def notice(self, text: str) -> None:
        output.note(text)

    def warn(self, text: str) -> None:
        output.warn(text)

    @contextmanager
    def watching(self, cases: Sequence[Case], cancel: CancelToken) -> Iterator[ProgressDisplay]:
        console = output.console(stderr=True)
        console.is_interactive &= not self.asks_questions
        with (
            on_stop(cancel.set, keyboard=not self.asks_questions),
            ProgressDisplay(console, cases) as shown,
        ):
            yield shown


@dataclass(frozen=True)
class DeduplicatingTerminal(Terminal):
    """Prints each notice and warning only once, for a command that makes several runs."""

    seen: set[str] = field(default_factory=set)

    def notice(self, text: str) -> None:
        if text not in self.seen:
            self.seen.add(text)
            super().notice(plain(text).plain)

    def warn(self, text: str) -> None:
        if text not in self.seen:
            self.seen.add(text)
            super().warn(text)


def execute(request: RunRequest, host: HostOptions, terminal: Terminal = Terminal()) -> RunResult:
    with make_plan(request, host) as plan:
        return run(plan, terminal)


def execute_and_report(request: RunRequest, host: HostOptions, terminal: Terminal) -> RunResult:
    result = execute(request, host, terminal)
    write_reports(RunFolder(Path(result.run_dir)), result)
    return result


def run_command(
    request: RunRequest, host: HostOptions, flags: RunFlags, terminal: Terminal = Terminal()
) -> NoReturn:
    """Run the request, or only show its plan with --dry-run, and exit."""
    try:
        if flags.dry_run:
            from runner.cli.views.dry_run import show_plan

            with make_plan(request, host) as plan:
                show_plan(plan, flags.as_json)
            raise typer.Exit
        finish(execute(request, host, terminal), flags.as_json)
    except NothingToRun as nothing:
        for line in nothing.lines:
            (output.note if flags.as_json else output.say)(line)
        if flags.as_json:
            empty: dict[str, object] = (
                {"trials": []} if flags.dry_run else {"exit_code": 0, "run_dir": None, "cases": []}
            )
            output.print_json(empty | {"message": nothing.lines[-1]})
        raise typer.Exit from None


def finish(result: RunResult, as_json: bool) -> NoReturn:
    """Write the reports, print the summary and then the run's folder, and exit."""
    folder = RunFolder(Path(result.run_dir))
    write_reports(folder, result)
    append_step_summary(result)
    console = output.console(stderr=as_json)
    print_summary(console, result)
    if result.stopped:
        more = " --max-cost MORE" if result.stopped.reason == "cost_limit" else ""
        output.note(f"To finish the run: {folder.resume_command}{more}")
    if as_json:
        print(folder.results_file.read_text(encoding="utf-8"), end="")
    (output.note if as_json else output.say)(result.run_dir)
    raise typer.Exit(result.exit_code)
