from typing import Annotated, Any

import typer

from runner.cli import output
from runner.cli.flags.options import AsJson, FixtureRoot, SkillPath, flag
from runner.errors import UsageError
from runner.text import counted

app = typer.Typer(help="Keep suites under a name, for --suite NAME.", no_args_is_help=True)


@app.command("import")
def import_(
    source: Annotated[str, typer.Argument(metavar="X", help="A suite file or folder.")],
    name: Annotated[str | None, flag(None, "The name to use. Default: the suite's own.")] = None,
    replace: Annotated[bool, flag(None, "Overwrite a suite of that name.", "--replace")] = False,
    skill: SkillPath = None,
    project: FixtureRoot = None,
) -> None:
    """Keep a copy of a suite and its fixtures. The skill is not copied.

    Example: evalrun suites import release-notes/evals --name notes
    """
    from runner.suite import imported
    from runner.suite.load import load_suite

    suite = load_suite(source, skill=skill, project=project)
    name = imported.name_for(suite) if name is None else name
    imported.add(suite, name, replace=replace)
    for warning in suite.warnings:
        output.warn(warning)
    output.say(f"Imported {name}: {counted(len(suite.cases), 'case')}. Use it with --suite {name}.")


@app.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the imported suites, with the number of cases in each.

    Example: evalrun suites list
    """
    from runner.suite import imported

    rows: list[dict[str, Any]] = []
    for name in imported.names():
        try:
            kept = imported.read(name)
        except UsageError as error:
            output.warn(str(error))
            continue
        rows.append(
            {
                "name": name,
                "cases": len(kept.suite.cases),
                "source": str(kept.suite.path),
                "imported_at": kept.imported_at.isoformat(timespec="seconds"),
            }
        )
    if as_json:
        output.print_json({"suites": rows})
    elif not rows:
        output.say("There are no imported suites. `evalrun suites import X` adds one.")
    else:
        width = max(len(row["name"]) for row in rows)
        for row in rows:
            cases = counted(row["cases"], "case")
            output.say(f"{row['name']:<{width}}  {cases:>11}  from {row['source']}")


@app.command()
def remove(name: Annotated[str, typer.Argument(help="The imported suite's name.")]) -> None:
    """Remove an imported suite. The files that it was imported from are not touched.

    Example: evalrun suites remove notes
    """
    from runner.suite import imported

    imported.remove(name)
    output.say(f"Removed {name}.")
