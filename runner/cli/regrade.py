from typing import Annotated

import typer

from runner.cli import output
from runner.cli.options import AsJson, JudgeFlags, Out, flag, flattened


@flattened
def regrade(
    run: Annotated[str, typer.Argument(help="A run's folder or id, or latest.")],
    *,
    suite: Annotated[
        str | None, flag(None, "The edited suite. Default: the run's own.", metavar="X")
    ] = None,
    judging: JudgeFlags,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Grade a stored run again without running the agent. The earlier grades are kept.

    Example: evalrun regrade latest --judge-votes 3
    """
    from dataclasses import asdict

    from runner.cli.running import finish
    from runner.engine import regrade
    from runner.store.locate import find_run

    changes = {name: value for name, value in asdict(judging).items() if value is not None}
    finish(regrade.regrade(find_run(run, out), suite, changes, output.warn), as_json)
