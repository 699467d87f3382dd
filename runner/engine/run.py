"""Executes a plan: opens the host and the judge, runs the trials and writes the results."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.metadata import version

from runner.engine.judge_factory import open_judge, open_user_model
from runner.engine.observer import RunObserver
from runner.engine.pairwise import PairwiseStage
from runner.engine.planning.plan import Plan, make_context
from runner.engine.planning.skill_inventory import skill_inventory
from runner.engine.planning.stored_plan import StoredPlan
from runner.engine.scheduling.budget import Budget
from runner.engine.scheduling.recorder import ResultsRecorder
from runner.engine.scheduling.reuse import CheckKeys, ReusePool
from runner.engine.scheduling.scheduler import Scheduler
from runner.engine.scheduling.throttle import ExecutionSlots, Throttle
from runner.engine.scheduling.trial_queue import TrialQueue
from runner.engine.scheduling.worker import Worker, redacted
from runner.hosts.base import CancelToken, Host, StagingHost
from runner.hosts.model_factory import ModelAccess
from runner.hosts.registry import open_host
from runner.results.run import RunResult, Setup
from runner.store.debug_log import run_log
from runner.store.run_folder import RunFolder
from runner.store.trial_folder import trial_dir
from runner.text import counted
from runner.trace import now

_log = logging.getLogger(__name__)

_OF_TRIALS = ("engine", "model", "effort")
"""The details of a set-up that a host learns only by starting."""


@dataclass(frozen=True)
class ResumedRun:
    """A stored run to continue. The caller holds its folder's lock."""

    folder: RunFolder
    earlier: RunResult | None
    redo_errors: bool = False


def run(plan: Plan, observer: RunObserver, resumed: ResumedRun | None = None) -> RunResult:
    request, cases = plan.request, plan.suite.cases
    warnings: list[str] = []

    def notice(text: str) -> None:
        _log.info("%s", text)
        observer.notice(text)

    def warn(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            _log.warning("%s", text)
            observer.warn(text)

    cancel = CancelToken()
    slots = ExecutionSlots(cancel)
    with run_log() as log, ExitStack() as stack:
        context = make_context(plan, notice, warn)
        context = replace(
            context, acquire_slot=slots.acquire, release_slot=slots.release, stop=cancel.stop
        )
        redactor = context.redactor
        log.also_redact(redactor)
        access = ModelAccess.of(dict(plan.host))
        user_model = stack.enter_context(open_user_model(request, access, cases, cancel, redactor))
        host = stack.enter_context(open_host(plan.host, replace(context, user_model=user_model)))
        judge = stack.enter_context(open_judge(request, access, cases, cancel, warn, redactor))
        pool, reusable = _prepare_reuse(plan, host, resumed, warn)
        stored = StoredPlan.of(plan, host.setup.isolation)
        folder = resumed.folder if resumed else RunFolder.create(request.out)
        if not resumed:
            stack.enter_context(folder.locked())
        log.write_to(folder.path)
        redacted(stored, redactor).write(folder)
        keys = CheckKeys(request, judge.model.name if judge else None)
        worker = Worker(host, judge, folder, redactor, cancel, plan.suite.name, keys, pool)
        queue = TrialQueue(plan, folder, redo_errors=bool(resumed and resumed.redo_errors))
        header = _header(stored, plan, worker, warnings, resumed.earlier if resumed else None)
        jobs = min(filter(None, (request.jobs, host.max_jobs)), default=None)
        throttle = Throttle(jobs, host.capacity, ahead=plan.host.prepares_ahead)
        budget = Budget(request.max_cost, spent=sum(result.spent_usd for result in queue.all()))
        _log.info("Set-up: %s. Room for %d trials; --jobs %s", host.setup, host.capacity, jobs)
        if request.reuse:
            notice(f"Reusing {reusable:,} of {counted(len(queue), 'trial')}.")
        if (to_run := len(queue) - len(queue.already_done) - reusable) > 0:
            notice(briefing(plan, header().setup, to_run))

        with observer.watching(cases, cancel) as progress, folder.explaining_write_errors():
            recorder = ResultsRecorder(plan, header, queue, folder, redactor, progress)
            recorder.open()
            scheduler = Scheduler(
                queue, worker, throttle, slots, budget, progress.trial_started, recorder.record
            )
            stop = scheduler.run()
            if judge and request.pairwise and not stop:
                notice("The judge is comparing the arms' outputs.")
                stage = PairwiseStage(judge, folder, redactor, cancel, request.max_cost)
                compared, stop = stage.run(cases, header().arms, queue.all())
                queue.update(compared)
            result = recorder.write(stop)
            _log.info("Ended with exit code %d: %s", result.exit_code, result.summary)
            stack.close()  # In here, a second Ctrl-C cannot break off the clean-up.
    return result


def _header(
    stored: StoredPlan, plan: Plan, worker: Worker, warnings: list[str], earlier: RunResult | None
) -> Callable[[], RunResult]:
    """Return a builder of the results without trials, as set-up and warnings change in mid-run."""
    started_at = earlier.started_at if earlier else now()
    began = time.monotonic() - (earlier.duration_s if earlier else 0)
    evalrun_version = version("evalrun-skills")
    details = {"skill_digest": stored.skill_digest[:12]} if plan.arms[0].sources else {}
    details |= {"judge_model": worker.judge.model.name} if worker.judge else {}
    skills, scripted = skill_inventory(plan), plan.request.scripted_model
    still_true = _warnings_of_trials(earlier) if earlier else []

    def header() -> RunResult:
        others = [
            *(worker.pool.setups if worker.pool else ()),
            *([earlier.setup] if earlier else ()),
        ]
        setup = worker.host.setup.with_versions_of(others)
        known = {key: it.details[key] for it in others for key in _OF_TRIALS if key in it.details}
        return RunResult(
            run_id=worker.folder.path.name,
            run_dir=str(worker.folder.path),
            isolation=setup.isolation,
            suite=plan.suite.name,
            evalrun_version=evalrun_version,
            started_at=started_at,
            duration_s=round(time.monotonic() - began, 3),
            setup=setup.replace(scripted_model=scripted, details=known | setup.details | details),
            arms=tuple(arm.info() for arm in plan.arms),
            gates=plan.request.gates,
            adaptive=plan.request.adaptive,
            skills=skills,
            warnings=tuple(dict.fromkeys([*still_true, *warnings])),
        )

    return header


def _warnings_of_trials(earlier: RunResult) -> list[str]:
    """Those of a run's warnings that its trials gave rise to, and that resuming will not repeat."""
    noted = {text for case in earlier.cases for trial in case.trials for text in trial.warnings}
    return [text for text in earlier.warnings if text in noted]


def _prepare_reuse(
    plan: Plan, host: Host, resumed: ResumedRun | None, warn: Callable[[str], None]
) -> tuple[ReusePool | None, int]:
    """Reserve the stored trials that can be reused, and start the host if any other is left."""
    if not isinstance(host, StagingHost):
        return None, 0
    pool, reusable, trials = None, 0, plan.trials()
    if plan.request.reuse:
        own = resumed.folder if resumed else None
        open_trials = [it for it in trials if not (own and own.trial(trial_dir(it)).read_result())]
        pool = ReusePool(plan.request, own, warn)
        reusable = pool.reserve(open_trials, host.input_key)
    if reusable < len(trials):
        host.start()
    return pool, reusable


def briefing(plan: Plan, setup: Setup, trials: int) -> str:
    """Describe where and with which models the remaining `trials` will run."""
    details = setup.details
    count = f"{'At least ' * plan.request.adaptive}{counted(trials, 'trial')}"
    text = f"{count} will run {_place(setup)}"
    if plan.request.scripted_model:
        return f"{text}."
    if model := details.get("model"):
        text += f", with {model}"
    if effort := details.get("effort"):
        text += f" at {effort} effort"
    if judge := details.get("judge_model"):
        text += f". The judge is {judge}"
    return f"{text}."


def _place(setup: Setup) -> str:
    if setup.isolation == "docker":
        sealed = "sealed " if setup.network == "none" else ""
        return f"in {sealed}containers on {setup.details.get('engine', 'Docker')}"
    return "in temp folders on this machine" if setup.isolation == "local" else "on this machine"
