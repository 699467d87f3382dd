"""Works out which skill each case tests. A case whose skill is ambiguous becomes an error."""

from dataclasses import dataclass
from pathlib import Path

from runner.catalog import Catalog, CatalogEntry
from runner.catalog.skill import is_plugin, is_skill, load_plugin, skills_named
from runner.errors import FailureKind, Problem, SuiteError
from runner.suite.checks import SkillFired
from runner.suite.model import Case, CaseFault, Kind, Suite
from runner.suite.read.node import Format
from runner.suite.read.skill_locator import HOW_TO_NAME_IT, SkillLocator, either_of

_ABOUT_SKILLS = (Kind.TASK, Kind.TRIGGER)
_BRING_THEIR_SKILLS = (Format.HARBOR, Format.SKILLSBENCH)


@dataclass(frozen=True)
class AttributedCase:
    case: Case
    entry: CatalogEntry | None = None
    """Its skill, where it is about one."""
    subject: Path | None = None
    """That skill's folder, or the plugin or folder of skills that it is about as a whole."""


class Attribution:
    """Matches cases to skills. It reads each plugin or folder of skills once for all suites."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        """Of the manifests and SKILL.md files that could not be read."""
        self.groups: dict[Path, list[CatalogEntry]] = {}
        """The skills of each plugin or folder that a suite is about."""

    def attribute(self, suite: Suite, locator: SkillLocator) -> list[AttributedCase]:
        if suite.format in _BRING_THEIR_SKILLS and not suite.skill:
            return list(map(AttributedCase, suite.cases))
        subject = suite.skill or _only_skill_named(suite, locator)
        try:
            members = self._members_of(subject, locator.scope.named) if subject else []
        except SuiteError as error:
            self.problems += error.problems
            return [AttributedCase(_not_loadable(case, error.problems[0])) for case in suite.cases]
        attributed = list(
            map(_SuiteEvidence(suite, locator, subject, members).attribute, suite.cases)
        )
        self.problems += {
            each.entry.problem for each in attributed if each.entry and each.entry.problem
        }
        return attributed

    def _members_of(self, subject: Path, catalog: Catalog) -> list[CatalogEntry]:
        if is_skill(subject) and not is_plugin(subject):
            return [catalog.entry(subject)]
        if subject not in self.groups:
            if is_plugin(subject):
                places = [skill.path for skill in load_plugin(subject).skills]
            else:
                places = [entry.place for entry in Catalog.of([subject]).entries]
            self.groups[subject] = list(map(catalog.entry, places))
        return self.groups[subject]


def _only_skill_named(suite: Suite, locator: SkillLocator) -> Path | None:
    """Return the only skill in scope, which is the default for a suite that names none."""
    entries = locator.scope.named.entries
    if not entries and suite.format != Format.EVALRUN and _is_about_skills(suite):
        entries = locator.scope.repository.entries
    return entries[0].place if len(entries) == 1 and not locator.doubt else None


def _is_about_skills(suite: Suite) -> bool:
    return any(case.kind in _ABOUT_SKILLS for case in suite.cases)


@dataclass
class _SuiteEvidence:
    """What one suite reveals about its skill, used to attribute each of its cases."""

    suite: Suite
    locator: SkillLocator
    subject: Path | None
    members: list[CatalogEntry]

    def __post_init__(self) -> None:
        self._own = self._skill_of_the_file()
        self._doubt = None if self._own else self._doubt_about_the_file()
        # Where a file's queries do not say which skill should fire, nor do its near misses.
        self._names_no_winner = any(
            case.kind is Kind.TRIGGER and case.should_trigger and not case.skill
            for case in self.suite.cases
        )

    def attribute(self, case: Case) -> AttributedCase:
        if (known := self.suite.subjects.get(case.id)) and is_skill(known):  # As it was imported.
            return _attributed(case, self.locator.scope.named.entry(known))
        if case.skill and case.skill != self.locator.written:
            return self._by_name(case, case.skill)
        if self._own:
            return _attributed(case, self._own)
        if case.kind not in _ABOUT_SKILLS or case.no_skill:
            return AttributedCase(case, subject=self.subject)
        if expected := self._expected_to_fire(case):
            return AttributedCase(case, expected, self.subject)
        if self._doubt:
            return self._in_doubt(case, self._doubt)
        if case.kind is Kind.TRIGGER and self.members and self._names_no_winner:
            reason = "the query does not say which of the skills should fire"
            return self._in_doubt(case, reason, "Give it a `skill`, or name the file after one")
        return AttributedCase(case, subject=self.subject)

    def _skill_of_the_file(self) -> CatalogEntry | None:
        inferred = self.locator.inferred
        if len(self.members) == 1 and (self.locator.skill or not self.locator.doubt):
            return self.members[0]
        if self.locator.skill and inferred and is_skill(inferred):
            return self._member(self.locator.scope.named.entry(inferred).skill.name)
        return self._member(self.locator.written) if self.locator.written else None

    def _doubt_about_the_file(self) -> str | None:
        locator = self.locator
        if locator.skill and locator.inferred and is_skill(locator.inferred) and self.members:
            return f"it is about {locator.inferred.name}, which {locator.skill} does not hold"
        if locator.skill or locator.doubt or not _is_about_skills(self.suite):
            return None if locator.skill else locator.doubt
        return "nothing says which skill it is about" if self._may_lack_its_skill() else None

    def _may_lack_its_skill(self) -> bool:
        scope = self.locator.scope
        if self.members:
            return not self.locator.is_in_usual_place
        if self.subject:  # A plugin that loads none of the skills that lie in it.
            return any(e.place.is_relative_to(self.subject) for e in scope.repository.entries)
        # In evalrun's own format, a file that is named by itself may well test the bare agent.
        is_own = self.suite.format == Format.EVALRUN
        return bool(scope.named.entries or (not is_own and scope.repository.entries))

    def _member(self, name: str) -> CatalogEntry | None:
        skills = skills_named(name, (entry.skill for entry in self.members))
        found = [entry for entry in self.members if entry.skill in skills]
        return found[0] if len(found) == 1 else None

    def _by_name(self, case: Case, name: str) -> AttributedCase:
        if member := self._member(name):
            return _attributed(case, member)
        scope, chosen = self.locator.scope, self.locator.skill
        found = [] if chosen else scope.named.named(name, self.suite.path)
        # A query does not bring in a skill that was not named, unless nothing else was.
        if not found and not chosen and (case.kind is not Kind.TRIGGER or len(self.members) != 1):
            found = scope.repository.named(name, self.suite.path)
        if len(found) > 1:
            return self._in_doubt(case, either_of(found), "Write its `skill` as PLUGIN:NAME")
        # One that is not found may yet come with --alongside, which the plan knows of.
        return _attributed(case, found[0]) if found else AttributedCase(case, subject=self.subject)

    def _expected_to_fire(self, case: Case) -> CatalogEntry | None:
        """A task of a whole plugin counts for the one skill that it expects to fire."""
        names = {c.skill for c in case.checks if isinstance(c, SkillFired) and not c.negate}
        name = names.pop() if len(names) == 1 else None
        about_any = any(isinstance(c, SkillFired) and not c.skill for c in case.checks)
        return self._member(name) if name and not about_any else None

    def _in_doubt(self, case: Case, reason: str, fix: str = HOW_TO_NAME_IT) -> AttributedCase:
        message = f"{self.suite.path.name}: {reason}. {fix}."
        fault = case.fault or CaseFault(kind=FailureKind.UNKNOWN_SKILL, message=message)
        return AttributedCase(case.replace(fault=fault))


def _attributed(case: Case, entry: CatalogEntry) -> AttributedCase:
    if entry.problem:
        return AttributedCase(_not_loadable(case, entry.problem), entry)
    return AttributedCase(case, entry, entry.place)


def _not_loadable(case: Case, problem: Problem) -> Case:
    fault = CaseFault(kind=FailureKind.SKILL_NOT_LOADED, message=str(problem))
    return case.replace(fault=case.fault or fault)


def is_in_doubt(case: Case) -> bool:
    return case.fault is not None and case.fault.kind is FailureKind.UNKNOWN_SKILL


def without_doubt(case: Case) -> Case:
    """Clear an unknown-skill fault, for when the skill is chosen another way or not installed."""
    return case.replace(fault=None) if is_in_doubt(case) else case
