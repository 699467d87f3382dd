"""How `evalrun check` shows each case, and sums a suite up."""

from pathlib import Path
from typing import Any

from runner.grading.checks.describe import describe
from runner.suite.model import Case, Suite
from runner.text import counted, one_line, short_path

_SHOWN_APART = {
    *("id", "prompt", "kind", "checks", "call", "fault"),
    *("should_trigger", "skill", "acceptable_skills", "no_skill"),
}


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
