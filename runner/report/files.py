"""The reports that lie in a run's folder."""

import os

from runner.report.junit import render_junit
from runner.results.run import RunResult
from runner.store.files import write_whole
from runner.store.run_folder import RunFolder


def write_reports(folder: RunFolder, result: RunResult) -> None:
    write_whole(folder.path / "junit.xml", render_junit(result))


def append_step_summary(result: RunResult) -> None:
    """Add the Markdown summary to the page of a GitHub Actions job, where this is one."""
    from runner.report.words import headline

    if path := os.environ.get("GITHUB_STEP_SUMMARY"):
        with open(path, "a", encoding="utf-8") as summary:
            summary.write(headline(result) + "\n")
