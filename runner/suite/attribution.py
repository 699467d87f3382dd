"""Tying each case of a suite to its skill. Where that is in doubt, the case is an error."""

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


@dataclass(frozen=True)
class TiedCase:
    case: Case
    entry: CatalogEntry | None = None
    """Its skill, where it is about one."""
    subject: Path | None = None
    """That skill's folder, or the plugin or folder of skills that it is about as a whole."""


class Attribution:
    """Ties cases to skills. It reads each plugin or folder of skills once for all suites."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        """Of the manifests and SKILL.md files that could not be read."""
        self.groups: dict[Path, list[CatalogEntry]] = {}
        """The skills of each plugin or folder that a suite is about."""

    def tie(self, suite: Suite, around: SkillLocator) -> list[TiedCase]:
        subject = suite.skill or _only_skill_named(suite, around)
        try:
            members = self._members_of(subject, around.scope.named) if subject else []
        except SuiteError as error:
            self.problems += error.problems
            return [TiedCase(_not_loadable(case, error.problems[0])) for case in suite.cases]
        tied = list(map(_SuiteEvidence(suite, around, subject, members).tie, suite.cases))
        self.problems += {each.entry.problem for each in tied if each.entry and each.entry.problem}
        return tied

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


def _only_skill_named(suite: Suite, around: SkillLocator) -> Path | None:
    """A suite that says nothing is about the one skill that the command was given."""
    entries = around.scope.named.entries
    if not entries and suite.format != Format.EVALRUN and _is_about_skills(suite):
        entries = around.scope.repository.entries
    return entries[0].place if len(entries) == 1 and not around.doubt else None


def _is_about_skills(suite: Suite) -> bool:
    return any(case.kind in _ABOUT_SKILLS for case in suite.cases)


@dataclass
class _SuiteEvidence:
    """What one suite says of its skill, from which each of its cases is tied."""

    suite: Suite
    around: SkillLocator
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

    def tie(self, case: Case) -> TiedCase:
        if (known := self.suite.subjects.get(case.id)) and is_skill(known):  # As it was imported.
            return _tied(case, self.around.scope.named.entry(known))
        if case.skill and case.skill != self.around.written:
            return self._by_name(case, case.skill)
        if self._own:
            return _tied(case, self._own)
        if case.kind not in _ABOUT_SKILLS or case.no_skill:
            return TiedCase(case, subject=self.subject)
        if expected := self._expected_to_fire(case):
            return TiedCase(case, expected, self.subject)
        if self._doubt:
            return self._in_doubt(case, self._doubt)
        if case.kind is Kind.TRIGGER and self.members and self._names_no_winner:
            reason = "the query does not say which of the skills should fire"
            return self._in_doubt(case, reason, "Give it a `skill`, or name the file after one")
        return TiedCase(case, subject=self.subject)

    def _skill_of_the_file(self) -> CatalogEntry | None:
        evident = self.around.evident
        if len(self.members) == 1 and (self.around.skill or not self.around.doubt):
            return self.members[0]
        if self.around.skill and evident and is_skill(evident):
            return self._member(self.around.scope.named.entry(evident).skill.name)
        return self._member(self.around.written) if self.around.written else None

    def _doubt_about_the_file(self) -> str | None:
        around = self.around
        if around.skill and around.evident and is_skill(around.evident) and self.members:
            return f"it is about {around.evident.name}, which {around.skill} does not hold"
        if around.skill or around.doubt or not _is_about_skills(self.suite):
            return None if around.skill else around.doubt
        return "nothing says which skill it is about" if self._may_lack_its_skill() else None

    def _may_lack_its_skill(self) -> bool:
        scope = self.around.scope
        if self.members:
            return not self.around.is_in_usual_place
        if self.subject:  # A plugin that loads none of the skills that lie in it.
            return any(e.place.is_relative_to(self.subject) for e in scope.repository.entries)
        # In evalrun's own format, a file that is named by itself may well test the bare agent.
        is_own = self.suite.format == Format.EVALRUN
        return bool(scope.named.entries or (not is_own and scope.repository.entries))

    def _member(self, name: str) -> CatalogEntry | None:
        skills = skills_named(name, (entry.skill for entry in self.members))
        found = [entry for entry in self.members if entry.skill in skills]
        return found[0] if len(found) == 1 else None

    def _by_name(self, case: Case, name: str) -> TiedCase:
        if member := self._member(name):
            return _tied(case, member)
        scope, chosen = self.around.scope, self.around.skill
        found = [] if chosen else scope.named.named(name, self.suite.path)
        # A query does not bring in a skill that was not named, unless nothing else was.
        if not found and not chosen and (case.kind is not Kind.TRIGGER or len(self.members) != 1):
            found = scope.repository.named(name, self.suite.path)
        if len(found) > 1:
            return self._in_doubt(case, either_of(found), "Write its `skill` as PLUGIN:NAME")
        # One that is not found may yet come with --alongside, which the plan knows of.
        return _tied(case, found[0]) if found else TiedCase(case, subject=self.subject)

    def _expected_to_fire(self, case: Case) -> CatalogEntry | None:
        """A task of a whole plugin counts for the one skill that it expects to fire."""
        names = {c.skill for c in case.checks if isinstance(c, SkillFired) and not c.negate}
        name = names.pop() if len(names) == 1 else None
        about_any = any(isinstance(c, SkillFired) and not c.skill for c in case.checks)
        return self._member(name) if name and not about_any else None

    def _in_doubt(self, case: Case, reason: str, fix: str = HOW_TO_NAME_IT) -> TiedCase:
        message = f"{self.suite.path.name}: {reason}. {fix}."
        fault = case.fault or CaseFault(kind=FailureKind.UNKNOWN_SKILL, message=message)
        return TiedCase(case.replace(fault=fault))


def _tied(case: Case, entry: CatalogEntry) -> TiedCase:
    if entry.problem:
        return TiedCase(_not_loadable(case, entry.problem), entry)
    return TiedCase(case, entry, entry.place)


def _not_loadable(case: Case, problem: Problem) -> Case:
    fault = CaseFault(kind=FailureKind.SKILL_NOT_LOADED, message=str(problem))
    return case.replace(fault=case.fault or fault)


def is_in_doubt(case: Case) -> bool:
    return case.fault is not None and case.fault.kind is FailureKind.UNKNOWN_SKILL


def without_doubt(case: Case) -> Case:
    """For where the skill is settled in another way, or none is installed."""
    return case.replace(fault=None) if is_in_doubt(case) else case
