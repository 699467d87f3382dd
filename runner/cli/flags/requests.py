"""Converts parsed flags into the engine's RunRequest and the host's options."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from runner.cli.flags import options
from runner.cli.flags.options import Isolation, field_values, job_count
from runner.engine.planning.request import RunRequest, Shard
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import Gates


def make_request(
    suites: str | Sequence[str],
    skill: Path | None,
    run: options.RunFlags,
    judge: options.JudgeFlags | None = None,
    compare: options.CompareFlags | None = None,
    trigger: options.TriggerFlags | None = None,
    **more: Any,
) -> RunRequest:
    judge, compare = judge or options.JudgeFlags(), compare or options.CompareFlags()
    trigger = trigger or options.TriggerFlags()
    number, _, of = (run.shard or "").partition("/")
    first, *others = [suites] if isinstance(suites, str) else suites
    return RunRequest(
        suite=first,
        more_suites=tuple(others),
        skill=skill,
        project=run.project,
        out=run.out,
        cases=tuple(run.case or ()),
        tags=tuple(run.tag or ()),
        shard=Shard(number=int(number), of=int(of)) if run.shard else None,
        models=tuple(run.model or ()),
        baseline=compare.baseline,
        against=compare.against,
        alongside=tuple(compare.alongside or ()),
        runs=run.runs,
        adaptive=trigger.adaptive,
        timeout=run.timeout,
        max_turns=run.max_turns,
        jobs=job_count(run.jobs),
        retries=run.retries,
        max_cost=run.max_cost,
        gates=Gates(trigger_threshold=trigger.threshold, min_pass_rate=run.min_pass_rate),
        **field_values(judge),
        **more,
    )


def sandboxed_options(isolation: Isolation, flags: options.SandboxFlags) -> SandboxedOptions:
    return SandboxedOptions(
        isolation=isolation.value,
        memory_mb=flags.memory,
        allow_hosts=tuple(flags.allow_host or ()),
        base_images=tuple(flags.base_image or ()),
        pass_env=tuple(flags.pass_env or ()),
        **field_values(flags, without=("agent", "memory", "allow_host", "base_image", "pass_env")),
    )
