"""Turns a request into the trials that answer it, and into the context that a host opens with."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from runner.auth import network
from runner.auth.redaction import Redactor
from runner.catalog.skill import is_skill, load_skill
from runner.engine.planning.arms import build_arms, with_more
from runner.engine.planning.case_selection import select_cases
from runner.engine.planning.changes import BranchChanges
from runner.engine.planning.request import RunRequest
from runner.engine.planning.skill_selection import SkillSelection
from runner.errors import UsageError
from runner.hosts.base import HostOptions, RunContext
from runner.hosts.features import refuse_unsupported
from runner.sandbox.project.selection import find_project
from runner.sandbox.scratch import scratch_folder
from runner.stats import adaptive
from runner.store.run_folder import runs_dir
from runner.suite.discover import locate
from runner.suite.load import LoadedSuites, read_suites
from runner.suite.model import Case, Kind, Suite
from runner.text import counted, short_path
from runner.trial import Arm, Trial

TASK_RUNS, TRIGGER_RUNS = 1, 3
TASK_TIMEOUT_S, TRIGGER_TIMEOUT_S = 600, 180


class NothingToRun(Exception):
    """`--changed-since` chose no case. That is a success."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines


@dataclass(frozen=True)
class Plan:
    """A request resolved into its suite, arms and project."""

    request: RunRequest
    host: HostOptions
    suite: Suite
    """The suite, with only the cases that will run."""
    arms: tuple[Arm, ...]
    """Each arm holds every skill and plugin that any of its trials gets."""
    project: Path | None
    warnings: tuple[str, ...] = ()
    all_cases: tuple[Case, ...] = ()
    """The selected cases of all shards."""
    narrowed: dict[str, tuple[Arm, ...]] = field(default_factory=dict)
    """By case id: the arms, where that case gets only a part of what they hold."""
    notices: tuple[str, ...] = ()
    """Why `--changed-since` chose each case."""
    first_release: bool = False
    """True of a run that the first release began, which keeps that release's digests."""

    def trials(self) -> list[Trial]:
        """List the trials, interleaving the arms so that drift over time favours none of them."""
        trials = [
            self.trial(case, arm, index)
            for case in self.suite.cases
            for arm in self._arms_of(case)
            for index in range(1, self._runs_of(case) + 1)
        ]
        return sorted(trials, key=lambda trial: trial.index)

    def trial(self, case: Case, arm: Arm, index: int) -> Trial:
        default = TRIGGER_TIMEOUT_S if case.kind is Kind.TRIGGER else TASK_TIMEOUT_S
        timeout = self.request.timeout or case.timeout or default
        return Trial(case=case, arm=arm, index=index, timeout=timeout)

    def _arms_of(self, case: Case) -> list[Arm]:
        arms = self.narrowed.get(case.id, self.arms)
        if case.kind is Kind.TRIGGER:
            return [arm for arm in arms if arm.name.partition("@")[0] != "without_skill"]
        return [arm if arm.reference else with_more(arm, case.plugins) for arm in arms]

    def _runs_of(self, case: Case) -> int:
        if case.kind is Kind.TRIGGER and self.request.adaptive:
            return adaptive.FIRST_RUNS
        default = TRIGGER_RUNS if case.kind is Kind.TRIGGER else TASK_RUNS
        return self.request.runs or case.runs or default


@contextmanager
def make_plan(request: RunRequest, host: HostOptions) -> Iterator[Plan]:
    """Yield the plan. A checkout made for --against lasts until the block ends."""
    if request.adaptive and request.runs:
        raise UsageError("--adaptive chooses the number of runs itself.", fix="Drop --runs.")
    loaded, project = _read(request)
    suite, warnings = loaded.suite, loaded.run_warnings
    installs = SkillSelection(loaded, request)
    sources = installs.sources if request.skill or "skills" in host.supports else []
    with ExitStack() as stack:
        arms = build_arms(
            request, sources, lambda: stack.enter_context(scratch_folder()), warnings.append
        )
        if host.has_own_skills and suite.skill and is_skill(suite.skill):
            arms = tuple(arm.replace(subject=load_skill(suite.skill).name) for arm in arms)
        cases = select_cases(suite, request, host, arms[0], warnings.append)
        overrides = request.model_dump(include={"max_turns", "pass_score"}, exclude_none=True)
        cases = [case.replace(**overrides) for case in cases]
        reasons: list[str] = []
        if request.changed_since:
            whole = Plan(request, host, suite.replace(cases=tuple(cases)), arms, project)
            whole = replace(whole, narrowed=installs.narrowed(arms, cases))
            cases, reasons = _changed_cases(whole, loaded)
            # The choice is stored, since the branch may have moved on when the run is resumed.
            request = request.replace(changed_since=None, cases=tuple(case.id for case in cases))
        suite = suite.replace(cases=tuple(_in_shard(cases, request, may_be_empty=bool(reasons))))
        narrowed = installs.narrowed(arms, suite.cases)
        found = _with_absolute_paths(request)
        plan = Plan(found, host, suite, arms, project, tuple(warnings), tuple(cases), narrowed)
        yield replace(plan, notices=tuple(reasons))


def _changed_cases(plan: Plan, loaded: LoadedSuites) -> tuple[list[Case], list[str]]:
    """Return the cases that `--changed-since` chooses, and lines that say why."""
    request, suite, ref = plan.request, plan.suite, plan.request.changed_since or ""
    firsts = [trial for trial in plan.trials() if trial.index == 1 and not trial.arm.reference]
    chosen = BranchChanges(ref, plan.project or suite.folder).choose(firsts, loaded.files)
    lines = [f"Chose {case}: {reason}." for case, reason in chosen.reasons.items()]
    if others := chosen.unrelated:
        named = ", ".join(map(short_path, others[:5])) + ", …" * (len(others) > 5)
        lines.append(f"{counted(len(others), 'changed file')} chose no case: {named}.")
    if len(chosen.reasons) < (request.shard.number if request.shard else 1):
        where = " in this shard" if chosen.reasons else ""
        raise NothingToRun([*lines, f"No case{where} is affected by the changes since {ref}."])
    return [case for case in suite.cases if case.id in chosen.reasons], lines


def _read(request: RunRequest) -> tuple[LoadedSuites, Path | None]:
    """Return the suites, and the project that the agent works on."""
    named = [Path(name) for name in request.suites if Path(name).exists()]
    near = [*filter(None, [request.skill]), *named] or [Path.cwd()]
    project = find_project(request.project, near)
    loaded = read_suites(request.suites, skill=request.skill, project=project)
    loaded.require_something_to_run()
    return loaded, None if loaded.suite.empty_workspace and not request.project else project


def _with_absolute_paths(request: RunRequest) -> RunRequest:
    """Make the suites' paths absolute, so that the run can be resumed from anywhere."""
    first, *more = (str(locate(n, None)) if Path(n).exists() else n for n in request.suites)
    return request.replace(suite=first, more_suites=tuple(more))


def _in_shard(cases: list[Case], request: RunRequest, *, may_be_empty: bool) -> list[Case]:
    """Return this shard's cases. No case is split, so each shard's verdicts are complete."""
    shard = request.shard
    if shard is None:
        return cases
    if shard.of > len(cases) and not may_be_empty:
        raise UsageError(
            f"{len(cases)} cases cannot fill {shard.of} shards.", fix="Use fewer shards."
        )
    return cases[shard.number - 1 :: shard.of]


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
    context = replace(context, has_cost_limit=plan.request.max_cost is not None)
    refuse_unsupported(plan.host, context)
    if plan.request.pairwise:
        refuse_pairwise(len({arm.name for arm in plan.arms}), judge=plan.request.judge)
    for line in plan.notices:
        notice(line)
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
