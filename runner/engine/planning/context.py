"""Turns a plan into the `RunContext` that a host is opened with."""

from collections.abc import Callable

from runner.auth import network
from runner.auth.redaction import Redactor
from runner.engine.planning.plan import Plan
from runner.errors import UsageError
from runner.hosts.base import RunContext
from runner.hosts.features import refuse_unsupported
from runner.store.run_folder import runs_dir


def make_context(
    plan: Plan, notice: Callable[[str], None], warn: Callable[[str], None]
) -> RunContext:
    out = runs_dir(plan.request.out).resolve()
    redactor = Redactor()
    redactor.add(*network.secrets())

    def warn_without_secrets(text: str) -> None:  # It may quote what a script printed.
        warn(redactor.text(text))

    context = RunContext(
        plan.suite, plan.arms, plan.project, out, redactor, notice, warn_without_secrets
    )
    refuse_unsupported(plan.host, context)
    if plan.request.pairwise:
        refuse_pairwise(len({arm.name for arm in plan.arms}), judge=plan.request.judge)
    for warning in plan.warnings:
        warn(warning)
    return context


def refuse_pairwise(arms: int, *, judge: bool) -> None:
    """Raise UsageError unless --pairwise has a judge and at least two arms."""
    if not judge:
        raise UsageError("--pairwise needs the judge.", fix="Drop --no-judge.")
    if arms < 2:
        raise UsageError(
            "--pairwise compares two arms, and this run has one.",
            fix="Run it with --baseline, --against or a second --model.",
        )
