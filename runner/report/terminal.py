"""A run's summary in the terminal."""

from rich.console import Console
from rich.text import Text

from runner.report import words
from runner.report.findings import findings
from runner.report.styles import STYLES, cell, mark, plain
from runner.results.run import RunResult


def print_summary(console: Console, result: RunResult) -> None:
    for finding in findings(result):
        console.print(Text.assemble(mark(finding.status), " ", cell(finding.title)))
        for evidence in finding.commonest_evidence():
            console.print(plain(f"  {evidence}"))
    for caveat in words.caveats(result):
        console.print(plain(caveat, "yellow"))
    word, status = words.verdict(result)
    console.print(Text.assemble((f"{word}: ", STYLES[status]), words.headline(result)))
    console.print(plain(words.spending(result)))
