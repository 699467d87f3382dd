from pathlib import Path
from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags import options
from runner.cli.flags.options import Isolation, flag, flattened
from runner.errors import UsageError
from runner.text import counted


@flattened
def shell(
    *,
    suite: options.SuiteName,
    case: Annotated[
        str | None, flag(None, "The case. Optional if the suite has only one.", metavar="ID")
    ] = None,
    skill: options.SkillPath = None,
    project: Annotated[
        Path | None, flag(None, "The project that the agent works on.", metavar="DIR")
    ] = None,
    out: options.Out = None,
    isolation: options.IsolationFlag = Isolation.AUTO,
    sandbox: options.SandboxFlags,
) -> None:
    """Open a shell in the sandbox that a case's trial would get. Nothing is kept.

    In it, `trial` runs the agent as the trial would. Commands may also be piped in.

    Example: evalrun shell --suite skills/release-notes --case changelog
    """
    from runner.cli.flags.requests import sandboxed_options
    from runner.engine.planning.plan import make_context, make_plan
    from runner.engine.planning.request import RunRequest
    from runner.hosts.sandboxed.shell import open_shell

    host = sandboxed_options(isolation, sandbox)
    cases = () if case is None else (case,)
    request = RunRequest(
        suite=suite,
        skill=skill,
        project=project,
        out=out,
        cases=cases,
        agents=options.one_agent(sandbox),
    )
    with make_plan(request, host) as plan:
        ids = [each.id for each in plan.suite.cases]
        if len(ids) > 1:
            raise UsageError(
                f"A shell is for one case, and that leaves {counted(len(ids), 'case')}.",
                fix=f"Choose one with --case: {', '.join(ids[:20])}{', …' * (len(ids) > 20)}",
            )
        code = open_shell(host, make_context(plan, output.note, output.warn), plan.trials()[0])
    raise typer.Exit(code)
