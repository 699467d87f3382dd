from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from runner.cli.flags import options
from runner.cli.flags.options import HOW, WHAT, Isolation, flag, flattened, positive


@flattened
def optimize(
    skill: Annotated[Path, typer.Argument(help="The skill's folder.", exists=True)],
    *,
    suite: Annotated[
        str | None, flag(None, "The queries. Default: those beside the skill.", metavar="X")
    ] = None,
    apply: Annotated[bool, flag(None, "Write the winner into SKILL.md.", "--apply")] = False,
    out: options.Out = None,
    as_json: options.AsJson = False,
    tag: Annotated[list[str] | None, flag(WHAT, "Only queries with this tag. Repeatable.")] = None,
    project: options.Project = None,
    alongside: Annotated[
        list[Path] | None,
        flag(WHAT, "Install these skills too. Repeatable.", exists=True, metavar="DIR"),
    ] = None,
    model: Annotated[str | None, flag(WHAT, "The model that chooses skills.")] = None,
    rewriter_model: Annotated[str | None, flag(WHAT, "The model that rewrites.")] = None,
    rounds: Annotated[int, flag(HOW, "Maximum rewrites to try.", min=1, metavar="N")] = 4,
    runs: Annotated[
        int | None, flag(HOW, "Trials per query. Default: 3.", min=1, metavar="N")
    ] = None,
    jobs: options.Jobs = "auto",
    timeout: Annotated[
        float | None,
        flag(HOW, "Time limit per trial. Default: 180.", metavar="SECONDS", callback=positive),
    ] = None,
    max_cost: Annotated[
        float | None,
        flag(HOW, "Cost limit for all runs and rewrites.", metavar="USD", callback=positive),
    ] = None,
    isolation: options.IsolationFlag = Isolation.AUTO,
    sandbox: options.SandboxFlags,
) -> None:
    """Have a model rewrite a skill's description, and test the best one on unseen queries.

    Example: evalrun optimize skills/release-notes --max-cost 10 --apply
    """
    from runner.authoring.optimize.run import OptimizeSettings, optimize
    from runner.cli.flags.requests import make_request, sandboxed_options
    from runner.cli.running import DeduplicatingTerminal, execute_and_report
    from runner.cli.views.optimization import show_optimization

    flags = options.RunFlags(
        out=out,
        tag=tag,
        project=project,
        model=[model] if model else None,
        runs=runs,
        jobs=jobs,
        timeout=timeout,
        max_cost=max_cost,
    )
    others = options.CompareFlags(alongside=alongside)
    request = make_request(suite or str(skill), skill, flags, compare=others, only="trigger")
    request = request.replace(agents=options.one_agent(sandbox))
    settings = OptimizeSettings(rounds, rewriter_model, apply)
    host, terminal = sandboxed_options(isolation, sandbox), DeduplicatingTerminal()
    measure = partial(execute_and_report, host=host, terminal=terminal)
    outcome = optimize(request, host, settings, measure, terminal)
    show_optimization(outcome, as_json)
    raise typer.Exit(outcome.exit_code)
