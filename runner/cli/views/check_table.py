"""How `evalrun check` shows a repository: a row for each skill, and what was not taken."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.cells import cell_len

from runner.authoring.inventory import SkillRow
from runner.catalog import Skipped
from runner.text import counted, short_path

_PATHS_FOR_A_REASON = 10


def skill_table(rows: Sequence[SkillRow]) -> Iterator[str]:
    """Skills with problems come first. Those with no suite and none are only named."""
    names = Counter(row.entry.skill.name for row in rows if row.entry)

    def name_of(row: SkillRow) -> str:
        if row.entry is None:
            return "(several, or in doubt)"
        skill = row.entry.skill
        return str(skill.id) if names[skill.name] > 1 else skill.name

    listed = [row for row in rows if row.has_suite or row.problems]
    width = max(map(cell_len, ["Skill", *map(name_of, listed)]))
    if listed:
        yield f"{'Skill':{width}}  Cases  Queries  Problems  Path"
    for row in sorted(listed, key=lambda row: (not row.problems, not row.entry, name_of(row))):
        name, path = name_of(row), short_path(row.entry.place) if row.entry else ""
        figures = f"{row.tasks:7,}{row.queries:9,}{row.problems:10,}"
        yield f"{name}{' ' * (width - cell_len(name))}{figures}  {path}".rstrip()
    if untested := sorted(name_of(row) for row in rows if not row.has_suite):
        yield "\n" * bool(listed) + "No suite (`evalrun init` starts one for each)"
        yield textwrap.indent(textwrap.fill(", ".join(untested), 98, break_on_hyphens=False), "  ")


def skipped_lines(skipped: Sequence[Skipped]) -> Iterator[str]:
    by_reason: dict[str, list[Path]] = {}
    for each in skipped:
        by_reason.setdefault(each.reason, []).append(each.path)
    for reason, paths in by_reason.items():
        if len(paths) == 1:
            yield f"  {short_path(paths[0])}: {reason}"
            continue
        yield f"  Each of these: {reason}"
        yield from (f"    {short_path(path)}" for path in paths[:_PATHS_FOR_A_REASON])
        if more := paths[_PATHS_FOR_A_REASON:]:
            yield f"    and {len(more):,} more; --json lists them all"


def totals(rows: Sequence[SkillRow]) -> str:
    skills = [row for row in rows if row.entry]
    parts = (
        counted(sum(row.tasks for row in rows), "case"),
        counted(sum(row.queries for row in rows), "trigger query", "trigger queries"),
        counted(sum(row.problems for row in rows), "problem"),
    )
    untested = sum(not row.has_suite for row in skills)
    without = f", {untested:,} with no suite" if untested else ""
    return f"{counted(len(skills), 'skill')}{without}: {', '.join(parts)}."
