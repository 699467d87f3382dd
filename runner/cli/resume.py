from typing import Annotated

import typer

from runner.cli.options import AsJson, MaxCost, Out, flag


def resume(
    run: Annotated[str, typer.Argument(help="A run's folder or id, or latest.")],
    errors: Annotated[bool, flag(None, "Also run errored trials again.", "--errors")] = False,
    max_cost: MaxCost = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Finish a run that was stopped or killed. Finished trials are kept.

    Example: evalrun resume latest --errors
    """
    from runner.cli.running import Terminal, finish
    from runner.engine import resume
    from runner.store.locate import find_run

    changes = {"max_cost": max_cost} if max_cost else {}
    folder = find_run(run, out)
    terminal = Terminal(asks_questions=resume.host_of(folder).asks_questions)
    finish(resume.resume(folder, terminal, redo_errors=errors, changes=changes), as_json)
