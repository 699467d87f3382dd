"""A run, from its plan to its results."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from typing import Protocol

from runner.access.redaction import Redactor
from runner.engine.budget import Budget
from runner.engine.ledger import Ledger
from runner.engine.models import open_model
from runner.engine.plan import Plan
from runner.engine.request import Request
from runner.engine.schedule import Scheduler
from runner.engine.stored_plan import StoredPlan
from runner.engine.throttle import Throttle
from runner.engine.worker import Worker, redacted
from runner.errors import CredentialError
from runner.grading.judge import Judge
from runner.grading.summary import summarise, summarise_case
from runner.hosts.base import Cancel, Host, HostOptions, Job
from runner.hosts.features import refuse_unsupported
from runner.results.run import CaseResult, RunResult, Stop
from runner.results.trial import TrialResult
from runner.store.run_folder import RunFolder, runs_dir
from runner.suite import checks
from runner.suite.model import Case
from runner.trace import now
from runner.trial import Trial


class Progress(Protocol):
    def planned(self, total_trials: int) -> None: ...

    def trial_started(self, trial: Trial) -> None: ...

    def trial_finished(self, result: TrialResult) -> None: ...

    def case_finished(self, case: CaseResult) -> None: ...


class Audience(Protocol):
    """Whoever is watching the run."""

    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def watching(self, cases: Sequence[Case], cancel: Cancel) -> AbstractContextManager[Progress]:
        """For as long as trials run. Setting `cancel` ends the run in good order."""


@dataclass(frozen=True)
class Resumed:
    """A run to go on with, whose lock the caller holds."""

    folder: RunFolder
    earlier: RunResult
    redo_errors: bool = False


def make_job(plan: Plan, notice: Callable[[str], None], warn: Callable[[str], None]) -> Job:
    out = runs_dir(plan.request.out).resolve()
    job = Job(plan.suite, plan.arms, plan.project, out, Redactor(), notice, warn)
    refuse_unsupported(plan.host, job)
    return job


def run(plan: Plan, audience: Audience, resumed: Resumed | None = None) -> RunResult:
    warnings: list[str] = []

    def warn(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            audience.warn(text)

    job, cancel = make_job(plan, audience.notice, warn), Cancel()
    for warning in plan.warnings:
        warn(warning)
    with ExitStack() as stack:
        host = stack.enter_context(plan.host.open(job))
        judge = stack.enter_context(
            open_judge(plan.request, plan.host, plan.suite.cases, cancel, warn)
        )
        folder = resumed.folder if resumed else RunFolder.create(plan.request.out)
        if not resumed:
            stack.enter_context(folder.locked())
        redacted(StoredPlan.of(plan), job.redactor).write(folder)
        ledger = Ledger(plan, folder, redo_errors=bool(resumed and resumed.redo_errors))
        books = _Books(plan, host, folder, ledger, job.redactor, warnings, resumed)
        books.write(_UNFINISHED)
        with audience.watching(plan.suite.cases, cancel) as progress:
            stop = _schedule(
                plan, Worker(host, judge, folder, job.redactor, cancel), books, progress
            )
            result = books.write(stop)
            stack.close()  # Still inside, so that a second Ctrl-C cannot break off the clean-up.
    return result


@contextmanager
def open_judge(
    request: Request,
    host: HostOptions,
    cases: Sequence[Case],
    cancel: Cancel,
    warn: Callable[[str], None],
) -> Iterator[Judge | None]:
    needed = any(isinstance(check, checks.Judge) for case in cases for check in case.checks)
    with ExitStack() as stack:
        judge = None
        if needed and request.judge:
            try:
                reach = host.model_dump(include={"claude", "cloud"})
                model = stack.enter_context(open_model(request.judge_model, cancel, **reach))
                judge = Judge(model, request.judge_votes)
            except CredentialError as error:
                warn(f"Prose expectations stay ungraded, as there is no judge. {error}")
        yield judge


# What results.json says until the run has ended, and so what it says of a run that was killed.
_UNFINISHED = Stop(reason="interrupted", message="The run has not finished.")


class _Books:
    """Keeps results.json up to date as trials finish."""

    def __init__(
        self,
        plan: Plan,
        host: Host,
        folder: RunFolder,
        ledger: Ledger,
        redactor: Redactor,
        warnings: list[str],
        resumed: Resumed | None,
    ) -> None:
        self._plan = plan
        self._host = host
        self._folder = folder
        self.ledger = ledger
        self._redactor = redactor
        self._warnings = warnings
        self._earlier = resumed.earlier if resumed else None
        self._started_at = resumed.earlier.started_at if resumed else now()
        self._began = time.monotonic() - (resumed.earlier.duration_s if resumed else 0)
        self._next_write = 0.0

    def write(self, stop: Stop | None) -> RunResult:
        plan, began_writing = self._plan, time.monotonic()
        setup = self._host.setup.replace(scripted_model=plan.request.scripted_model)
        if self._earlier and setup.claude_version is None:
            setup = setup.replace(claude_version=self._earlier.setup.claude_version)
        heading = RunResult(
            run_id=self._folder.path.name,
            run_dir=str(self._folder.path),
            isolation=setup.isolation,
            suite=plan.suite.name,
            evalrun_version=version("evalrun-skills"),
            started_at=self._started_at,
            duration_s=round(began_writing - self._began, 3),
            setup=setup,
            arms=tuple(arm.info() for arm in plan.arms),
            gates=plan.request.gates,
            stopped=stop,
            warnings=tuple(self._warnings),
        )
        result = redacted(summarise(heading, plan.suite.cases, self.ledger.all()), self._redactor)
        self._folder.write_results(result)
        # However large the run, this takes at most a fiftieth of its time.
        self._next_write = time.monotonic() + 50 * (time.monotonic() - began_writing)
        return result

    def checkpoint(self) -> None:
        if time.monotonic() >= self._next_write:
            self.write(_UNFINISHED)


def _schedule(plan: Plan, worker: Worker, books: _Books, progress: Progress) -> Stop | None:
    request, host, ledger = plan.request, worker.host, books.ledger
    arms = tuple(arm.info() for arm in plan.arms)

    def report_if_finished(case: Case) -> None:
        if ledger.is_finished(case.id):
            progress.case_finished(
                summarise_case(case, ledger.of_case(case.id), arms, request.gates)
            )

    def on_finish(trial: Trial, result: TrialResult) -> None:
        progress.planned(len(ledger))
        progress.trial_finished(result)
        report_if_finished(trial.case)
        books.checkpoint()

    progress.planned(len(ledger))
    for result in ledger.already_done:
        progress.trial_finished(result)
    for case in plan.suite.cases:
        report_if_finished(case)
    jobs = min(filter(None, (request.jobs, host.max_jobs)), default=None)
    budget = Budget(request.max_cost, spent=sum(result.spent_usd for result in ledger.all()))
    throttle = Throttle(jobs, host.room)
    return Scheduler(ledger, worker, throttle, budget, progress.trial_started, on_finish).run()
