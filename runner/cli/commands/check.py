"""`evalrun check`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runner.cli import output
from runner.cli.options import AsJson, SkillPath, flag
from runner.cli.paths import MoreSuites, Paths, named_paths
from runner.errors import SuiteError, UsageError

if TYPE_CHECKING:
    from runner.authoring.inventory import Inventory


def check(
    paths: Paths = None,
    suite: MoreSuites = None,
    skill: SkillPath = None,
    project: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Where fixtures may lie."),
    ] = None,
    cases: Annotated[
        bool, flag(None, "List every case, also where there are several skills.", "--cases")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Read suites and print what was understood. Nothing in them is run.

    For several skills it prints a table of each one's cases, queries and problems.

    Example: evalrun check release-notes
    """
    from runner.authoring.inventory import take_inventory

    inventory = take_inventory(named_paths(paths, suite), skill=skill, project=project)
    if as_json:
        output.print_json(_as_json(inventory))
    else:
        _show(inventory, every_case=cases)
    try:
        inventory.reading.findings.raise_problems()
    except SuiteError as error:
        raise UsageError(_from_here(error.message)) from None
    inventory.reading.require_cases(list_skipped=as_json)


def _as_json(inventory: "Inventory") -> dict[str, Any]:
    reading = inventory.reading
    suite = inventory.readable.model_dump(mode="json", exclude={"subjects"})
    for case in suite["cases"]:
        entry = reading.skills.get(case["id"])
        case["skill"] = entry.skill.name if entry else case["skill"]
        case["plugin"] = entry.skill.plugin if entry else None
    return suite | {
        "warnings": [*suite["warnings"], *inventory.warnings, *map(str, reading.skipped)],
        "errors": [
            {"file": str(at.path), "line": at.line, "field": at.field, "message": at.message}
            for at in sorted(reading.findings.problems, key=lambda at: (at.path, at.line or 0))
        ],
        "skills": [
            {
                "name": row.entry.skill.name,
                "plugin": row.entry.skill.plugin,
                "path": str(row.entry.place),
                "cases": row.tasks,
                "queries": row.queries,
                "problems": row.problems,
            }
            for row in inventory.rows
            if row.entry
        ],
        "skipped": [{"path": str(each.path), "reason": each.reason} for each in reading.skipped],
    }


def _show(inventory: "Inventory", *, every_case: bool) -> None:
    from runner.cli.views.check_cases import case_lines, suite_summary
    from runner.cli.views.check_table import skill_table, skipped_lines, totals

    reading, suite = inventory.reading, inventory.readable
    is_of_many = sum(bool(row.entry) for row in inventory.rows) > 1
    if suite.cases and (every_case or not is_of_many):
        output.say("\n".join(line for case in suite.cases for line in case_lines(case)))
    if is_of_many:
        output.say("\n".join(skill_table(inventory.rows)))
    if reading.skipped:
        output.say("\nNot taken", "bold")
        output.say(_from_here("\n".join(skipped_lines(reading.skipped))))
    for warning in (*reading.findings.folded_warnings, *inventory.warnings):
        output.warn(_from_here(warning))
    if is_of_many or suite.cases:
        output.say(f"\n{totals(inventory.rows) if is_of_many else suite_summary(suite)}", "bold")


def _from_here(text: str) -> str:
    """The text with each path under the current folder made relative to it."""
    here = Path.cwd()
    return text if here == here.parent else text.replace(f"{here}{os.sep}", "")
