"""Writes every report file into a run's folder. Add a new format to `write_reports`."""

import os
from collections.abc import Iterable
from pathlib import Path

from runner.errors import EvalrunError
from runner.report.exports.benchmark import render_benchmark
from runner.report.exports.junit import render_junit
from runner.report.exports.markdown import render_markdown
from runner.report.exports.spreadsheet import render_csv
from runner.report.html.page import render_page
from runner.results.run import RunResult
from runner.store.files import write_atomically
from runner.store.run_folder import RunFolder

PAGE = "report.html"


def write_reports(folder: RunFolder, result: RunResult) -> None:
    """Write all the report files. Raises EvalrunError only if one cannot be written."""
    _write(folder.path / "junit.xml", [render_junit(result)])
    _write(folder.path / "summary.md", [render_markdown(result).encode()])
    _write(folder.path / "results.csv", [render_csv(result)])
    _write(folder.path / "benchmark.json", [render_benchmark(folder, result)])
    _write(folder.path / PAGE, render_page(folder, result))


def append_step_summary(result: RunResult) -> None:
    """Add summary.md to the page of the GitHub Actions job, where this is one."""
    if not (name := os.environ.get("GITHUB_STEP_SUMMARY")):
        return
    try:
        with Path(name).open("a", encoding="utf-8") as summary:
            summary.write(f"\n{render_markdown(result)}")
    except OSError as error:
        raise EvalrunError(
            f"The job's summary cannot be added to {name}: {error.strerror}.",
            fix="Unset GITHUB_STEP_SUMMARY, or point it at a file that you can write to.",
        ) from error


def _write(path: Path, chunks: Iterable[bytes]) -> None:
    try:
        write_atomically(path, chunks)
    except OSError as error:
        raise EvalrunError(
            f"{path} cannot be written: {error.strerror}.",
            fix="Free some space or make the folder writable, then run `evalrun report`.",
        ) from error
