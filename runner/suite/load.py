"""Loads names and paths into one Suite; start at `read_suites`. Nothing that is read is run."""

import gc
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from runner.catalog import EVAL_FOLDERS, Catalog, CatalogEntry, Skipped
from runner.catalog.skill import ancestors, is_plugin
from runner.errors import Problem, UsageError
from runner.parsing.tree import MAX_CASES, TOO_MANY_CASES
from runner.suite import discover, imported
from runner.suite.attribution import AttributedCase, Attribution, without_doubt
from runner.suite.collect import Collector, FoundSuite
from runner.suite.model import Case, Include, Packages, Suite
from runner.suite.read.file_resolver import real
from runner.suite.read.node import Findings
from runner.suite.read.skill_locator import Scope, SkillLocator, enclosing_repository
from runner.suite.read.suite_file import as_faulty, default_name
from runner.suite.scripts import with_script_homes
from runner.text import counted, short_path

_FOR_THE_WHOLE_RUN = {"include": Include(), "network": None, "base_url": None, "server": None}
_SKIPPED_SHOWN = 5


@dataclass(frozen=True)
class LoadedSuites:
    """All that was found under some paths: the cases, the skills, and what is wrong with them."""

    suite: Suite
    """Every case, the faulty ones too. It may have none."""
    scope: Scope
    skills: dict[str, CatalogEntry]
    """By case id, for each case that is about one skill."""
    groups: dict[Path, list[CatalogEntry]]
    """The skills of each plugin or folder that a suite is about as a whole."""
    findings: Findings
    skipped: tuple[Skipped, ...]
    files: dict[str, Path]
    """By case id: the file or case folder that it came from."""

    @property
    def catalog(self) -> Catalog:
        """The catalog of the folders that the user named."""
        return self.scope.named

    def members(self, subject: Path) -> list[CatalogEntry]:
        """Return the skill, or the skills of the plugin or folder, that a case is about."""
        return self.groups[subject] if subject in self.groups else [self.catalog.entry(subject)]

    def require_cases(self, *, list_skipped: bool = True) -> None:
        if self.suite.cases:
            return
        self.findings.raise_problems()
        passed_over = [f"\n  {short_path(each.path)}: {each.reason}" for each in self.skipped]
        if more := passed_over[_SKIPPED_SHOWN:]:
            passed_over[_SKIPPED_SHOWN:] = [f"\n  and {len(more):,} more; see `evalrun check`"]
        raise UsageError(
            f"No suite was found in {self.suite.path}."
            + (f" Not taken:{''.join(passed_over)}" if passed_over and list_skipped else ""),
            fix="Name a suite's file, or write one with `evalrun init`.",
        )

    def require_something_to_run(self) -> None:
        """Refuse where every case is faulty, or where the only file needs correcting."""
        self.require_cases()
        needs_correcting = not self.findings.of_fixtures.issuperset(self.findings.problems)
        is_too_large = len(self.suite.cases) > MAX_CASES
        is_one_file = len(set(self.files.values())) == 1
        all_faulty = all(case.fault for case in self.suite.cases)
        if (is_one_file and needs_correcting) or is_too_large or all_faulty:
            self.findings.raise_problems()

    @property
    def run_warnings(self) -> list[str]:
        """What a run says before it starts. `evalrun check` gives the same in full."""
        notes = [f"{short_path(each.path)} is left out: {each.reason}." for each in self.skipped]
        if more := notes[_SKIPPED_SHOWN:]:
            left_out = counted(len(more), "more file or folder", "more files and folders")
            notes[_SKIPPED_SHOWN:] = [f"Left out: {left_out}, which `evalrun check` lists."]
        return [*self.findings.folded_warnings, *notes]


def load_suite(
    name: str | Path, *, skill: Path | None = None, project: Path | None = None
) -> Suite:
    """Load one path or name, and accept no problems in it.

    Raises SuiteError with every problem that was found, or UsageError where there is no suite.
    """
    reading = read_suites([name], skill=skill, project=project)
    reading.findings.raise_problems()
    reading.require_cases()
    return reading.suite


def read_suites(
    names: Sequence[str | Path], *, skill: Path | None = None, project: Path | None = None
) -> LoadedSuites:
    """Read files, folders, skills, plugins, repositories or names, as one suite.

    Raises only for a name that stands for nothing. A fault in a file is among the findings, and
    marks the cases that it costs.
    """
    if skill is not None:
        skill = real(skill.parent) if skill.name == "SKILL.md" else _absolute_keeping_link(skill)
    kept = [str(name) for name in dict.fromkeys(names) if discover.is_imported(name)]
    located = (discover.locate(name, project) for name in names if str(name) not in kept)
    paths = list(dict.fromkeys(p.parent if p.name == "SKILL.md" else p for p in located))
    repository = enclosing_repository(paths[0]) if paths else None
    scope = Scope(paths, real(project) if project else repository)
    with _gc_paused():
        found, skipped = Collector(scope, skill).collect()
        found += [_imported(name, scope, skill) for name in kept]
        return _merge(found, [*scope.named.skipped, *skipped], scope)


def _absolute_keeping_link(skill: Path) -> Path:
    """Resolve all but the last link, since a linked skill is installed under the link's name."""
    return real(skill.parent) / skill.name if skill.is_symlink() else real(skill)


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause garbage collection, which doubles the load time of a large suite and frees nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _imported(name: str, scope: Scope, skill: Path | None) -> FoundSuite:
    suite, locator = imported.load(name), SkillLocator(scope, skill)
    if not skill:
        return FoundSuite(suite, locator, is_imported=True)
    if len(set(suite.subjects.values())) == 1:
        locator.written = suite.cases[0].skill  # Whose place --skill takes.
    cases = tuple(map(without_doubt, suite.cases))
    suite = suite.replace(skill=skill, cases=cases, subjects={})
    return FoundSuite(suite, locator, is_imported=True)


def _merge(found: list[FoundSuite], skipped: list[Skipped], scope: Scope) -> LoadedSuites:
    """Combine the suites into one, in which each case has a unique id and knows its skill."""
    settings, attribution = _shared_settings(found), Attribution()
    suites = [each.suite for each in found]
    cases = [case for each in found for case in _attributed(each, attribution)]
    path = _common_path(scope.paths, found)
    ids = list(_distinct_ids(found, path if path.is_dir() else path.parent))
    subjects = {id_: each.subject for id_, each in zip(ids, cases, strict=True) if each.subject}
    skill = _common_subject({each.skill for each in suites if each.skill} or set(subjects.values()))
    findings = _all_findings(found, attribution.problems, scope.named)
    if len(cases) > MAX_CASES:
        findings.problems.append(Problem(path, TOO_MANY_CASES))
    sources = {source for each in suites for source in each.sources}
    sources |= _eval_folders(sources, {scope.project, skill, *subjects.values()})
    names = {each.name for each in suites}
    packages = [each.packages for each in suites]
    suite = Suite(
        name=names.pop() if len(names) == 1 else default_name(path),
        path=path,
        format=", ".join(dict.fromkeys(each.format for each in suites if each.format)),
        cases=tuple(_named(cases, ids)),
        sources=tuple(sorted(set(map(real, sources)))),
        skill=skill,
        subjects=subjects,
        empty_workspace=all(each.empty_workspace for each in suites if each.format),
        packages=Packages(**{kind: _union(packages, kind) for kind in Packages.model_fields}),
        allow_hosts=_union(suites, "allow_hosts"),
        warnings=(*(text for each in suites for text in each.warnings), *findings.warnings),
        **settings,
    )
    return LoadedSuites(
        suite,
        scope,
        {id_: each.entry for id_, each in zip(ids, cases, strict=True) if each.entry},
        attribution.groups,
        findings,
        tuple(sorted(skipped, key=lambda each: each.path)),
        dict(zip(ids, (each.path for each in suites for _ in each.cases), strict=True)),
    )


def _attributed(found: FoundSuite, attribution: Attribution) -> Iterator[AttributedCase]:
    """Attribute each case to its skill, and locate the scripts that its commands run."""
    folder, project = found.suite.folder, found.locator.scope.project
    for each in attribution.attribute(found.suite, found.locator):
        if found.is_imported:  # Its scripts were found, and copied, when it was imported.
            yield each
        else:
            skill = each.entry.place if each.entry else None
            yield replace(each, case=with_script_homes(each.case, folder, skill, project))


def _common_path(paths: Sequence[Path], found: list[FoundSuite]) -> Path:
    if len(found) == 1 and not any(path.is_dir() for path in paths):
        return found[0].suite.path
    return Path(os.path.commonpath(paths)) if paths else found[0].suite.path


def _named(attributed: list[AttributedCase], ids: list[str]) -> Iterator[Case]:
    """Give each case its id and its skill's name, with the plugin's only among namesakes."""
    identities = {each.entry.skill.id for each in attributed if each.entry}
    uses = Counter(identity.name for identity in identities)
    for each, id_ in zip(attributed, ids, strict=True):
        name = each.case.skill
        if each.entry:
            skill = each.entry.skill
            name = str(skill.id) if uses[skill.name] > 1 else skill.name
        is_same = (id_, name) == (each.case.id, each.case.skill)
        yield each.case if is_same else each.case.replace(id=id_, skill=name)


def _all_findings(found: list[FoundSuite], more: list[Problem], catalog: Catalog) -> Findings:
    findings = Findings(list(more))
    for each in found:
        findings.add(each.findings)
    findings.problems += catalog.problems
    findings.problems[:] = dict.fromkeys(findings.problems)
    return findings


def _eval_folders(sources: set[Path], subjects: set[Path | None]) -> set[Path]:
    """Return the `evals` folders around the sources, whose other files are answer keys too."""
    holders = {up for path in map(real, filter(None, subjects)) for up in (path, *path.parents)}
    found: set[Path] = set()
    for start in {source.parent for source in sources}:
        below = takewhile(lambda folder: folder not in holders, ancestors(start))
        found.update(islice((folder for folder in below if folder.name in EVAL_FOLDERS), 1))
    return found


def _shared_settings(found: Sequence[FoundSuite]) -> dict[str, Any]:
    """Return the run-wide settings. A suite that disagrees with the first becomes faulty."""
    agreed = {}
    for name, unset in _FOR_THE_WHOLE_RUN.items():
        setters = [each for each in found if getattr(each.suite, name) != unset]
        agreed[name] = getattr(setters[0].suite, name) if setters else unset
        for each in (each for each in setters if getattr(each.suite, name) != agreed[name]):
            first = short_path(setters[0].suite.path)
            message = f"differs from that in {first}. Run these suites one at a time"
            problem = Problem(each.suite.path, message, field=name)
            each.findings.problems.append(problem)
            cases = (as_faulty(case, [problem], each.findings) for case in each.suite.cases)
            each.suite = each.suite.replace(cases=tuple(cases))
    return agreed


def _union(records: Sequence[object], field: str) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(item for record in records for item in getattr(record, field)))


def _common_subject(subjects: set[Path]) -> Path | None:
    """The one skill, or else the plugin or folder that holds them all."""
    if len(subjects) < 2:
        return next(iter(subjects), None)
    common = Path(os.path.commonpath(list(subjects)))
    return common.parent if is_plugin(common.parent) and not is_plugin(common) else common


def _distinct_ids(found: Sequence[FoundSuite], folder: Path) -> Iterator[str]:
    """Yield an id for each case, in order. Ids that clash get their file's path in front."""
    uses = Counter(case.id for each in found for case in each.suite.cases)
    kept = Counter(case.id for each in found if each.keeps_ids for case in each.suite.cases)
    taken = set(uses)
    for each in found:
        path, is_unread = each.suite.path, not each.suite.format
        relative = Path(os.path.relpath(path.parent / ("" if is_unread else path.stem), folder))
        parts = [part for part in relative.parts if part not in ("evals", "skills", "..")]
        for case in each.suite.cases:
            name = case.id
            if (kept if each.keeps_ids else uses)[name] > 1 or (is_unread and parts):
                name = "/".join((*(parts or ["evals"]), name))
                while name in taken:
                    name += "+"
                taken.add(name)
            yield name
