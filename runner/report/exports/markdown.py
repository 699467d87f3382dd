"""summary.md, small enough for a pull request's comment or a GitHub job's page."""

import re
from collections.abc import Iterable, Iterator

from runner.report import formatting
from runner.report.formatting import pasteable
from runner.report.sections import misroutes, per_skill
from runner.report.sections.findings import findings, remarks
from runner.report.sections.statistics_tables import tables
from runner.results.run import RunResult
from runner.results.trial import Status
from runner.suite.model import Kind
from runner.text import counted, one_line, printable

MAX_CASES = 100
MAX_FINDINGS = 15
MAX_SKILLS = 50
MAX_ROUTES = 10
MAX_QUERIES = 3
MAX_FILES = 10
EVIDENCE_LIMIT = 500
NOTE_LIMIT = 2_000

_MARKUP = re.compile(r"[\\`*_\[\]<>|~&$#]|^[-+=]")
_NUMBERED = re.compile(r"^\d+(?=[.)](?: |$))")
# GitHub links addresses, mentions and issues even where they are escaped. A word joiner stops it.
_LINKED = re.compile(r"(?<=@)|(?<=#)(?=\d)|(?<=:)(?=//)|(?<=www)(?=\.)", re.IGNORECASE)


def escape(text: str, limit: int | None = 300) -> str:
    """Escape text as one line of literal Markdown, with no automatic links."""
    line = " ".join(text.split()) if limit is None else one_line(text, limit)
    escaped = _MARKUP.sub(r"\\\g<0>", printable(line))
    return _LINKED.sub("\u2060", _NUMBERED.sub(r"\g<0>\\", escaped))


def _case_id(case_id: str) -> str:
    """Format a case id as code, which GitHub never links, so it needs no invisible joiners."""
    text = pasteable(case_id)
    return escape(text, None) if re.search("[`|<]", text) else f"`{text}`"


def render_markdown(result: RunResult) -> str:
    return "\n\n".join(filter(None, _blocks(result))) + "\n"


def render_before_and_after(result: RunResult) -> str:
    """A table of each skill's passed trials, in its `--against` version and as it is now."""
    if not any(arm.name.partition("@")[0] == "old_skill" for arm in result.arms):
        return ""
    cases = {case.id: case for case in result.cases}

    def passed(case_ids: Iterable[str], is_query: bool, version: str) -> str:
        statuses = [
            trial.status
            for case in map(cases.__getitem__, case_ids)
            for trial in case.trials
            if (case.kind is Kind.TRIGGER) == is_query and trial.arm.partition("@")[0] == version
        ]
        measured, errors = sum(it.measured for it in statuses), statuses.count(Status.ERROR)
        share = f"{statuses.count(Status.PASSED)}/{measured}" if measured else "n/a"
        return share + f" ({errors} not measured)" * bool(errors)

    rows = (
        [
            _marked(skill.status, skill.name),
            *(
                passed(skill.case_ids, is_query, version)
                for is_query in (False, True)
                for version in ("old_skill", "with_skill")
            ),
        ]
        for skill in result.skills[:MAX_SKILLS]
    )
    labels = ["Skill", "Tasks before", "Tasks after", "Queries before", "Queries after"]
    return f"## Trials passed, before and after\n\n{_table(labels, rows)}\n\n"


def _blocks(result: RunResult) -> Iterator[str | None]:
    verdict, status = formatting.VERDICTS[result.exit_code]
    yield f"## {formatting.MARKS[status]} {verdict}: {escape(result.suite)}"
    yield f"**{formatting.headline(result)}.** {escape(formatting.spending(result))}."
    yield formatting.gate(result)
    yield from (f"> {escape(caveat, None)}" for caveat in formatting.caveats(result))

    if lines := [*_findings(result), *_remarks(result)]:
        yield "### What to look at"
        yield "\n".join(lines)
    for table in tables(result):
        yield f"### {escape(table.title)}"
        rows = (_cells(label, *row) for label, row in table.rows.items())
        yield _table(["", *table.columns], rows)
    yield from _skills(result)
    yield from _unused_files(result)
    yield from _routing(result)
    yield from _cases(result)
    origin = {"Run": result.run_id, **formatting.provenance(result)}
    yield " · ".join(f"**{escape(label)}:** {escape(value)}" for label, value in origin.items())


def _findings(result: RunResult) -> Iterator[str]:
    found = findings(result)
    for finding in found[:MAX_FINDINGS]:
        title, where = escape(finding.title), finding.where(_case_id)
        yield f"- {formatting.MARKS[finding.status]} **{title}** in {where}"
        evidence = finding.commonest_evidence(EVIDENCE_LIMIT)
        yield from (f"  - {escape(text, None)}" for text in evidence)
    if len(found) > MAX_FINDINGS:
        yield f"- and {len(found) - MAX_FINDINGS:,} more in report.html"


def _remarks(result: RunResult) -> Iterator[str]:
    for remark in remarks(result):
        first, *rest = remark.split("\n")
        yield f"- {escape(formatting.shortened(first, NOTE_LIMIT), None)}"
        yield from (f"  - {escape(line)}" for line in rest[:MAX_FINDINGS] if line.strip())


def _skills(result: RunResult) -> Iterator[str]:
    if len(result.skills) < 2:
        return
    labels, cells = per_skill.skill_table(result, brief=False)
    rows = (
        [_marked(skill.status, skill.name), *_cells(*row)]
        for skill, row in zip(result.skills[:MAX_SKILLS], cells, strict=False)
    )
    yield "### Skills, worst first"
    yield _table(["Skill", *labels], rows)
    yield from _more(len(result.skills) - MAX_SKILLS, "skill")


def _unused_files(result: RunResult) -> Iterator[str]:
    lines = [
        f"- **{escape(skill.name)}**, {per_skill.usage(skill)}: "
        + formatting.some(paths, MAX_FILES, escape)
        for skill in result.skills
        if (paths := per_skill.unused_files(skill))
    ]
    if lines:
        yield f"### {per_skill.FILES_TITLE}"
        yield "\n".join(lines[:MAX_SKILLS])
    yield from _more(len(lines) - MAX_SKILLS, "skill")


def _routing(result: RunResult) -> Iterator[str]:
    routes, lines = misroutes.route_lines(result), []
    faults = [route for route in routes if route.is_fault]
    for route in faults[:MAX_ROUTES]:
        lines.append(
            f"- {formatting.MARKS[Status.FAILED]} **{escape(route.title)}** in {route.share}"
        )
        queries = route.queries[:MAX_QUERIES]
        lines += [f"  - {_case_id(it.case_id)}: {escape(it.prompt, 120)}" for it in queries]
        if hidden := len(route.queries) - len(queries):
            lines.append(f"  - and {hidden:,} more")
    if harmless := misroutes.near_misses(routes):
        lines.append(f"- {_marked(Status.PASSED, harmless)}")
    if lines:
        yield f"### {misroutes.TITLE}"
        yield "\n".join(lines)
    yield from _more(len(faults) - MAX_ROUTES, "route")


def _cases(result: RunResult) -> Iterator[str]:
    cases = formatting.worst_first(result)[:MAX_CASES]
    if cases:
        yield "### Cases"
        rows = (
            [
                _marked(it.status, it.status),
                _case_id(it.id),
                *_cells(formatting.outcome(it), it.prompt),
            ]
            for it in cases
        )
        yield _table(["Status", "Case", "Trials", "Prompt"], rows)
    yield from _more(len(result.cases) - len(cases), "case")


def _more(hidden: int, noun: str) -> Iterator[str]:
    if hidden > 0:
        yield f"report.html has {counted(hidden, f'more {noun}')}."


def _marked(status: Status, text: str) -> str:
    return f"{formatting.MARKS[status]} {escape(text)}"


def _cells(*texts: str) -> list[str]:
    return [escape(text, 100) for text in texts]


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    """The cells of `rows` are Markdown already."""
    lines = (_cells(*heading), ["---"] * len(heading), *rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in lines)
