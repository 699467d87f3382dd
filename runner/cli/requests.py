"""From flags to what the engine takes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from runner.cli.options import (
    ClaudeFlags,
    CompareFlags,
    Isolation,
    JudgeFlags,
    RunFlags,
    TriggerFlags,
    job_count,
)
from runner.engine.planning.request import RunRequest, Shard
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import Gates


def make_request(
    suites: str | Sequence[str],
    skill: Path | None,
    run: RunFlags,
    judge: JudgeFlags | None = None,
    compare: CompareFlags | None = None,
    trigger: TriggerFlags | None = None,
    **more: Any,
) -> RunRequest:
    judge, compare = judge or JudgeFlags(), compare or CompareFlags()
    trigger = trigger or TriggerFlags()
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
        judge=judge.judge,
        judge_model=judge.judge_model,
        judge_provider=judge.judge_provider.value,
        judge_context=judge.judge_context,
        judge_votes=judge.judge_votes,
        pairwise=judge.pairwise,
        gates=Gates(trigger_threshold=trigger.threshold, min_pass_rate=run.min_pass_rate),
        **more,
    )


def claude_options(isolation: Isolation, flags: ClaudeFlags) -> SandboxedOptions:
    return SandboxedOptions(
        isolation=isolation.value,
        claude=flags.claude,
        image=flags.image,
        claude_version=flags.claude_version,
        memory_mb=flags.memory,
        ray=flags.ray,
        network=flags.network.value if flags.network else None,
        allow_hosts=tuple(flags.allow_host or ()),
        allow_scripts=flags.allow_scripts,
        cloud=flags.cloud,
        builtin_skills=flags.builtin_skills,
        effort=flags.effort.value if flags.effort else None,
        stop_at=flags.stop_at.value,
    )
