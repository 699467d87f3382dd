from typing import Annotated

from runner.cli import output
from runner.cli.flags.options import AsJson, Out, flag


def runs(
    out: Out = None,
    limit: Annotated[int, flag(None, "How many to list; 0 lists all.", min=0, metavar="N")] = 20,
    as_json: AsJson = False,
) -> None:
    """List past runs, newest first. Other commands take `latest` for the first of them.

    Example: evalrun runs --limit 5
    """
    from runner.report.terminal.listing import listed, print_listing
    from runner.store.locate import list_runs
    from runner.store.run_folder import runs_dir

    folders = list_runs(out)
    shown = [listed(folder) for folder in folders[: limit or None]]
    if as_json:
        output.print_json({"runs": [run.model_dump(mode="json") for run in shown]})
    elif not shown:
        output.say(f"There are no runs in {runs_dir(out)}. `evalrun demo` makes one.")
    else:
        print_listing(output.console(), shown)
    if len(shown) < len(folders):
        output.note(f"{len(shown)} of {len(folders):,} runs; --limit 0 lists them all.", "dim")
