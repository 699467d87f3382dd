from typing import Annotated

import typer

from runner.cli import output
from runner.cli.flags import options
from runner.cli.flags.options import Isolation, flattened, job_count, jobs_flag, named_paths
from runner.errors import Cancelled, Exit


@flattened
def prove(
    paths: options.Paths = None,
    *,
    suite: options.MoreSuites = None,
    skill: options.SkillPath = None,
    as_json: options.AsJson = False,
    case: options.Cases = None,
    tag: options.Tags = None,
    project: options.Project = None,
    jobs: Annotated[str, jobs_flag("Cases to test in parallel.")] = "auto",
    isolation: options.IsolationFlag = Isolation.AUTO,
    sandbox: options.SandboxFlags,
) -> None:
    """Test a suite's checks with no model: doing nothing must fail, and a solution must pass.

    Example: evalrun prove skills/release-notes
    """
    from runner.cli.flags.requests import sandboxed_options
    from runner.cli.stopping import on_stop
    from runner.engine.planning.plan import make_plan
    from runner.engine.planning.request import RunRequest
    from runner.engine.prove import ProofOptions, open_prover
    from runner.report.terminal.proof import print_proof

    first, *more = named_paths(paths, suite)
    request = RunRequest(
        suite=first,
        more_suites=tuple(more),
        skill=skill,
        project=project,
        cases=tuple(case or ()),
        tags=tuple(tag or ()),
        agents=options.one_agent(sandbox),
        jobs=job_count(jobs),
    )
    host = ProofOptions(**dict(sandboxed_options(isolation, sandbox)))
    with (
        make_plan(request, host) as plan,
        open_prover(plan, host, output.note, output.warn) as prover,
        on_stop(prover.cancel.set),
    ):
        try:
            proof = prover.prove_all()
        except Cancelled:
            raise typer.Exit(Exit.INTERRUPTED) from None
    print_proof(output.console(stderr=as_json), proof)
    if as_json:
        output.print_json(proof.model_dump(mode="json"))
    raise typer.Exit(proof.exit_code)
