from pathlib import Path
from typing import Annotated

import typer

from runner.cli.options import (
    HOW,
    WHAT,
    AsJson,
    ClaudeFlags,
    CompareFlags,
    Isolation,
    IsolationFlag,
    Jobs,
    Out,
    Project,
    RunFlags,
    flag,
    flattened,
    positive,
)


@flattened
def optimize(
    skill: Annotated[Path, typer.Argument(help="The skill's folder.", exists=True)],
    *,
    suite: Annotated[
        str | None, flag(None, "The queries. Default: those beside the skill.", metavar="X")
    ] = None,
    apply: Annotated[bool, flag(None, "Write the winner into SKILL.md.", "--apply")] = False,
    out: Out = None,
    as_json: AsJson = False,
    tag: Annotated[list[str] | None, flag(WHAT, "Only queries with this tag. Repeatable.")] = None,
    project: Project = None,
    alongside: Annotated[
        list[Path] | None,
        flag(WHAT, "Install these skills too. Repeatable.", exists=True, metavar="DIR"),
    ] = None,
    model: Annotated[str | None, flag(WHAT, "The model that chooses skills.")] = None,
    rewriter_model: Annotated[str | None, flag(WHAT, "The model that rewrites.")] = None,
    rounds: Annotated[int, flag(HOW, "The most rewrites to try.", min=1, metavar="N")] = 4,
    runs: Annotated[
        int | None, flag(HOW, "Trials a query. Default: 3.", min=1, metavar="N")
    ] = None,
    jobs: Jobs = "auto",
    timeout: Annotated[
        float | None,
        flag(HOW, "A trial's limit. Default: 180.", metavar="SECONDS", callback=positive),
    ] = None,
    max_cost: Annotated[
        float | None,
        flag(HOW, "A ceiling for all runs and rewrites.", metavar="USD", callback=positive),
    ] = None,
    isolation: IsolationFlag = Isolation.AUTO,
    sandbox: ClaudeFlags,
) -> None:
    """Have a model rewrite a skill's description, and test the best one on unseen queries.

    Example: evalrun optimize skills/release-notes --max-cost 10 --apply
    """
    from runner.authoring.optimize.run import OptimizeSettings
    from runner.cli.optimization import run_optimizer
    from runner.cli.requests import claude_options, make_request

    flags = RunFlags(
        out=out,
        tag=tag,
        project=project,
        model=[model] if model else None,
        runs=runs,
        jobs=jobs,
        timeout=timeout,
        max_cost=max_cost,
    )
    others = CompareFlags(alongside=alongside)
    request = make_request(suite or str(skill), skill, flags, compare=others, only="trigger")
    settings = OptimizeSettings(rounds, rewriter_model, apply)
    run_optimizer(request, claude_options(isolation, sandbox), settings, as_json)
