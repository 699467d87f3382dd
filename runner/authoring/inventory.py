"""What `evalrun check` reports: each skill with its cases, its queries and its problems."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from runner.catalog import CatalogEntry
from runner.catalog.frontmatter import repaired_fault
from runner.errors import Problem
from runner.suite.attribution import is_in_doubt
from runner.suite.load import LoadedSuites, read_suites
from runner.suite.model import Case, Kind, Suite
from runner.text import counted


@dataclass
class SkillRow:
    entry: CatalogEntry | None
    """None for the cases that are not about one skill."""
    tasks: int = 0
    queries: int = 0
    problems: int = 0
    """The faults of its SKILL.md, and its cases that would be errors."""
    has_suite: bool = False


@dataclass(frozen=True)
class Inventory:
    reading: LoadedSuites
    readable: Suite
    """With only the cases that could be read."""
    rows: tuple[SkillRow, ...]
    warnings: tuple[str, ...]
    """About the skills. Those about the suites are among the reading's findings."""


def take_inventory(
    names: Sequence[str], *, skill: Path | None, project: Path | None, agents: Sequence[str] = ()
) -> Inventory:
    reading = read_suites(names, skill=skill, project=project)
    cases = tuple(case for case in reading.suite.cases if not case.fault or is_in_doubt(case))
    readable = reading.suite.replace(cases=cases)
    if any(case.external_host for case in cases):
        from runner.hosts.desktop.validation import problems

        reading.findings.problems += problems(readable)
    in_groups = (entry for members in reading.groups.values() for entry in members)
    entries = (*reading.catalog.entries, *reading.skills.values(), *in_groups)
    distinct = {entry.place: entry for entry in entries}.values()
    faults = {entry: [*_faults_of(entry), *_warnings_from(agents, entry)] for entry in distinct}
    warnings = (
        *(text for texts in faults.values() for text in texts),
        *_attribution_warnings(reading),
    )
    return Inventory(reading, readable, _rows(reading, faults), warnings)


def _faults_of(entry: CatalogEntry) -> Sequence[str]:
    """What is wrong with a skill's SKILL.md, though it may still load."""
    skill = entry.skill
    if skill.warnings or entry.problem:
        return skill.warnings
    file = skill.path / "SKILL.md"
    if repaired := repaired_fault(skill.read().decode()):
        message = (
            f"the frontmatter is not valid YAML ({repaired[0]}). Claude Code works around that, "
            "but a strict parser refuses it"
        )
        return [str(Problem(file, message, repaired[1]))]
    return [] if skill.description else [str(Problem(file, "it has no `description`. Add one"))]


def _warnings_from(agents: Sequence[str], entry: CatalogEntry) -> Iterator[str]:
    """What each of these agents would drop, cut or hide of a skill."""
    for name in agents:
        from runner.hosts.sandboxed.registry import load_agent

        yield from () if entry.problem else load_agent(name).skill_warnings([entry.skill])


def _rows(reading: LoadedSuites, faults: dict[CatalogEntry, list[str]]) -> tuple[SkillRow, ...]:
    rows: dict[Path | None, SkillRow] = {
        entry.place: SkillRow(entry, problems=len(texts) + bool(entry.problem))
        for entry, texts in faults.items()
    }
    for case in reading.suite.cases:
        entry = reading.skills.get(case.id)
        row = rows.setdefault(entry.place if entry else None, SkillRow(entry))
        row.has_suite = True
        if case.container and (subject := reading.suite.subjects.get(case.id)):
            for member in reading.members(subject):  # A task tests all the skills that it brings.
                rows[member.place].has_suite = True
        row.problems += bool(case.fault) or _lacks_a_fixture(case)
        if not case.fault or is_in_doubt(case):
            row.queries += case.kind is Kind.TRIGGER
            row.tasks += case.kind is not Kind.TRIGGER
    return tuple(rows.values())


def _lacks_a_fixture(case: Case) -> bool:
    return any(file.source is None and file.content is None for file in case.files)


def _attribution_warnings(reading: LoadedSuites) -> Iterator[str]:
    """One warning for each reason, since a folder may have a file for each case."""
    by_reason: dict[str, Counter[Path]] = {}
    for case in reading.suite.cases:
        if case.fault and is_in_doubt(case):
            file = reading.files[case.id]
            reason = case.fault.message.removeprefix(f"{file.name}: ")
            by_reason.setdefault(reason, Counter())[file] += 1
    for reason, files in by_reason.items():
        first, *more = files
        also = f" and {counted(len(more), 'more file')}" if more else ""
        yield f"{first}{also}: {counted(files.total(), 'case')} would be an error: {reason}"
