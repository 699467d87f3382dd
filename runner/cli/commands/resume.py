from typing import Annotated, Any

from runner.cli.flags.options import (
    HOW,
    AsJson,
    MaxCost,
    Out,
    RunName,
    StopAt,
    flag,
    job_count,
    jobs_flag,
)


def resume(
    run: RunName,
    errors: Annotated[bool, flag(None, "Also run errored trials again.", "--errors")] = False,
    jobs: Annotated[str | None, jobs_flag("Trials to run in parallel. Default: as before.")] = None,
    max_cost: MaxCost = None,
    stop_at: Annotated[
        StopAt | None, flag(HOW, "The subscription's limit to stop at. Default: as before.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Finish a run that was stopped or killed. Finished trials are kept.

    Example: evalrun resume latest --errors
    """
    from runner.cli.running import Terminal, finish
    from runner.engine.stored import resume
    from runner.store.locate import find_run

    changes: dict[str, Any] = {"max_cost": max_cost} if max_cost else {}
    if stop_at:
        changes["stop_at"] = stop_at.value
    if jobs:
        changes["jobs"] = job_count(jobs)
    folder = find_run(run, out)
    terminal = Terminal(asks_questions=resume.host_of(folder).asks_questions)
    finish(resume.resume(folder, terminal, redo_errors=errors, changes=changes), as_json)
