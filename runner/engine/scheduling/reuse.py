"""`--reuse`: finds stored trials whose inputs are unchanged, and verdicts that still hold."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from runner.engine.planning.request import RunRequest
from runner.engine.planning.stored_plan import Digester
from runner.errors import EvalrunError
from runner.results.run import Setup
from runner.results.trial import Grade, Status, TrialResult, Verdict
from runner.store.locate import list_runs
from runner.store.run_folder import RunFolder, runs_dir
from runner.store.trial_folder import TrialFolder, trial_dir
from runner.suite import checks
from runner.suite.model import Kind
from runner.trace import now
from runner.trial import Trial

_REUSABLE = (Status.PASSED, Status.FAILED, Status.UNGRADED)
"""A failure is reused too, so that running again cannot fish for a pass."""


@dataclass(frozen=True)
class ReusableTrial:
    folder: TrialFolder
    result: TrialResult
    run_id: str
    """Of the run in which it really ran."""
    setup: Setup


class ReusePool:
    """The stored trials that a run may take over. Each is given out once, whatever its verdict."""

    def __init__(
        self, request: RunRequest, own: RunFolder | None, warn: Callable[[str], None]
    ) -> None:
        """`own` is the folder of a run that is being resumed."""
        self._lock = threading.Lock()
        self._by_key: dict[str | None, list[ReusableTrial]] = {}
        self._reserved: dict[str, ReusableTrial] = {}
        self.setups: list[Setup] = []
        """Of the runs that trials have been taken from."""
        seen = {it.result.identity for it in _trials_in(own, warn)} if own else set()
        oldest = now() - timedelta(days=min(request.reuse_max_age, 36_500))
        runs = list_runs(request.out) if runs_dir(request.out).is_dir() else []
        for run in runs:
            for stored in _trials_in(run, warn):
                result = stored.result
                if result.identity and result.identity[1] >= oldest and result.identity not in seen:
                    seen.add(result.identity)
                    self._by_key.setdefault(result.input_key, []).append(stored)

    def reserve(self, trials: Sequence[Trial], key_of: Callable[[Trial], str | None]) -> int:
        """Pair planned trials with stored ones, those in the same place first. Returns how many."""
        keys = {trial_dir(trial): key_of(trial) for trial in trials if not trial.case.fault}
        for same_place_only in (True, False):
            for place, key in keys.items():
                stored = self._by_key.get(key, []) if place not in self._reserved else []
                fitting = (it for it in stored if it.result.dir == place or not same_place_only)
                if found := next(fitting, None):
                    stored.remove(found)
                    self._reserved[place] = found
        return len(self._reserved)

    def take(self, trial: Trial, key: str | None) -> ReusableTrial | None:
        with self._lock:
            found = self._reserved.pop(trial_dir(trial), None)
            if found is None and (spare := self._by_key.get(key)):  # --adaptive adds trials.
                found = spare.pop(0)
            if found is None or found.result.input_key != key:
                return None
            self.setups += [found.setup] * (found.setup not in self.setups)
            return found


def _trials_in(run: RunFolder, warn: Callable[[str], None]) -> Iterator[ReusableTrial]:
    try:
        results = run.read_results()
        for result in (trial for case in results.cases for trial in case.trials):
            if result.status in _REUSABLE:
                origin = result.reused_from or results.run_id
                yield ReusableTrial(run.trial(result.dir), result, origin, results.setup)
    except EvalrunError as error:
        if run.results_file.exists():
            warn(f"Nothing is reused from {run.path.name}. {error.message}")


class CheckKeys:
    """Digests of checks, by which a stored verdict is known to answer the same check."""

    def __init__(self, request: RunRequest, judge: str | None) -> None:
        self._digest = Digester((), first_release=False)
        self._judge = judge, request.judge_provider, request.judge_votes, request.judge_context

    def of(self, trial: Trial) -> list[str]:
        case = trial.case
        if case.kind is Kind.TRIGGER:
            return []
        presentation = {"name": None, "weight": 1.0, "gate": False, "skill_arm_only": False}
        return [
            self._digest(
                (
                    check.replace(**presentation),
                    (trial.subject, trial.arm.tested) if check.type == "skill_fired" else None,
                    case.expected_output if check.type in ("judge", "command") else None,
                    self._judge if isinstance(check, checks.Judge) else None,
                )
            )[:16]
            for check in case.checks
        ]

    def attach(self, trial: Trial, graded: Grade) -> Grade:
        if not (keys := self.of(trial)) or not graded.checks:
            return graded
        keyed = (it.replace(key=key) for it, key in zip(graded.checks, keys, strict=True))
        return graded.replace(checks=tuple(keyed))

    def still_valid(self, trial: Trial, stored: Iterable[Verdict]) -> dict[int, Verdict]:
        """The stored verdicts that answer the trial's checks, by each check's place."""
        by_key = {verdict.key: verdict for verdict in stored if verdict.status.measured}
        return {number: by_key[key] for number, key in enumerate(self.of(trial)) if key in by_key}
