from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import AsJson, Out


def compare(
    before: Annotated[
        str,
        typer.Argument(metavar="A", help="The earlier run: its id, its folder or results.json."),
    ],
    after: Annotated[str, typer.Argument(metavar="B", help="The later run.")] = "latest",
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show what was fixed, what regressed and what is noise between two runs.

    Exits 1 on a regression beyond noise, and 3 where a case of B was not measured.

    Example: evalrun compare main/results.json latest
    """
    from runner.grading.analysis.run_comparison import compare as compare_runs
    from runner.report.terminal.comparison import print_comparison
    from runner.store.locate import read_run

    (first, earlier), (second, later) = read_run(before, out), read_run(after, out)
    if first.path.resolve() == second.path.resolve():
        output.warn(f"A and B are the same run, {first.path}.")
    comparison = compare_runs(earlier, later)
    if as_json:
        output.print_json(comparison.model_dump(mode="json"))
    else:
        print_comparison(output.console(), comparison)
    raise typer.Exit(comparison.exit_code)
