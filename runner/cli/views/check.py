"""The output of `evalrun check`: each case, or a table of skills, or JSON."""

import os
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from runner.authoring.inventory import Inventory, SkillRow
from runner.catalog import Skipped
from runner.cli import output
from runner.grading.checks.describe import describe
from runner.suite.model import Case, Suite
from runner.text import counted, one_line, short_path

_MAX_PATHS_PER_REASON = 10
_FIELDS_SHOWN_ELSEWHERE = {
    *("id", "prompt", "kind", "checks", "call", "fault"),
    *("should_trigger", "skill", "acceptable_skills", "no_skill"),
}


def inventory_json(inventory: Inventory) -> dict[str, Any]:
    reading = inventory.reading
    suite = inventory.readable.model_dump(mode="json", exclude={"subjects"})
    for case in suite["cases"]:
        entry = reading.skills.get(case["id"])
        case["skill"] = entry.skill.name if entry else case["skill"]
        case["plugin"] = entry.skill.plugin if entry else None
    return suite | {
        "warnings": [*suite["warnings"], *inventory.warnings, *map(str, reading.skipped)],
        "errors": [
            {"file": str(at.path), "line": at.line, "field": at.field, "message": at.message}
            for at in sorted(reading.findings.problems, key=lambda at: (at.path, at.line or 0))
        ],
        "skills": [
            {
                "name": row.entry.skill.name,
                "plugin": row.entry.skill.plugin,
                "path": str(row.entry.place),
                "cases": row.tasks,
                "queries": row.queries,
                "problems": row.problems,
            }
            for row in inventory.rows
            if row.entry
        ],
        "skipped": [{"path": str(each.path), "reason": each.reason} for each in reading.skipped],
    }


def show_inventory(inventory: Inventory, *, every_case: bool) -> None:

    reading, suite = inventory.reading, inventory.readable
    many_skills = sum(bool(row.entry) for row in inventory.rows) > 1
    if suite.cases and (every_case or not many_skills):
        output.say("\n".join(line for case in suite.cases for line in case_lines(case)))
    if many_skills:
        output.say("\n".join(skill_table(inventory.rows)))
    if reading.skipped:
        output.say("\nNot taken", "bold")
        output.say(with_relative_paths("\n".join(skipped_lines(reading.skipped))))
    for warning in (*reading.findings.folded_warnings, *inventory.warnings):
        output.warn(with_relative_paths(warning))
    if many_skills or suite.cases:
        output.say(f"\n{totals(inventory.rows) if many_skills else suite_summary(suite)}", "bold")


def with_relative_paths(text: str) -> str:
    """The text with each path under the current folder made relative to it."""
    here = Path.cwd()
    return text if here == here.parent else text.replace(f"{here}{os.sep}", "")


def suite_summary(suite: Suite) -> str:
    queries = [case for case in suite.cases if case.kind == "trigger"]
    tasks, checks = len(suite.cases) - len(queries), sum(len(c.checks) for c in suite.cases)
    parts = [f"{counted(tasks, 'case')} with {counted(checks, 'check')}"] if tasks else []
    if queries:
        firing = sum(bool(case.should_trigger) for case in queries)
        total = counted(len(queries), "trigger query", "trigger queries")
        parts.append(f"{total}, of which {firing:,} should fire")
    skill = short_path(suite.skill) if suite.skill else "none found; name it with --skill"
    return f"{suite.name} ({suite.format}): {'; '.join(parts)}.\nSkill: {skill}"


def case_lines(case: Case) -> list[str]:
    about = case.kind.value.replace("_", " ")
    if case.kind == "trigger":
        who = " or ".join(filter(None, (case.skill, *case.acceptable_skills)))
        verb = "should fire" if case.should_trigger else "should not fire"
        about = "no skill should fire" if case.no_skill else f"{who} {verb}".strip()
    lines = [f"{case.id} ({about}): {one_line(case.prompt, 100)}"]
    for each in case.checks:
        weight = f" (weight {each.weight:g})" if each.weight != 1 else ""
        name = f" [{one_line(each.name, 60)}]" if each.name else ""
        claim = one_line(describe(each.replace(name=None)), 140)
        lines.append(f"    {each.type}: {claim}{weight}{name}")
    for name in sorted(case.model_fields_set - _FIELDS_SHOWN_ELSEWHERE):
        if (value := getattr(case, name)) or (name == "allowed_tools" and value is not None):
            lines.append(f"    [{name}] {one_line(_brief(value), 140)}")
    return lines


def _brief(value: Any) -> str:
    """Summarise a setting. A mapping shows only its keys, as its values may be secrets."""
    if isinstance(value, tuple | dict):
        return ", ".join(map(_brief, value)) or "none"
    if isinstance(value, float):
        return f"{value:g}"
    names = (getattr(value, name, None) for name in ("path", "text", "name"))
    return str(value if isinstance(value, Path) else next(filter(None, names), value))


def skill_table(rows: Sequence[SkillRow]) -> Iterator[str]:
    """Yield the table's lines, problems first. Skills with no suite or problem are only named."""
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
        yield from (f"    {short_path(path)}" for path in paths[:_MAX_PATHS_PER_REASON])
        if more := paths[_MAX_PATHS_PER_REASON:]:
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
