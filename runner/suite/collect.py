"""Reads every suite under some paths, each separately, so a broken one fails only its cases."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from runner.catalog import Skipped
from runner.catalog.catalog import names_in_path
from runner.catalog.skill import is_plugin, is_skill
from runner.errors import Problem
from runner.parsing.decoding import read_text
from runner.parsing.tree import ParseError
from runner.suite import discover
from runner.suite.discover import NAMED_LIKE_A_SUITE, SURELY_A_SUITE, Candidate, Location
from runner.suite.formats.registry import (
    CaseFormat,
    fixture_sources,
    identify,
    is_suite_file,
    read_file,
)
from runner.suite.formats.unsupported import unread_reason
from runner.suite.model import Case, Kind, Suite
from runner.suite.read import shape
from runner.suite.read.file_resolver import real
from runner.suite.read.node import Findings, SuiteFile
from runner.suite.read.skill_locator import Scope, SkillLocator
from runner.suite.read.suite_file import as_faulty, default_name
from runner.text import short_path

_HAS_PROMPTS = re.compile(
    r"""(?:["']|(?:^|[{,]|- )[ \t]*)(prompt|query|should_trigger)["']?\s*:""", re.MULTILINE
)
_HAS_QUERIES = re.compile(r"should[_-]?(not[_-]?)?trigger|expected_skill|^triggers:", re.MULTILINE)


@dataclass
class FoundSuite:
    """One suite, read from a file or a case folder, with its problems and warnings."""

    suite: Suite
    locator: SkillLocator
    findings: Findings = field(default_factory=Findings)
    inputs: set[Path] = field(default_factory=set)
    """What it uses as fixtures."""
    keeps_ids: bool = True
    """False for a suite in an unusual place: its ids are the ones prefixed on a clash."""
    is_imported: bool = False


class Collector:
    """Reads the suites under the scope's paths, and those kept elsewhere for its skills."""

    def __init__(self, scope: Scope, skill: Path | None) -> None:
        self._scope = scope
        self._skill = skill
        self._found: dict[Path, FoundSuite] = {}
        self._skipped: dict[Path, str] = {}

    def collect(self) -> tuple[list[FoundSuite], list[Skipped]]:
        catalog = self._scope.named
        for file in (path for path in self._scope.paths if not path.is_dir()):
            known = identify(file, named=True)
            self._take(self._read(known.path if known else file, known, self._locator(None)))
        for candidate in discover.candidates(catalog.folders, catalog):
            self._consider(candidate)
        for candidate in self._elsewhere():
            self._consider_elsewhere(candidate)
        self._drop_fixtures()
        self._drop_copies()
        self._drop_other_skills()
        skipped = [Skipped(path, reason) for path, reason in self._skipped.items()]
        return list(self._found.values()), skipped

    def _locator(self, lies_in: Path | None) -> SkillLocator:
        """Make a suite's locator. A skill that the user names overrides what its own suites say."""
        is_named = lies_in and lies_in in self._scope.paths and not is_plugin(lies_in)
        has_others = lies_in == self._scope.root and len(self._scope.named.entries) > 1
        named = lies_in if is_named and not has_others else None
        return SkillLocator(self._scope, self._skill or named)

    def _take(self, found: FoundSuite | Skipped | None) -> None:
        if isinstance(found, Skipped):
            self._skipped[found.path] = found.reason
        elif found:
            self._found.setdefault(found.suite.path, found)

    def _consider(self, candidate: Candidate) -> None:
        if candidate.path in self._found:
            return
        found = self._read_candidate(candidate)
        if isinstance(found, FoundSuite):
            skill, catalog = candidate.folder.skill, self._scope.named
            is_nested = bool(skill and any(map(catalog.holds, skill.parents)))
            found.keeps_ids = candidate.place is Location.USUAL and not is_nested
        self._take(found)

    def _read_candidate(self, candidate: Candidate) -> FoundSuite | Skipped | None:
        path, known = candidate.path, candidate.format
        if known and known.refusal:
            return None if candidate.skip_reason else Skipped(path, known.refusal)
        if reason := candidate.skip_reason:
            return Skipped(path, reason) if known or shape.holds_a_suite(path) else None
        locator = self._locator(candidate.folder.skill)
        locator.is_in_usual_place = candidate.place is Location.USUAL
        return self._read(path, known, locator, candidate)

    def _read(
        self,
        path: Path,
        known: CaseFormat | None,
        locator: SkillLocator,
        candidate: Candidate | None = None,
    ) -> FoundSuite | Skipped | None:
        """Read one suite. With no `candidate` the user named the path, so it must be a suite."""
        findings, inputs, text = Findings(), set[Path](), ""
        if known:
            suite = known.read(locator, findings)
        else:
            text, file = _open(path, findings, candidate)
            if not isinstance(file, SuiteFile) and not findings.problems:
                return file
            suite = None
            if isinstance(file, SuiteFile):
                suite, inputs = read_file(file, locator)
        if suite and not suite.cases and not (findings.problems and _is_sure(path, candidate)):
            reason = findings.problems[0].message if findings.problems else "it has no case to run"
            return Skipped(path, reason)
        if findings.problems and not (suite and suite.cases):
            suite = _placeholder(path, text, locator)
        return (
            FoundSuite(_with_faults(suite, findings), locator, findings, inputs) if suite else None
        )

    def _elsewhere(self) -> Iterator[Candidate]:
        """Yield candidates outside the named paths and outside any skill, as in `tests/NAME/`."""
        named = self._scope.named
        if not named.entries or self._scope.repository is named:
            return
        seen = {folder.path for folder in named.folders}
        catalog = self._scope.repository
        apart = (f for f in catalog.folders if f.skill in (None, self._scope.root))
        yield from discover.candidates((f for f in apart if f.path not in seen), catalog)

    def _consider_elsewhere(self, candidate: Candidate) -> None:
        """Take a suite from elsewhere only if it is plainly about one of the named skills."""
        named, path = self._scope.named, candidate.path
        by_path = any(map(named.named, names_in_path(path, self._scope.root or path)))
        if path in self._found or not (by_path or self._mentions_a_skill(candidate)):
            return
        found = self._read_candidate(candidate)
        if isinstance(found, FoundSuite):
            found.keeps_ids, inferred = False, found.locator.inferred
            is_theirs = inferred and named.holds(self._scope.repository.entry(inferred).place)
            if is_theirs or (inferred and named.holds(inferred)) or (by_path and not inferred):
                self._take(found)
        elif by_path:
            self._take(found)

    def _mentions_a_skill(self, candidate: Candidate) -> bool:
        if candidate.format or candidate.skip_reason or not discover.is_about_tests(candidate):
            return False
        try:
            text = read_text(candidate.path).text
        except ParseError:
            return False
        return any(entry.skill.name in text for entry in self._scope.named.entries)

    def _drop_fixtures(self) -> None:
        """Drop files that look like suites but turn out to be another suite's fixtures."""
        used = {
            path
            for found in self._found.values()
            for path in (*found.inputs, *found.suite.sources, *fixture_sources(found.suite))
            if path != found.suite.path
        }
        for taken in (self._found, self._skipped):
            for path in [path for path in taken if not used.isdisjoint((path, *path.parents))]:
                if path not in self._scope.paths:
                    del taken[path]

    def _drop_copies(self) -> None:
        """Skip the duplicate suite of a skill that is kept in two places."""
        first: dict[tuple[Path, tuple[str, ...]], Path] = {}
        catalog = self._scope.named

        def is_in_a_copy(found: FoundSuite) -> bool:
            skill = found.locator.inferred
            return bool(skill and catalog.holds(skill) and catalog.entry(skill).place != skill)

        for found in sorted(self._found.values(), key=is_in_a_copy):
            skill, path = found.locator.inferred, found.suite.path
            if skill and catalog.holds(skill):
                key = catalog.entry(skill).place, tuple(case.prompt for case in found.suite.cases)
                if first.setdefault(key, path) != path and is_in_a_copy(found):
                    self._skip(path, f"a copy of {short_path(first[key])}, which runs in its place")

    def _drop_other_skills(self) -> None:
        """With --skill, skip the suites that are about other skills."""
        if not self._skill:
            return
        about = {path: found.locator.inferred for path, found in self._found.items()}
        skills = {path: real(skill) for path, skill in about.items() if skill and is_skill(skill)}
        chosen = real(self._skill)
        within = () if is_skill(chosen) else (chosen,)
        others = [
            path
            for path, skill in skills.items()
            if skill != chosen and not any(map(skill.is_relative_to, within))
        ]
        for path in others if len(others) < len(skills) else ():
            if path not in self._scope.paths:
                self._skip(path, f"it is about {skills[path].name}, and --skill names another")

    def _skip(self, path: Path, reason: str) -> None:
        del self._found[path]
        self._skipped[path] = reason


def _open(
    path: Path, findings: Findings, candidate: Candidate | None
) -> tuple[str, SuiteFile | Skipped | None]:
    """Return the file's text, and the parsed file or why it is not taken."""
    is_usual = candidate is None or candidate.place is Location.USUAL
    sure = _is_sure(path, candidate)
    named_so = bool(NAMED_LIKE_A_SUITE.search(path.name))
    text = ""
    try:
        decoded = read_text(path)
        text = decoded.text
        document = shape.parse_suite(text, path)
    except ParseError as error:
        if sure or (named_so and is_usual) or _HAS_PROMPTS.search(text):
            findings.problems.append(Problem(path, str(error), error.line))
            return text, None
        return text, Skipped(path, f"it cannot be read: {error}") if named_so else None
    if refusal := unread_reason(document.value):
        findings.problems += [] if candidate else [Problem(path, refusal)]
        return text, Skipped(path, refusal)
    if not sure and not is_suite_file(document.value):
        looks_so = named_so or shape.sample(document.value)
        return text, Skipped(path, "it holds no case with a check") if looks_so else None
    if decoded.doubt:
        findings.warn(Problem(path, decoded.doubt))
    return text, SuiteFile(path, document, findings)


def _is_sure(path: Path, candidate: Candidate | None) -> bool:
    """Whether the file is meant as a suite, so that failing to read it is an error."""
    if candidate is None or candidate.format or path.stem == "evals":
        return True
    return candidate.place is Location.USUAL and bool(SURELY_A_SUITE.fullmatch(path.stem))


def _placeholder(path: Path, text: str, locator: SkillLocator) -> Suite:
    """Return a one-case placeholder for a file that cannot be read."""
    has_queries = "trigger" in path.name.lower() or _HAS_QUERIES.search(text)
    case = Case(id=path.name, prompt="", kind=Kind.TRIGGER if has_queries else Kind.TASK)
    skill = locator.inferred or locator.subject(path).path
    return Suite(
        name=default_name(path), path=path, format="", cases=(case,), sources=(path,), skill=skill
    )


def _with_faults(suite: Suite, findings: Findings) -> Suite:
    """Mark every case faulty if the file has a problem outside any case, as in `defaults`."""
    shared = [problem for problem in findings.problems if problem not in findings.of_one_case]
    if not shared:
        return suite
    cases = (case if case.fault else as_faulty(case, shared, findings) for case in suite.cases)
    return suite.replace(cases=tuple(cases))
