from typing import Annotated

from runner.cli import output
from runner.cli.flags.options import AsJson, JudgeProvider, Out, RunName, flag


def regrade(
    run: RunName,
    *,
    suite: Annotated[
        str | None, flag(None, "The edited suite. Default: the run's own.", metavar="X")
    ] = None,
    judge: Annotated[
        bool, flag(None, "Run the judge again. --no-judge keeps the old verdicts, at no cost.")
    ] = True,
    judge_model: Annotated[
        str | None, flag(None, "The model that judges. Default: the run's.")
    ] = None,
    judge_provider: Annotated[
        JudgeProvider | None, flag(None, "The judge's API. Default: the run's.")
    ] = None,
    judge_context: Annotated[
        int | None,
        flag(None, "The judge's context window. Default: the run's.", min=4000, metavar="TOKENS"),
    ] = None,
    judge_votes: Annotated[
        int | None, flag(None, "Judge votes per trial. Default: the run's.", min=1, metavar="N")
    ] = None,
    pairwise: Annotated[
        bool | None,
        flag(None, "Have the judge compare the arms' outputs. Default: as the run did."),
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Grade a stored run again without running the agent. The earlier grades are kept.

    Example: evalrun regrade latest --judge-votes 3
    """
    from runner.cli.running import finish
    from runner.engine.stored import regrade
    from runner.store.locate import find_run

    given = {
        "judge": judge,
        "judge_model": judge_model,
        "judge_provider": judge_provider and judge_provider.value,
        "judge_context": judge_context,
        "judge_votes": judge_votes,
        "pairwise": pairwise,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    finish(regrade.regrade(find_run(run, out), suite, changes, output.warn), as_json)
