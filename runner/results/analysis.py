"""The figures drawn from a run's trials. docs/reference/statistics.md gives the methods."""

from typing import Literal

from runner.record import Record
from runner.results.trial import Status


class Range(Record):
    low: float
    high: float


class Estimate(Record):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float
    with_errors: Range | None = None
    """What `value` could have been, had the errors been measured. None where there were none."""

    @property
    def possible(self) -> Range:
        return self.with_errors or Range(low=self.value, high=self.value)


class CaseArm(Record):
    """One case in one arm."""

    arm: str
    status: Status
    measured: int = 0
    passed: int = 0
    fired: int = 0
    errors: int = 0
    score: float | None = None
    rate: Estimate | None = None
    """The trigger rate of a query, or the pass rate of a task."""


class CaseAnalysis(Record):
    """Figures for one case."""

    interval: Estimate | None = None
    """The trigger rate of a query, or the pass rate of a task, with its interval."""
    flaky: bool = False
    """It both passed and failed within one of the arms that decide it."""
    arms: tuple[CaseArm, ...] = ()


class TriggerFigures(Record):
    """Trigger accuracy. Each query counts once, however often it ran."""

    should_fire: int = 0
    should_not_fire: int = 0
    """How many queries of each kind were measured."""
    recall: Estimate | None = None
    precision: Estimate | None = None
    """None where nothing fired, or where the queries are all of one kind."""
    false_fire_rate: Estimate | None = None


class Confusion(Record):
    """A confusion matrix of the expected skill against the one that fired. None is no skill."""

    expected: tuple[str | None, ...]
    taken_by: tuple[str | None, ...]
    counts: tuple[tuple[int, ...], ...]
    """Trials: a row for each of `expected`, and in it a column for each of `taken_by`."""


RouteKind = Literal["taken", "false_fire", "missed", "near_miss"]


class Misroute(Record):
    """Trials of one skill's queries that went the same way, other than to that skill.

    `taken` and `missed` are of queries that should fire it, and that went to another skill or to
    none. `false_fire` and `near_miss` are of queries that should not, and that went to it or to
    another. A near miss is no fault.
    """

    arm: str
    kind: RouteKind
    owner: str | None
    """None for queries that are for no skill."""
    taker: str | None
    trials: int
    of_trials: int
    """The measured trials of all the owner's queries with that label."""
    queries: dict[str, int]
    """Trials by case id, most first."""


class PassK(Record):
    k: int
    pass_at_k: float
    """pass@k: the chance that at least one of k runs of a case passes."""
    pass_all_k: float
    """pass^k: the chance that all k do."""
    cases: int
    """How many cases had k measured runs."""


class ArmFigures(Record):
    """One arm, over the whole suite."""

    arm: str
    measured: int = 0
    errors: int = 0
    pass_rate: Estimate | None = None
    """The share of a task's trials that pass, averaged over tasks. Queries are in `triggers`."""
    score: Estimate | None = None
    pass_k: tuple[PassK, ...] = ()
    """Empty where no task ran twice."""
    triggers: TriggerFigures | None = None
    confusion: Confusion | None = None
    """Only where the queries involve more than one skill."""
    tokens: float | None = None
    cost_usd: float | None = None
    duration_s: float | None = None
    """These three are means over the measured trials of tasks or, with no tasks, of queries."""


Metric = Literal["score", "tokens", "cost_usd", "duration_s"]
Conclusion = Literal["higher", "lower", "uneven", "noise", "too_few"]
"""`uneven` is more than run-to-run noise on these cases, too few or varied to generalise."""


class Difference(Record):
    """The mean of `after` minus `before`, paired by case."""

    metric: Metric
    cases: int
    before: float
    after: float
    value: float
    interval: Estimate | None = None
    """None where there are too few trials for one, or only one case."""
    conclusion: Conclusion
    sentence: str

    @property
    def beyond_noise(self) -> bool:
        return self.conclusion in ("higher", "lower")


class CheckRef(Record):
    case_id: str
    text: str


class TrialRef(Record):
    case_id: str
    arm: str
    index: int
    dir: str


class PairwiseFigures(Record):
    """Pairs of trials whose outputs the judge compared, from the side of the arm under test."""

    wins: int
    ties: int
    losses: int
    errors: int
    order_dependent: int
    """The ties in which the judge's choice changed with the order of the outputs."""
    win_rate: Estimate | None
    """A tie counts as half a win, and each case counts once."""
    conclusion: Conclusion


class ArmComparison(Record):
    """In each difference, `before` is the arm named by `against`."""

    arm: str
    against: str
    differences: tuple[Difference, ...] = ()
    passing_in_both: tuple[CheckRef, ...] = ()
    """Checks that passed every time in both arms, and so cannot tell them apart."""
    pairwise: PairwiseFigures | None = None


class Analysis(Record):
    """Figures for the whole run."""

    arms: tuple[ArmFigures, ...] = ()
    comparisons: tuple[ArmComparison, ...] = ()
    flaky_cases: tuple[str, ...] = ()
    never_fired: tuple[TrialRef, ...] = ()
    """Trials of tasks in which the skill was installed and wanted, but not used."""
    routing: tuple[Misroute, ...] = ()
    """Worst first. Only where the queries involve more than one skill."""
