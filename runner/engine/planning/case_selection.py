"""Which of a suite's cases a run takes."""

from collections import Counter
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from runner.catalog.skill import skills_named
from runner.engine.planning.request import RunRequest
from runner.errors import FailureKind, UsageError
from runner.hosts.base import HostOptions
from runner.suite.attribution import is_in_doubt, without_doubt
from runner.suite.model import Case, CaseFault, Kind, Suite
from runner.suite.read.skill_locator import HOW_TO_NAME_IT
from runner.text import counted, printable
from runner.trial import Arm

COMMAND_FOR = {
    Kind.TASK: "evalrun run",
    Kind.TRIGGER: "evalrun triggers",
    Kind.DESKTOP: "evalrun desktop",
    Kind.MCP_DIRECT: "evalrun mcp",
    Kind.MCP_HOST: "evalrun mcp",
    Kind.BROWSER: "evalrun browser",
    Kind.COMPUTER: "evalrun computer run",
}


def select_cases(
    suite: Suite, request: RunRequest, host: HostOptions, arm: Arm, warn: Callable[[str], None]
) -> list[Case]:
    cases = _by_tag(suite, _by_id(suite, request.cases), request.tags)
    runs = (lambda case: case.kind is request.only) if request.only else host.runs
    others = [case for case in cases if not runs(case)]
    commands = " and ".join(sorted({f"`{COMMAND_FOR[case.kind]}`" for case in others}))
    if len(others) == len(cases):
        raise UsageError(
            f"{suite.path} has no case that this command runs.",
            fix=f"Its cases are for {commands}." if others else "Drop --case or --tag.",
        )
    if others and not request.only:
        warn(f"Left out: {counted(len(others), 'case')} for {commands}.")
    cases = list(filter(runs, cases))
    if Kind.TRIGGER not in host.kinds:  # Only a host of skills needs one for each case.
        return list(map(without_doubt, cases))
    return _about_installed_skills(suite, cases, arm, warn)


def _by_id(suite: Suite, patterns: Sequence[str]) -> list[Case]:
    ids = [case.id for case in suite.cases]
    chosen = set() if patterns else set(ids)
    for pattern in patterns:
        matches = [pattern] if pattern in ids else _matching(suite.cases, pattern)
        if not matches:
            raise UsageError(f"{suite.path} has no case {pattern!r}.", fix=_suggest(pattern, ids))
        chosen.update(matches)
    return [case for case in suite.cases if case.id in chosen]


def _matching(cases: Sequence[Case], pattern: str) -> list[str]:
    """Return the ids that match: as printed, else as a glob, else as a glob of SKILL/ID."""
    shown = [case.id for case in cases if printable(" ".join(case.id.split())) == pattern]
    by_id = shown or [case.id for case in cases if fnmatchcase(case.id, pattern)]
    return by_id or [
        case.id
        for case in cases
        if case.skill and fnmatchcase(f"{case.skill}/{case.id.rpartition('/')[2]}", pattern)
    ]


def _by_tag(suite: Suite, cases: list[Case], tags: Sequence[str]) -> list[Case]:
    known = sorted({tag for case in suite.cases for tag in case.tags})
    for tag in tags:
        if tag not in known:
            raise UsageError(f"{suite.path} has no case tagged {tag!r}.", fix=_suggest(tag, known))
    # A file that could not be read may have had the tag.
    unread = [case for case in cases if case.fault and not case.prompt]
    return [c for c in cases if not tags or not set(tags).isdisjoint(c.tags) or c in unread]


def _suggest(wanted: str, known: Sequence[str]) -> str:
    if close := get_close_matches(wanted, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"It has: {', '.join(known[:20])}." if known else "It has none."


def _about_installed_skills(
    suite: Suite, cases: list[Case], arm: Arm, warn: Callable[[str], None]
) -> list[Case]:
    """Resolve each case's skill. A case whose skill is absent is dropped or made an error."""
    installed = _InstalledSkills(arm)
    kept, absent = [], set()
    for case in cases:
        name = case.skill and installed.name_of(case.skill, suite.subjects.get(case.id))
        if case.fault:
            kept.append(case)
        elif case.kind is Kind.TRIGGER and not (arm.skills or arm.plugins):
            raise UsageError(
                f"{suite.path}: query {case.id} needs a skill.", fix="Name it with --skill DIR."
            )
        elif name or not case.skill:
            kept.append(case if name == case.skill else case.replace(skill=name))
        elif case.kind is Kind.TRIGGER:
            absent.add(case.skill)
        else:
            message = f"No one skill called {case.skill!r} was found. {HOW_TO_NAME_IT}."
            kept.append(
                case.replace(fault=CaseFault(kind=FailureKind.UNKNOWN_SKILL, message=message))
            )
    if absent:
        message = f"queries about skills that are not installed ({', '.join(sorted(absent))})."
        if not kept:
            raise UsageError(f"{suite.path} has only {message}", fix="Add them with --alongside.")
        warn(f"Left out: {len(cases) - len(kept)} {message}")
    losers = {name for case in kept for name in case.forbidden_skills}
    if missing := sorted(name for name in losers if not installed.name_of(name, None)):
        warn(f"Some queries forbid a skill that is not installed: {', '.join(missing)}.")
    if kept[0].fault and all(is_in_doubt(c) and c.kind is Kind.TRIGGER for c in kept):
        raise UsageError(f"No query in {suite.path} can run. {kept[0].fault.message}")
    return kept


class _InstalledSkills:
    def __init__(self, arm: Arm) -> None:
        self._skills = arm.all_skills
        self._by_path = {skill.path: skill for skill in self._skills}
        self._uses = Counter(each.name for each in {skill.id for skill in self._skills})
        self.name_of = cache(self._name_of)

    def _name_of(self, written: str, place: Path | None) -> str | None:
        """Return the skill's unambiguous name in this arm, or None if it is not installed."""
        skill = self._by_path.get(place.resolve()) if place else None
        found = [skill] if skill and skills_named(written, [skill]) else []
        found = found or skills_named(written, self._skills)
        if len(found) != 1:
            return None
        return str(found[0].id) if self._uses[found[0].name] > 1 else found[0].name
