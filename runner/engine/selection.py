"""Which of a suite's cases a run takes."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

from runner.engine.request import Request
from runner.errors import UsageError
from runner.suite.model import Case, Kind, Suite
from runner.text import counted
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
    suite: Suite,
    request: Request,
    runs: Callable[[Case], bool],
    arm: Arm,
    warn: Callable[[str], None],
) -> list[Case]:
    cases = _by_tag(suite, _by_id(suite, request.cases), request.tags)
    runs = (lambda case: case.kind is request.only) if request.only else runs
    others = [case for case in cases if not runs(case)]
    commands = " and ".join(sorted({f"`{COMMAND_FOR[case.kind]}`" for case in others}))
    if len(others) == len(cases):
        raise UsageError(
            f"{suite.path} has no case that this command runs.",
            fix=f"Its cases are for {commands}." if others else "Drop --case or --tag.",
        )
    if others and not request.only:
        warn(f"Left out: {counted(len(others), 'case')} for {commands}.")
    return _about_installed_skills(suite, list(filter(runs, cases)), arm, warn)


def _by_id(suite: Suite, patterns: Sequence[str]) -> list[Case]:
    ids = [case.id for case in suite.cases]
    chosen = set() if patterns else set(ids)
    for pattern in patterns:
        matches = [pattern] if pattern in ids else [i for i in ids if fnmatchcase(i, pattern)]
        if not matches:
            raise UsageError(f"{suite.path} has no case {pattern!r}.", fix=_suggest(pattern, ids))
        chosen.update(matches)
    return [case for case in suite.cases if case.id in chosen]


def _by_tag(suite: Suite, cases: list[Case], tags: Sequence[str]) -> list[Case]:
    known = sorted({tag for case in suite.cases for tag in case.tags})
    for tag in tags:
        if tag not in known:
            raise UsageError(f"{suite.path} has no case tagged {tag!r}.", fix=_suggest(tag, known))
    return [case for case in cases if not tags or not set(tags).isdisjoint(case.tags)]


def _suggest(wanted: str, known: Sequence[str]) -> str:
    if close := get_close_matches(wanted, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"It has: {', '.join(known[:20])}." if known else "It has none."


def _about_installed_skills(
    suite: Suite, cases: list[Case], arm: Arm, warn: Callable[[str], None]
) -> list[Case]:
    """A query about a skill that is not there would measure nothing, and might pass."""
    names = {name: skill.name for skill in arm.all_skills for name in (skill.folder, skill.name)}
    kept, absent = [], set()
    for case in cases:
        about = (case.skill or "").rpartition(":")[2]
        if case.kind is not Kind.TRIGGER:
            kept.append(case)
        elif not names:
            raise UsageError(
                f"{suite.path}: query {case.id} needs a skill.", fix="Name it with --skill DIR."
            )
        elif case.skill and about not in names:
            absent.add(case.skill)
        elif case.should_trigger and not (case.skill or arm.subject):
            raise UsageError(
                f"{suite.path}: query {case.id} does not say which of the skills should fire.",
                fix="Give it a `skill`, or name one skill and pass the rest with --alongside.",
            )
        else:
            kept.append(case.replace(skill=names.get(about)))
    if absent:
        message = f"queries about skills that are not installed ({', '.join(sorted(absent))})."
        if not kept:
            raise UsageError(f"{suite.path} has only {message}", fix="Add them with --alongside.")
        warn(f"Left out: {len(cases) - len(kept)} {message}")
    return kept
