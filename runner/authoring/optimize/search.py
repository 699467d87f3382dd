"""The rounds of measuring and rewriting, and the one test at their end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from runner.authoring.optimize.outcome import Decision, Round, Split
from runner.authoring.optimize.rewriter import Rewriter, has_failure
from runner.engine.planning.request import RunRequest
from runner.errors import Cancelled, EvalrunError, TrialError
from runner.grading.analysis.paired_differences import paired_readings
from runner.results.analysis import Difference
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult
from runner.stats.paired import PairWithErrors, measured_pairs, rules_out_loss
from runner.stats.samples import reaches
from runner.text import counted

Measure = Callable[[RunRequest], RunResult]

MAX_LOSS = 0.1
"""The share of the original's score that a rewrite must be shown not to have lost."""
RISK = 0.1
"""How often a rewrite that has lost that much may still be accepted."""
TEST_COST_MARGIN = 1.25
"""The budget reserved for the final test, as a multiple of its estimated cost."""


class BudgetExhausted(EvalrunError):
    def __init__(self, ceiling: float | None) -> None:
        super().__init__(f"--max-cost ${ceiling:g} is used up.", fix="Raise it, or lower --runs.")


@dataclass
class Search:
    """Searches for a better description. Raises Cancelled, or EvalrunError if a run fails."""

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
        """The best rewrite by validation score, then train score, then age. None if none gains."""

        def merit(tried: Round) -> tuple[float, float]:
            return round(tried.validation_score, 9), round(tried.train_score, 9)

        best = max(self.rounds, key=merit, default=None)
        return best if best and best.number else None

    def explore(self, max_rounds: int) -> str:
        """Measure the original and up to `max_rounds` rewrites. Return why the search ended."""
        failures = self._try(self.rewriter.skill.description, reserve=0)
        per_query = self.cost / (len(self.split.train) + len(self.split.validation))
        round_cost, test_cost = self.cost, 2 * len(self.split.test) * per_query * TEST_COST_MARGIN
        over_budget = "Another round and the test would not both fit in --max-cost."
        while failures and len(self.rounds) <= max_rounds:
            before, left = self.cost, self._remaining_budget(test_cost)
            if left is not None and left < round_cost:
                if len(self.rounds) == 1:
                    raise EvalrunError(
                        "--max-cost leaves too little for a rewrite and its test.",
                        fix=f"Allow ${before + round_cost + test_cost:.2f} or more.",
                    )
                return over_budget
            try:
                failures = self._try(self._rewritten(), reserve=test_cost)
            except BudgetExhausted:
                if len(self.rounds) == 1:
                    raise
                return over_budget
            round_cost = max(round_cost, self.cost - before)
        if failures:
            return f"It stopped after {counted(max_rounds, 'rewrite')}, as --rounds allows."
        return "No train query went wrong, so the rewriter had nothing more to learn from."

    def test(self, winner: Round) -> tuple[Difference, Decision]:
        """Compare the winner with the original on the test queries, interleaved in one run."""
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
        """Measure a description as a new round. Return how many train queries failed."""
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
        return sum(map(has_failure, seen))

    def _remaining_budget(self, reserve: float) -> float | None:
        ceiling = self.request.max_cost
        return None if ceiling is None else ceiling - self.cost - reserve

    def _run(self, ids: Sequence[str], reserve: float, **changes: str | None) -> RunResult:
        left = self._remaining_budget(reserve)
        if left is not None and left <= 0:
            raise BudgetExhausted(self.request.max_cost)
        run = self.measure(self.request.replace(cases=tuple(ids), max_cost=left, **changes))
        self.runs.append(run)
        if run.stopped and run.stopped.reason == "interrupted":
            raise Cancelled
        if run.stopped and run.stopped.reason == "cost_limit":
            raise BudgetExhausted(self.request.max_cost)
        if run.stopped:
            raise EvalrunError(run.stopped.message)
        _require_every_query(run)
        return run


def _in_arm(case: CaseResult, arm: str) -> list[TrialResult]:
    return [trial for trial in case.trials if trial.arm == arm]


def _require_every_query(run: RunResult) -> None:
    """Raise if a query was not measured, as scores over different queries are not comparable."""
    for case in run.cases:
        if not all(arm.measured for arm in case.analysis.arms):
            causes = (trial.error for trial in case.trials if trial.status is Status.ERROR)
            raise EvalrunError(
                f"No run of the query {case.id} could be measured. {next(causes, None) or ''}"
            )


def decide(queries: Sequence[PairWithErrors]) -> Decision:
    """Accept or reject a rewrite from each query's runs before and after (1 for a correct run)."""
    before, after = (fmean(map(fmean, side)) for side in zip(*measured_pairs(queries), strict=True))
    if not reaches(after, before):
        return "worse"
    return "accept" if rules_out_loss(queries, MAX_LOSS * before, RISK) else "too_few"
