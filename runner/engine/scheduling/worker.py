"""Runs one attempt at a trial on the host, grades it and writes its folder."""

import logging
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from runner.auth.redaction import Redactor
from runner.engine.scheduling.reuse import CheckKeys, ReusableTrial, ReusePool
from runner.errors import EvalrunError, TrialError
from runner.grading.grade import grade, instead
from runner.grading.judge import ModelJudge
from runner.hosts.base import CancelToken, Host, StagingHost
from runner.questions import questions_of
from runner.record import Record
from runner.results.trial import Grade, Status, TrialResult
from runner.store.files import copy_plain_files
from runner.store.run_folder import RunFolder
from runner.store.trial_folder import trial_dir
from runner.store.workspace import stored_attempt
from runner.suite.model import Case, Kind
from runner.text import one_line
from runner.trace import AgentQuestion, Failure, Trace, now
from runner.trial import Attempt, Trial

_log = logging.getLogger(__name__)
AnyRecord = TypeVar("AnyRecord", bound=Record)


def redacted(record: AnyRecord, redactor: Redactor) -> AnyRecord:
    dumped = record.model_dump_json().encode()
    clean = redactor.data(dumped)
    return record if clean == dumped else record.model_validate_json(clean)


@dataclass(frozen=True)
class AttemptOutcome:
    result: TrialResult
    cost_usd: float | None
    """Of this attempt alone, judge included. None where the model was used at an unknown cost."""
    throttled: bool = False
    retry_after_s: float | None = None
    lasting_fault: Failure | None = None
    """A failure that every other trial would hit too."""


@dataclass(frozen=True)
class Worker:
    host: Host
    judge: ModelJudge | None
    folder: RunFolder
    redactor: Redactor
    cancel: CancelToken
    suite_name: str
    check_keys: CheckKeys
    pool: ReusePool | None = None

    def input_key(self, trial: Trial) -> str | None:
        if trial.case.fault or not isinstance(self.host, StagingHost):
            return None
        return self.host.input_key(trial.replace(budget_usd=None))

    def run(self, trial: Trial, earlier: TrialResult | None) -> AttemptOutcome:
        """Run, grade and store one attempt. `earlier` is the failed attempt that it retries."""
        folder = self.folder.trial(trial_dir(trial))
        folder.clear()
        started_at = now()  # Before the key, which takes longer for some trials than for others.
        key = self.input_key(trial)
        stored = self.pool.take(trial, key) if self.pool and not earlier else None
        if stored and (outcome := self._reuse(trial, stored)):
            return outcome
        _log.debug("%s %s", trial_dir(trial), "starts again" if earlier else "starts")
        began = time.monotonic()
        try:
            attempt, graded, duration = self._attempt(trial, began)
            if not graded.status.measured:
                self.cancel.raise_if_cancelled()  # Its fault is most likely that it was stopped.
        except BaseException:
            if earlier is None:
                shutil.rmtree(folder.path, ignore_errors=True)
            raise
        trace, graded = redacted(attempt.trace, self.redactor), self._storable(trial, graded)
        result = with_grade(result_of(trial, trace), trial, trace, graded)
        result = result.replace(started_at=started_at, duration_s=round(duration, 3))
        if key == self.input_key(trial):  # Otherwise a file was edited while it ran.
            result = result.replace(input_key=key)
        result = _with_retry_history(earlier, result) if earlier else result
        _log_result(result)
        folder.write_attempt(replace(attempt, trace=trace), result.duration_s)
        prompt = self.redactor.text(trial.case.prompt)
        folder.write_result(result, graded, prompt, trace, self.suite_name)
        cost = trace.cost_usd if trace.usage else trace.cost_usd or 0
        others = (graded.judge_cost_usd or 0) + (trace.user_cost_usd or 0)
        return AttemptOutcome(
            result,
            cost_usd=None if cost is None else cost + others,
            throttled=trace.throttled > 0,
            retry_after_s=trace.failure.retry_after_s if trace.failure else None,
            lasting_fault=_lasting_fault(trace, graded),
        )

    def _storable(self, trial: Trial, graded: Grade) -> Grade:
        return redacted(self.check_keys.attach(trial, graded), self.redactor)

    def _reuse(self, trial: Trial, stored: ReusableTrial) -> AttemptOutcome | None:
        """Take over a stored trial, and grade it by today's checks. None if it has to run again."""
        folder, was = self.folder.trial(trial_dir(trial)), stored.result
        known = self.check_keys.still_valid(trial, was.checks)
        try:
            attempt = stored_attempt(stored.folder)
            graded = grade(trial, attempt, None, known)
        except EvalrunError as error:
            _log.warning("%s cannot be reused: %s", stored.folder.path, error)
            return None
        if graded.status is Status.ERROR or any(it.status is Status.ERROR for it in graded.checks):
            return None  # Such as a new `command` check, which needs the live workspace.
        needs_judge = any(it.status is Status.UNGRADED for it in graded.checks)
        graded = grade(trial, attempt, self.judge, known) if needs_judge else graded
        graded, trace = self._storable(trial, graded), attempt.trace
        is_as_judged = len(known) == len(was.checks) == len(graded.checks)
        saved = (was.cost_usd, trace.user_cost_usd, None if needs_judge else was.judge_cost_usd)
        result = with_grade(result_of(trial, trace), trial, trace, graded).replace(
            started_at=was.started_at,
            duration_s=was.duration_s,
            input_key=was.input_key,
            preferences=was.preferences if is_as_judged else (),
            user_cost_usd=None,
            reused=True,
            reused_from=stored.run_id,
            saved_usd=was.saved_usd or sum(filter(None, saved)),
        )
        # result.json marks a trial as finished, so the stored one must not arrive before ours.
        copy_plain_files(stored.folder.path, folder.path, but="result.json")
        prompt = self.redactor.text(trial.case.prompt)
        folder.write_result(result, graded, prompt, trace, self.suite_name)
        fault = _lasting_fault(trace, graded)
        return AttemptOutcome(result, graded.judge_cost_usd or 0, lasting_fault=fault)

    def _attempt(self, trial: Trial, began: float) -> tuple[Attempt, Grade, float]:
        path = self.folder.trial(trial_dir(trial)).path
        attempt, graded = Attempt(Trace(), path), None
        try:
            if fault := trial.case.fault:
                raise TrialError(fault.kind, fault.message)
            with self.host.attempt(trial, path, self.cancel) as attempt:
                duration = attempt.duration_s or time.monotonic() - began
                graded = grade(trial, attempt, self.judge)
        except TrialError as error:
            if graded is None:
                duration, failure = time.monotonic() - began, Failure.of(error)
                graded = Grade(status=Status.ERROR, failure=failure)
                if not attempt.trace.events:
                    attempt = Attempt(attempt.trace.replace(failure=failure), path)
        assert graded
        return attempt, graded, duration


def _log_result(result: TrialResult) -> None:
    figures = result.model_dump(include={"duration_s", "turns", "model", "cost_usd"})
    _log.info("%s %s: %s", result.dir, result.status, figures)
    if result.failure_kind:
        _log.warning("%s %s: %s", result.dir, result.failure_kind, result.error or "graded anyway")


def result_of(trial: Trial, trace: Trace | None = None) -> TrialResult:
    """Build an ungraded result from the trace, or a skipped placeholder if there is no trace."""
    result = TrialResult(
        case_id=trial.case.id,
        arm=trial.arm.name,
        index=trial.index,
        dir=trial_dir(trial),
        status=Status.SKIPPED,
    )
    if trace is None:
        return result
    copied = ("refused_hosts", "turns", "usage", "cost_usd", "model", "session_id", "source")
    return result.replace(
        skills_fired=tuple(trace.skills_fired),
        skill_files_used=trace.skill_files_used,
        denied_tools=tuple(dict.fromkeys(denial.tool for denial in trace.denials)),
        **{name: getattr(trace, name) for name in (*copied, "confidence", "termination")},
        user_cost_usd=trace.user_cost_usd,
        questions=() if trial.case.kind is Kind.TRIGGER else tuple(questions_of(trace)),
    )


def with_grade(result: TrialResult, trial: Trial, trace: Trace, graded: Grade) -> TrialResult:
    failure = trace.failure if not trace.measured else graded.failure or trace.failure
    is_error = failure is not None and graded.status is Status.ERROR
    missed = trial.case.kind is Kind.TRIGGER and graded.fired is False
    return result.replace(
        status=graded.status,
        score=graded.score,
        fired=graded.fired,
        checks=graded.checks,
        judge_cost_usd=graded.judge_cost_usd,
        failure_kind=failure and failure.kind,
        error=failure.message if failure and is_error else None,
        # Only the agent's own faults: a second try for the judge's sake would be paid for twice.
        retryable=is_error and not trace.measured and bool(failure and failure.transient),
        lasting_fault=_lasting_fault(trace, graded) is not None,
        instead=instead(trace) if missed else None,
        warnings=(
            *(note.message for note in trace.warnings),
            *_unanswered(result.questions, trial.case, graded.status),
            *graded.notes,
        ),
    )


def _unanswered(questions: Sequence[AgentQuestion], case: Case, status: Status) -> list[str]:
    """Warn of questions that got no reply, but not of a closing offer after a job well done."""
    fix = "Add it to `answers`." if case.is_interactive else "Give the case `answers` or a `user`."
    return [
        f"Nothing answered the question “{one_line(question.text)}”. {fix}"
        for question in questions
        if question.reply is None
        and (question.how != "message" or case.answers or status is not Status.PASSED)
    ][:10]


def _lasting_fault(trace: Trace, graded: Grade) -> Failure | None:
    return next((each for each in (trace.failure, graded.failure) if each and each.stops_run), None)


def _with_retry_history(earlier: TrialResult, result: TrialResult) -> TrialResult:
    """Add the earlier attempts' failures and cost to the result."""
    assert earlier.failure_kind
    failure = Failure(kind=earlier.failure_kind, message=earlier.error or "")
    return result.replace(
        retried=(*earlier.retried, failure), retried_cost_usd=earlier.spent_usd or None
    )
