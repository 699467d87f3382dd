from pathlib import Path
from typing import Annotated

import typer

from runner.cli.options import (
    ClaudeFlags,
    CompareFlags,
    Isolation,
    IsolationFlag,
    RunFlags,
    TriggerFlags,
    flag,
    flattened,
)


@flattened
def triggers(
    skill: Annotated[
        Path, typer.Argument(help="A skill, a folder of skills or a plugin.", exists=True)
    ],
    *,
    suite: Annotated[
        str | None, flag(None, "The queries. Default: those beside the skill.", metavar="X")
    ] = None,
    description: Annotated[
        str | None, flag(None, "Try this description; the file is not touched.")
    ] = None,
    flags: RunFlags,
    trigger: TriggerFlags,
    compare: CompareFlags,
    isolation: IsolationFlag = Isolation.AUTO,
    sandbox: ClaudeFlags,
) -> None:
    """Measure how often a skill fires when it should, and when it should not.

    Example: evalrun triggers skills/release-notes --adaptive
    """
    from runner.cli.requests import claude_options, make_request
    from runner.cli.running import run_command

    request = make_request(
        suite or str(skill),
        skill,
        flags,
        compare=compare,
        trigger=trigger,
        only="trigger",
        description=description,
    )
    run_command(request, claude_options(isolation, sandbox), flags)
