"""A run, from its plan to its results."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.metadata import version

from runner.access import network
from runner.access.redaction import Redactor
from runner.engine.audience import Audience
from runner.engine.books import Books
from runner.engine.briefing import briefing
from runner.engine.budget import Budget
from runner.engine.ledger import Ledger
from runner.engine.models import open_judge
from runner.engine.pairwise import PairwiseStage, refuse_pairwise
from runner.engine.plan import Plan
from runner.engine.schedule import Scheduler
from runner.engine.skill_inventory import skill_inventory
from runner.engine.stored_plan import StoredPlan
from runner.engine.throttle import Throttle
from runner.engine.turns import Turns
from runner.engine.worker import Worker, redacted
from runner.hosts.base import Cancel, Job
from runner.hosts.features import refuse_unsupported
from runner.results.run import RunResult
from runner.store.debug_log import run_log
from runner.store.run_folder import RunFolder, runs_dir
from runner.trace import now

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Resumed:
    """A run to go on with, whose lock the caller holds."""

    folder: RunFolder
    earlier: RunResult | None
    redo_errors: bool = False


def make_job(plan: Plan, notice: Callable[[str], None], warn: Callable[[str], None]) -> Job:
    out = runs_dir(plan.request.out).resolve()
    redactor = Redactor()
    redactor.add(*network.secrets())

    def warn_without_secrets(text: str) -> None:  # It may quote what a script printed.
        warn(redactor.text(text))

    job = Job(plan.suite, plan.arms, plan.project, out, redactor, notice, warn_without_secrets)
    refuse_unsupported(plan.host, job)
    if plan.request.pairwise:
        refuse_pairwise(len({arm.name for arm in plan.arms}), judge=plan.request.judge)
    for warning in plan.warnings:
        warn(warning)
    return job


def run(plan: Plan, audience: Audience, resumed: Resumed | None = None) -> RunResult:
    request, cases = plan.request, plan.suite.cases
    warnings: list[str] = []

    def notice(text: str) -> None:
        _log.info("%s", text)
        audience.notice(text)

    def warn(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            _log.warning("%s", text)
            audience.warn(text)

    cancel = Cancel()
    turns = Turns(cancel)
    with run_log() as log, ExitStack() as stack:
        job = make_job(plan, notice, warn)
        job = replace(job, await_turn=turns.wait_for, end_turn=turns.end, stop=cancel.stop)
        log.also_redact(job.redactor)
        host = stack.enter_context(plan.host.open(job))
        judge = stack.enter_context(
            open_judge(request, dict(plan.host), cases, cancel, warn, job.redactor)
        )
        stored = StoredPlan.of(plan, host.setup.isolation)
        folder = resumed.folder if resumed else RunFolder.create(request.out)
        if not resumed:
            stack.enter_context(folder.locked())
        log.keep_in(folder.path)
        redacted(stored, job.redactor).write(folder)
        worker = Worker(host, judge, folder, job.redactor, cancel, plan.suite.name)
        ledger = Ledger(plan, folder, redo_errors=bool(resumed and resumed.redo_errors))
        heading = _heading(stored, plan, worker, warnings, resumed.earlier if resumed else None)
        jobs = min(filter(None, (request.jobs, host.max_jobs)), default=None)
        throttle = Throttle(jobs, host.room, ahead=plan.host.prepares_ahead)
        budget = Budget(request.max_cost, spent=sum(result.spent_usd for result in ledger.all()))
        _log.info("Set-up: %s. Room for %d trials; --jobs %s", host.setup, host.room, jobs)
        if to_run := len(ledger) - len(ledger.already_done):
            notice(briefing(plan, heading().setup, to_run))

        with audience.watching(cases, cancel) as progress, folder.being_written():
            books = Books(plan, heading, ledger, folder, job.redactor, progress)
            books.open()
            scheduler = Scheduler(
                ledger, worker, throttle, turns, budget, progress.trial_started, books.enter
            )
            stop = scheduler.run()
            if judge and request.pairwise and not stop:
                notice("The judge is comparing the arms' outputs.")
                stage = PairwiseStage(judge, folder, job.redactor, cancel, request.max_cost)
                compared, stop = stage.run(cases, heading().arms, ledger.all())
                ledger.update(compared)
            result = books.write(stop)
            _log.info("Ended with exit code %d: %s", result.exit_code, result.summary)
            stack.close()  # In here, a second Ctrl-C cannot break off the clean-up.
    return result


def _heading(
    stored: StoredPlan, plan: Plan, worker: Worker, warnings: list[str], earlier: RunResult | None
) -> Callable[[], RunResult]:
    """A function, since the host learns of itself, and warnings come in, as trials run."""
    started_at = earlier.started_at if earlier else now()
    began = time.monotonic() - (earlier.duration_s if earlier else 0)
    evalrun_version = version("evalrun-skills")
    details = {"skill_digest": stored.skill_digest[:12]} if plan.arms[0].sources else {}
    details |= {"judge_model": worker.judge.model.name} if worker.judge else {}
    skills = skill_inventory(plan)
    still_true = _warnings_of_trials(earlier) if earlier else []

    def heading() -> RunResult:
        setup = worker.host.setup
        return RunResult(
            run_id=worker.folder.path.name,
            run_dir=str(worker.folder.path),
            isolation=setup.isolation,
            suite=plan.suite.name,
            evalrun_version=evalrun_version,
            started_at=started_at,
            duration_s=round(time.monotonic() - began, 3),
            setup=setup.replace(
                claude_version=setup.claude_version or (earlier and earlier.setup.claude_version),
                scripted_model=plan.request.scripted_model,
                details=setup.details | details,
            ),
            arms=tuple(arm.info() for arm in plan.arms),
            gates=plan.request.gates,
            adaptive=plan.request.adaptive,
            skills=skills,
            warnings=tuple(dict.fromkeys([*still_true, *warnings])),
        )

    return heading


def _warnings_of_trials(earlier: RunResult) -> list[str]:
    """Those of a run's warnings that its trials gave rise to, and that resuming will not repeat."""
    noted = {text for case in earlier.cases for trial in case.trials for text in trial.warnings}
    return [text for text in earlier.warnings if text in noted]
