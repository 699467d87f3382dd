"""summary.md, small enough for a pull request's comment or a GitHub job's page."""

import re
from collections.abc import Iterable, Iterator

from runner.report import words
from runner.report.findings import findings
from runner.report.remarks import remarks
from runner.report.tables import tables
from runner.results.run import RunResult
from runner.text import counted, one_line, printable

MOST_CASES = 100
MOST_FINDINGS = 15

_MARKUP = re.compile(r"[\\`*_\[\]<>|~&$#]|^[-+=]")
_NUMBERED = re.compile(r"^\d+(?=[.)](?: |$))")
# GitHub links addresses, mentions and issues even where they are escaped. A word joiner stops it.
_LINKED = re.compile(r"(?<=@)|(?<=#)(?=\d)|(?<=:)(?=//)|(?<=www)(?=\.)", re.IGNORECASE)


def escape(text: str, limit: int = 300) -> str:
    """One line that renders as the text that it is."""
    escaped = _MARKUP.sub(r"\\\g<0>", printable(one_line(text, limit)))
    return _LINKED.sub("\u2060", _NUMBERED.sub(r"\g<0>\\", escaped))


def render_markdown(result: RunResult) -> str:
    return "\n\n".join(filter(None, _blocks(result))) + "\n"


def _blocks(result: RunResult) -> Iterator[str | None]:
    verdict, status = words.verdict(result.exit_code)
    yield f"## {words.MARKS[status]} {verdict}: {escape(result.suite)}"
    yield f"**{words.headline(result)}.** {escape(words.spending(result))}."
    yield words.gate(result)
    yield from (f"> {escape(caveat)}" for caveat in words.caveats(result))

    if lines := [*_findings(result), *_remarks(result)]:
        yield "### What to look at"
        yield "\n".join(lines)
    for table in tables(result):
        yield f"### {escape(table.title)}"
        yield _table(["", *table.columns], ([label, *row] for label, row in table.rows.items()))
    yield from _cases(result)
    origin = {"Run": result.run_id, **words.provenance(result)}
    yield " · ".join(f"**{escape(label)}:** {escape(value)}" for label, value in origin.items())


def _findings(result: RunResult) -> Iterator[str]:
    found = findings(result)
    for finding in found[:MOST_FINDINGS]:
        title, where = escape(finding.title), escape(finding.where)
        yield f"- {words.MARKS[finding.status]} **{title}** in {where}"
        yield from (f"  - {escape(text, 500)}" for text in finding.commonest_evidence())
    if len(found) > MOST_FINDINGS:
        yield f"- and {len(found) - MOST_FINDINGS:,} more in report.html"


def _remarks(result: RunResult) -> Iterator[str]:
    for remark in remarks(result):
        first, *rest = remark.split("\n")
        yield f"- {escape(first, 500)}"
        yield from (f"  - {escape(line)}" for line in rest[:MOST_FINDINGS] if line.strip())


def _cases(result: RunResult) -> Iterator[str]:
    cases = words.worst_first(result)[:MOST_CASES]
    if cases:
        yield "### Cases"
        rows = (
            [f"{words.MARKS[it.status]} {it.status}", it.id, words.outcome(it), it.prompt]
            for it in cases
        )
        yield _table(["Status", "Case", "Trials", "Prompt"], rows)
    if hidden := len(result.cases) - len(cases):
        yield f"report.html has {counted(hidden, 'more case')}."


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    first, *rest = ([escape(cell, 100) for cell in row] for row in (heading, *rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (first, ["---"] * len(first), *rest))
