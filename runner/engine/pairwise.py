"""`--pairwise`: once the trials have run, has the judge compare them in pairs across the arms."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from runner.auth.redaction import Redactor
from runner.engine.scheduling.worker import redacted
from runner.errors import Cancelled, EvalrunError, FailureKind, TrialError
from runner.grading.analysis.arm_statistics import counterparts
from runner.grading.analysis.judge_preferences import preference_for, side_by_side
from runner.grading.judge import ModelJudge
from runner.grading.judge.pairwise import compare
from runner.hosts.base import CancelToken
from runner.results.run import ArmInfo, Stop
from runner.results.trial import Preference, Status, TrialResult
from runner.store.files import write_record
from runner.store.run_folder import RunFolder
from runner.suite.model import Case, Kind
from runner.trial import Attempt, Trial

_CONCURRENCY = 4
_TICK_S = 0.1


@dataclass(frozen=True)
class _Pair:
    case: Case
    trial: TrialResult
    other: TrialResult


_Outcomes = SimpleQueue[tuple[_Pair, Preference | Exception]]


@dataclass
class PairwiseStage:
    """Has the judge compare pairs. Each verdict is stored at once, so a stopped run keeps it."""

    judge: ModelJudge
    folder: RunFolder
    redactor: Redactor
    cancel: CancelToken
    max_cost: float | None = None

    def run(
        self, cases: Sequence[Case], arms: Sequence[ArmInfo], trials: Sequence[TrialResult]
    ) -> tuple[list[TrialResult], Stop | None]:
        """Return the trials with their preferences, and the reason if it stopped early."""
        results = {trial.dir: trial for trial in trials}
        waiting = list(_pairs_to_judge(cases, arms, trials))[::-1]
        ended: _Outcomes = SimpleQueue()
        running, stop = 0, None
        while (running or (waiting and not stop)) and not self.cancel.is_set():
            if waiting and not stop and running < _CONCURRENCY:
                if not (stop := self._out_of_money(results)):
                    running += 1
                    work = threading.Thread(target=self._work, args=(waiting.pop(), ended))
                    work.daemon = True  # So that Ctrl-C need not wait for the judge's reply.
                    work.start()
                continue
            with suppress(Empty):
                pair, found = ended.get(timeout=_TICK_S)
                running -= 1
                if isinstance(found, Preference):
                    results[pair.trial.dir] = self._store(results[pair.trial.dir], found)
                else:
                    stop = stop or _stop_for(found)
        if running or (waiting and not stop):
            stop = _stop_for(Cancelled())
        return list(results.values()), stop

    def _out_of_money(self, results: dict[str, TrialResult]) -> Stop | None:
        if self.max_cost is None or sum(it.spent_usd for it in results.values()) < self.max_cost:
            return None
        message = f"--max-cost ${self.max_cost:g} was used up before every pair was compared."
        return Stop(reason="cost_limit", message=message)

    def _work(self, pair: _Pair, ended: _Outcomes) -> None:
        try:
            ended.put((pair, self._preference(pair)))
        except Exception as error:
            ended.put((pair, error))

    def _preference(self, pair: _Pair) -> Preference:
        asker = self.judge.asker()
        found = Preference(
            against=pair.other.arm, against_started_at=pair.other.started_at, outcome="error"
        )
        try:
            attempts = map(self._attempt, (pair.trial, pair.other))
            orders, reason = compare(asker, Trial(case=pair.case), *attempts)
        except TrialError as error:
            if error.lasting:
                raise
            return found.replace(reason=str(error), cost_usd=asker.cost_usd)
        # A judge leans towards one place, so a win or a loss must hold in both orders.
        outcome = orders[0] if len(set(orders)) == 1 else "tie"
        return found.replace(outcome=outcome, orders=orders, reason=reason, cost_usd=asker.cost_usd)

    def _attempt(self, result: TrialResult) -> Attempt:
        folder = self.folder.trial(result.dir)
        return Attempt(folder.read_trace(), folder.path, folder.read_metrics().artifacts)

    def _store(self, result: TrialResult, found: Preference) -> TrialResult:
        others = (it for it in result.preferences if it.against != found.against)
        costs = [cost for cost in (result.judge_cost_usd, found.cost_usd) if cost is not None]
        result = result.replace(
            preferences=(*others, redacted(found, self.redactor)),
            judge_cost_usd=sum(costs) if costs else None,
        )
        write_record(self.folder.trial(result.dir).path / "result.json", result)
        return result


def _pairs_to_judge(
    cases: Sequence[Case], arms: Sequence[ArmInfo], trials: Sequence[TrialResult]
) -> Iterator[_Pair]:
    """Yield the pairs in which both trials have output and the judge has not yet decided."""
    by_case: dict[str, list[TrialResult]] = {case.id: [] for case in cases}
    for trial in trials:
        if trial.status is not Status.ERROR or trial.checks:
            by_case[trial.case_id].append(trial)
    compared = [(a.name, b.name) for a in arms if not a.reference for b in counterparts(a, arms)]
    for case in cases:
        for names in compared if case.kind is not Kind.TRIGGER else ():
            for trial, other in side_by_side(by_case[case.id], *names):
                known = preference_for(trial, other)
                if known is None or known.outcome == "error":
                    yield _Pair(case, trial, other)


def _stop_for(error: Exception) -> Stop:
    match error:
        case Cancelled():
            return Stop(reason="interrupted", message="The run was interrupted.")
        case TrialError(kind=FailureKind.AUTH_FAILED):
            return Stop(reason="auth_failed", message=str(error))
        case TrialError(kind=FailureKind.USAGE_LIMIT):
            return Stop(reason="usage_limit", message=str(error))
        case EvalrunError() | OSError():
            return Stop(reason="unavailable", message=f"A pair was not compared: {error}")
    raise error
