from typing import Annotated

from runner.cli import output
from runner.cli.flags.options import (
    AsJson,
    FixtureRoot,
    MoreSuites,
    Paths,
    SkillPath,
    flag,
    named_paths,
)
from runner.errors import SuiteError, UsageError


def check(
    paths: Paths = None,
    suite: MoreSuites = None,
    skill: SkillPath = None,
    project: FixtureRoot = None,
    cases: Annotated[
        bool, flag(None, "List every case, even for several skills.", "--cases")
    ] = False,
    agent: Annotated[
        list[str] | None,
        flag(None, "Also say which skills this agent would drop or cut. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Read suites and print what was understood. Nothing in them is run.

    For several skills it prints a table of each one's cases, queries and problems.

    Example: evalrun check release-notes
    """
    from runner.authoring.inventory import take_inventory
    from runner.cli.views.check import inventory_json, show_inventory, with_relative_paths

    inventory = take_inventory(
        named_paths(paths, suite), skill=skill, project=project, agents=agent or ()
    )
    if as_json:
        output.print_json(inventory_json(inventory))
    else:
        show_inventory(inventory, every_case=cases)
    try:
        inventory.reading.findings.raise_problems()
    except SuiteError as error:
        raise UsageError(with_relative_paths(error.message)) from None
    inventory.reading.require_cases(list_skipped=as_json)
