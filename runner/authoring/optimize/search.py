"""The rounds of measuring and rewriting, and the one test at their end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from runner.authoring.optimize.decision import Decision, decide
from runner.authoring.optimize.outcome import Round, Split
from runner.authoring.optimize.rewriter import Rewriter, went_wrong
from runner.engine.planning.request import RunRequest
from runner.errors import Cancelled, EvalrunError, TrialError
from runner.grading.analysis.paired import paired_readings
from runner.results.analysis import Difference
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult
from runner.text import counted

Measure = Callable[[RunRequest], RunResult]

MARGIN = 1.25
"""What is kept back for the test, over what it should cost."""


class OutOfMoney(EvalrunError):
    def __init__(self, ceiling: float | None) -> None:
        super().__init__(f"--max-cost ${ceiling:g} is used up.", fix="Raise it, or lower --runs.")


@dataclass
class Search:
    """Its methods raise Cancelled on an interrupt, and EvalrunError for what is not measured."""

    request: RunRequest
    split: Split
    rewriter: Rewriter
    measure: Measure
    notice: Callable[[str], None]
    rounds: list[Round] = field(default_factory=list)
    runs: list[RunResult] = field(default_factory=list)

    @property
    def rewriter_cost(self) -> float:
        return sum(filter(None, self.rewriter.costs))

    @property
    def cost(self) -> float:
        return self.rewriter_cost + sum(run.summary.cost_usd or 0 for run in self.runs)

    @property
    def winner(self) -> Round | None:
        """The train score only breaks ties. After that the earliest wins, the original first."""

        def merit(tried: Round) -> tuple[float, float]:
            return round(tried.validation_score, 9), round(tried.train_score, 9)

        best = max(self.rounds, key=merit, default=None)
        return best if best and best.number else None

    def explore(self, most_rounds: int) -> str:
        """Returns why it ended."""
        failures = self._try(self.rewriter.skill.description, reserve=0)
        per_query = self.cost / (len(self.split.train) + len(self.split.validation))
        for_a_round, for_the_test = self.cost, 2 * len(self.split.test) * per_query * MARGIN
        too_dear = "Another round and the test would not both fit in --max-cost."
        while failures and len(self.rounds) <= most_rounds:
            before, left = self.cost, self._left(for_the_test)
            if left is not None and left < for_a_round:
                if len(self.rounds) == 1:
                    raise EvalrunError(
                        "--max-cost leaves too little for a rewrite and its test.",
                        fix=f"Allow ${before + for_a_round + for_the_test:.2f} or more.",
                    )
                return too_dear
            try:
                failures = self._try(self._rewritten(), reserve=for_the_test)
            except OutOfMoney:
                if len(self.rounds) == 1:
                    raise
                return too_dear
            for_a_round = max(for_a_round, self.cost - before)
        if failures:
            return f"It stopped after {counted(most_rounds, 'rewrite')}, as --rounds allows."
        return "No train query went wrong, so the rewriter had nothing more to learn from."

    def test(self, winner: Round) -> tuple[Difference, Decision]:
        """In one run, so that the two descriptions take turns."""
        self.notice(f"Testing round {winner.number} against the original.")
        against = str(self.request.skill)
        run = self._run(self.split.test, 0, description=winner.description, against=against)
        (comparison,) = run.analysis.comparisons
        score = next(found for found in comparison.differences if found.metric == "score")
        trials = (
            (_in_arm(case, comparison.against), _in_arm(case, comparison.arm)) for case in run.cases
        )
        return score, decide(paired_readings("score", trials))

    def _rewritten(self) -> str:
        self.notice(f"Asking {self.rewriter.model.name} for rewrite {len(self.rounds)}.")
        try:
            return self.rewriter.propose()
        except TrialError as error:
            raise EvalrunError(f"The rewriter failed: {error.message}", fix=error.fix) from error

    def _try(self, description: str, reserve: float) -> int:
        """Returns how many train queries went wrong."""
        number, split = len(self.rounds), self.split
        self.notice(f"Round {number}{'' if number else ', the original'}: {description}")
        ids = (*split.train, *split.validation)
        run = self._run(ids, reserve, description=description if number else None)
        cases = {case.id: case for case in run.cases}
        train, validation = (
            fmean(cases[name].pass_rate or 0 for name in part)
            for part in (split.train, split.validation)
        )
        self.rounds.append(
            Round(
                number=number,
                description=description,
                train_score=train,
                validation_score=validation,
                run_dir=run.run_dir,
            )
        )
        seen = [cases[name] for name in split.train]
        self.rewriter.learn(description, seen)
        return sum(map(went_wrong, seen))

    def _left(self, reserve: float) -> float | None:
        ceiling = self.request.max_cost
        return None if ceiling is None else ceiling - self.cost - reserve

    def _run(self, ids: Sequence[str], reserve: float, **changes: str | None) -> RunResult:
        left = self._left(reserve)
        if left is not None and left <= 0:
            raise OutOfMoney(self.request.max_cost)
        run = self.measure(self.request.replace(cases=tuple(ids), max_cost=left, **changes))
        self.runs.append(run)
        if run.stopped and run.stopped.reason == "interrupted":
            raise Cancelled
        if run.stopped and run.stopped.reason == "cost_limit":
            raise OutOfMoney(self.request.max_cost)
        if run.stopped:
            raise EvalrunError(run.stopped.message)
        _require_every_query(run)
        return run


def _in_arm(case: CaseResult, arm: str) -> list[TrialResult]:
    return [trial for trial in case.trials if trial.arm == arm]


def _require_every_query(run: RunResult) -> None:
    """Scores over different queries could not be compared."""
    for case in run.cases:
        if not all(arm.measured for arm in case.analysis.arms):
            causes = (trial.error for trial in case.trials if trial.status is Status.ERROR)
            raise EvalrunError(
                f"No run of the query {case.id} could be measured. {next(causes, None) or ''}"
            )
