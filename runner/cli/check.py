"""`evalrun check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runner.cli import output
from runner.cli.options import AsJson, SkillPath
from runner.errors import SuiteError
from runner.text import counted, one_line

if TYPE_CHECKING:
    from runner.suite.model import Case, Suite

_SHOWN_APART = {
    *("id", "prompt", "kind", "checks", "call"),
    *("should_trigger", "skill", "acceptable_skills", "no_skill"),
}


def check(
    suite: Annotated[
        str, typer.Argument(metavar="X", help="A suite file or folder, a skill folder, or a name.")
    ],
    skill: SkillPath = None,
    project: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Where fixtures may lie."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Read a suite and print what was understood. Nothing in it is run.

    Example: evalrun check release-notes
    """
    from runner.suite.load import load_suite
    from runner.suite.skill import skill_warnings

    try:
        found = load_suite(suite, skill=skill, project=project)
        _check_desktop_settings(found)
    except SuiteError as error:
        if as_json:
            output.print_json({"cases": [], "warnings": [], "errors": _errors(error)})
        raise
    found = found.replace(warnings=(*found.warnings, *skill_warnings(found.skill)))
    if as_json:
        output.print_json(found.model_dump(mode="json") | {"errors": []})
        return
    output.say("\n".join(line for case in found.cases for line in _lines(case)))
    for warning in found.warnings:
        output.warn(warning)
    output.say(f"\n{_summary(found)}", "bold")


def _check_desktop_settings(suite: "Suite") -> None:
    if any(case.external_host for case in suite.cases):
        from runner.hosts.desktop.validation import problems

        if faults := problems(suite):
            raise SuiteError(faults)


def _errors(error: SuiteError) -> list[dict[str, Any]]:
    return [
        {"file": str(at.path), "line": at.line, "field": at.field, "message": at.message}
        for at in error.problems
    ]


def _summary(suite: "Suite") -> str:
    queries = [case for case in suite.cases if case.kind == "trigger"]
    tasks, checks = len(suite.cases) - len(queries), sum(len(c.checks) for c in suite.cases)
    parts = [f"{counted(tasks, 'case')} with {counted(checks, 'check')}"] if tasks else []
    if queries:
        firing = sum(bool(case.should_trigger) for case in queries)
        total = counted(len(queries), "trigger query", "trigger queries")
        parts.append(f"{total}, of which {firing:,} should fire")
    skill = suite.skill or "none found; name it with --skill"
    return f"{suite.name} ({suite.format}): {'; '.join(parts)}.\nSkill: {skill}"


def _lines(case: "Case") -> list[str]:
    from runner.grading.describe import describe

    about = case.kind.value.replace("_", " ")
    if case.kind == "trigger":
        who = " or ".join(filter(None, (case.skill, *case.acceptable_skills)))
        verb = "should fire" if case.should_trigger else "should not fire"
        about = "no skill should fire" if case.no_skill else f"{who} {verb}".strip()
    lines = [f"{one_line(case.id)} ({about}): {one_line(case.prompt, 100)}"]
    for each in case.checks:
        weight = f" (weight {each.weight:g})" if each.weight != 1 else ""
        name = f" [{one_line(each.name, 60)}]" if each.name else ""
        claim = one_line(describe(each.replace(name=None)), 140)
        lines.append(f"    {each.type}: {claim}{weight}{name}")
    for name in sorted(case.model_fields_set - _SHOWN_APART):
        if (value := getattr(case, name)) or (name == "allowed_tools" and value is not None):
            lines.append(f"    [{name}] {one_line(_brief(value), 140)}")
    return lines


def _brief(value: Any) -> str:
    """A setting in a few words. A mapping shows only its keys: its values may be secrets."""
    if isinstance(value, tuple | dict):
        return ", ".join(map(_brief, value)) or "none"
    if isinstance(value, float):
        return f"{value:g}"
    names = (getattr(value, name, None) for name in ("path", "text", "name"))
    return str(value if isinstance(value, Path) else next(filter(None, names), value))
