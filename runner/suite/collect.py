"""Reading each suite under some paths by itself, so that a bad one costs only its own cases."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from runner.catalog import Skipped
from runner.catalog.catalog import names_in_path
from runner.catalog.skill import is_plugin, is_skill
from runner.errors import Problem
from runner.parsing.decoding import read_text
from runner.parsing.document import parse
from runner.parsing.tree import ParseError
from runner.suite import discover
from runner.suite.discover import NAMED_LIKE_A_SUITE, SURELY_A_SUITE, Candidate, Place
from runner.suite.formats import CaseFormat, identify, read_file, unread_reason
from runner.suite.model import Case, Kind, Suite
from runner.suite.read import shape
from runner.suite.read.file_resolver import real
from runner.suite.read.keys import CASE
from runner.suite.read.node import Findings, SuiteFile
from runner.suite.read.skill_locator import Scope, SkillLocator
from runner.suite.read.suite_file import as_faulty, default_name
from runner.text import short_path

_HAS_PROMPTS = re.compile(
    r"""(?:["']|(?:^|[{,]|- )[ \t]*)(prompt|query|should_trigger)["']?\s*:""", re.MULTILINE
)
_HAS_QUERIES = re.compile(r"should[_-]?(not[_-]?)?trigger|expected_skill|^triggers:", re.MULTILINE)


@dataclass
class Found:
    """One file or case folder that was taken for a suite."""

    suite: Suite
    around: SkillLocator
    findings: Findings = field(default_factory=Findings)
    inputs: set[Path] = field(default_factory=set)
    """What it uses as fixtures."""
    keeps_ids: bool = True
    """False for a suite in an unusual place, whose ids give way where they clash."""
    is_imported: bool = False


class Collector:
    """Reads the suites under the scope's paths, and those kept elsewhere for its skills."""

    def __init__(self, scope: Scope, skill: Path | None) -> None:
        self._scope = scope
        self._skill = skill
        self._found: dict[Path, Found] = {}
        self._skipped: dict[Path, str] = {}

    def collect(self) -> tuple[list[Found], list[Skipped]]:
        catalog = self._scope.named
        for file in (path for path in self._scope.paths if not path.is_dir()):
            known = identify(file, named=True)
            self._take(self._read(known.path if known else file, known, self._around(None)))
        for candidate in discover.candidates(catalog.folders, catalog):
            self._consider(candidate)
        for candidate in self._kept_apart():
            self._consider_kept_apart(candidate)
        self._drop_fixtures()
        self._drop_copies()
        self._drop_other_skills()
        skipped = [Skipped(path, reason) for path, reason in self._skipped.items()]
        return list(self._found.values()), skipped

    def _around(self, lies_in: Path | None) -> SkillLocator:
        """A skill that the user names is the subject of its own suites, whatever they say."""
        is_named = lies_in and lies_in in self._scope.paths and not is_plugin(lies_in)
        has_others = lies_in == self._scope.root and len(self._scope.named.entries) > 1
        named = lies_in if is_named and not has_others else None
        return SkillLocator(self._scope, self._skill or named)

    def _take(self, found: Found | Skipped | None) -> None:
        if isinstance(found, Skipped):
            self._skipped[found.path] = found.reason
        elif found:
            self._found.setdefault(found.suite.path, found)

    def _consider(self, candidate: Candidate) -> None:
        if candidate.path in self._found:
            return
        found = self._read_candidate(candidate)
        if isinstance(found, Found):
            skill, catalog = candidate.folder.skill, self._scope.named
            is_nested = bool(skill and any(map(catalog.holds, skill.parents)))
            found.keeps_ids = candidate.place is Place.USUAL and not is_nested
        self._take(found)

    def _read_candidate(self, candidate: Candidate) -> Found | Skipped | None:
        path, known = candidate.path, candidate.format
        if known and known.refusal:
            return None if candidate.why_not_taken else Skipped(path, known.refusal)
        if reason := candidate.why_not_taken:
            return Skipped(path, reason) if known or _holds_a_suite(path) else None
        around = self._around(candidate.folder.skill)
        around.is_in_usual_place = candidate.place is Place.USUAL
        return self._read(path, known, around, candidate)

    def _read(
        self,
        path: Path,
        known: CaseFormat | None,
        around: SkillLocator,
        candidate: Candidate | None = None,
    ) -> Found | Skipped | None:
        """With no `candidate` the user named the path, so it is a suite whatever it holds."""
        findings, inputs, text = Findings(), set[Path](), ""
        if known:
            suite = known.read(around, findings)
        else:
            text, file = _open(path, findings, candidate)
            if not isinstance(file, SuiteFile) and not findings.problems:
                return file
            suite = None
            if isinstance(file, SuiteFile):
                suite, inputs = read_file(file, around)
        if suite and not suite.cases and not (findings.problems and _is_sure(path, candidate)):
            reason = findings.problems[0].message if findings.problems else "it has no case to run"
            return Skipped(path, reason)
        if findings.problems and not (suite and suite.cases):
            suite = _stand_in(path, text, around)
        return Found(_with_faults(suite, findings), around, findings, inputs) if suite else None

    def _kept_apart(self) -> Iterator[Candidate]:
        """What lies outside the named paths and in no skill, such as `tests/NAME/`."""
        named = self._scope.named
        if not named.entries or self._scope.repository is named:
            return
        seen = {folder.path for folder in named.folders}
        catalog = self._scope.repository
        apart = (f for f in catalog.folders if f.skill in (None, self._scope.root))
        yield from discover.candidates((f for f in apart if f.path not in seen), catalog)

    def _consider_kept_apart(self, candidate: Candidate) -> None:
        """Take a suite from elsewhere only if it is plainly about one of the named skills."""
        named, path = self._scope.named, candidate.path
        by_path = any(map(named.named, names_in_path(path, self._scope.root or path)))
        if path in self._found or not (by_path or self._mentions_a_skill(candidate)):
            return
        found = self._read_candidate(candidate)
        if isinstance(found, Found):
            found.keeps_ids, evident = False, found.around.evident
            is_theirs = evident and named.holds(self._scope.repository.entry(evident).place)
            if is_theirs or (evident and named.holds(evident)) or (by_path and not evident):
                self._take(found)
        elif by_path:
            self._take(found)

    def _mentions_a_skill(self, candidate: Candidate) -> bool:
        if candidate.format or candidate.why_not_taken or not discover.is_about_tests(candidate):
            return False
        try:
            text = read_text(candidate.path).text
        except ParseError:
            return False
        return any(entry.skill.name in text for entry in self._scope.named.entries)

    def _drop_fixtures(self) -> None:
        """A fixture may look like a suite, and may have been read before the suite that uses it."""
        used = {
            path
            for found in self._found.values()
            for path in (*found.inputs, *found.suite.sources, *_fixtures(found.suite))
            if path != found.suite.path
        }
        for taken in (self._found, self._skipped):
            for path in [path for path in taken if not used.isdisjoint((path, *path.parents))]:
                if path not in self._scope.paths:
                    del taken[path]

    def _drop_copies(self) -> None:
        """A skill that is kept in two places often has its suite in both."""
        first: dict[tuple[Path, tuple[str, ...]], Path] = {}
        catalog = self._scope.named

        def is_in_a_copy(found: Found) -> bool:
            skill = found.around.evident
            return bool(skill and catalog.holds(skill) and catalog.entry(skill).place != skill)

        for found in sorted(self._found.values(), key=is_in_a_copy):
            skill, path = found.around.evident, found.suite.path
            if skill and catalog.holds(skill):
                key = catalog.entry(skill).place, tuple(case.prompt for case in found.suite.cases)
                if first.setdefault(key, path) != path and is_in_a_copy(found):
                    self._skip(path, f"a copy of {short_path(first[key])}, which runs in its place")

    def _drop_other_skills(self) -> None:
        """With --skill, a folder of several skills' suites gives only that skill's."""
        if not self._skill:
            return
        about = {path: found.around.evident for path, found in self._found.items()}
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
    is_usual = candidate is None or candidate.place is Place.USUAL
    sure = _is_sure(path, candidate)
    named_so = bool(NAMED_LIKE_A_SUITE.search(path.name))
    text = ""
    try:
        decoded = read_text(path)
        text = decoded.text
        document = parse(text, path.suffix.lower(), _is_prompt)
    except ParseError as error:
        if sure or (named_so and is_usual) or _HAS_PROMPTS.search(text):
            findings.problems.append(Problem(path, str(error), error.line))
            return text, None
        return text, Skipped(path, f"it cannot be read: {error}") if named_so else None
    if refusal := unread_reason(document.value):
        findings.problems += [] if candidate else [Problem(path, refusal)]
        return text, Skipped(path, refusal)
    if not sure and not shape.is_suite(document.value):
        looks_so = named_so or shape.sample(document.value)
        return text, Skipped(path, "it holds no case with a check") if looks_so else None
    if decoded.doubt:
        findings.warn(Problem(path, decoded.doubt))
    return text, SuiteFile(path, document, findings)


def _is_sure(path: Path, candidate: Candidate | None) -> bool:
    """Whether the file is meant as a suite, so that failing to read it is an error."""
    if candidate is None or candidate.format or path.stem == "evals":
        return True
    return candidate.place is Place.USUAL and bool(SURELY_A_SUITE.fullmatch(path.stem))


def _is_prompt(column: str) -> bool:
    return CASE.meaning(column) == "prompt"


def _holds_a_suite(file: Path) -> bool:
    try:
        return shape.is_suite(parse(read_text(file).text, file.suffix.lower(), _is_prompt).value)
    except ParseError:
        return False


def _fixtures(suite: Suite) -> Iterator[Path]:
    return (file.source for case in suite.cases for file in case.files if file.source)


def _stand_in(path: Path, text: str, around: SkillLocator) -> Suite:
    """A suite of one case that stands for all those of a file that cannot be read."""
    has_queries = "trigger" in path.name.lower() or _HAS_QUERIES.search(text)
    case = Case(id=path.name, prompt="", kind=Kind.TRIGGER if has_queries else Kind.TASK)
    skill = around.evident or around.subject(path).path
    return Suite(
        name=default_name(path), path=path, format="", cases=(case,), sources=(path,), skill=skill
    )


def _with_faults(suite: Suite, findings: Findings) -> Suite:
    """A problem that belongs to no one case, such as in `defaults`, costs all of the file's."""
    shared = [problem for problem in findings.problems if problem not in findings.of_one_case]
    if not shared:
        return suite
    cases = (case if case.fault else as_faulty(case, shared, findings) for case in suite.cases)
    return suite.replace(cases=tuple(cases))
