"""Finds trigger queries that went to the wrong skill, or to none."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from runner.grading.analysis.skill_names import ReportedSkillNames
from runner.results.analysis import Confusion, Misroute, RouteKind
from runner.results.run import ArmInfo, CaseResult, RunResult
from runner.results.trial import TrialResult
from runner.suite.model import Kind

_WORST_FIRST: tuple[RouteKind, ...] = ("taken", "false_fire", "missed", "near_miss")


@dataclass(frozen=True)
class _Choice:
    """What the model chose in one measured trial of a query."""

    case: CaseResult
    owner: str | None
    chosen: tuple[str, ...]
    """The skills that fired, in order."""
    trial: TrialResult

    @property
    def first(self) -> str | None:
        return self.chosen[0] if self.chosen else None

    @property
    def route(self) -> tuple[RouteKind, str | None] | None:
        """How it was misrouted, and to which skill. None if it was routed correctly."""
        if self.case.should_trigger:
            # The owner may have fired too, where the query forbids the other skill.
            other = next((name for name in self.chosen if name != self.owner), None)
            return None if self.trial.fired else ("taken" if other else "missed", other)
        if self.trial.fired:
            return "false_fire", self.owner if self.owner in self.chosen else self.first
        return ("near_miss", self.first) if self.first else None


def routes(run: RunResult) -> tuple[Misroute, ...]:
    """Return the non-reference arms' misroutes, worst first. Empty with only one skill."""
    found: list[Misroute] = []
    for arm in run.arms:
        choices = [] if arm.reference else list(_choices(run, arm))
        if not _involves_several(arm, choices):
            continue
        totals = Counter((choice.owner, choice.case.should_trigger) for choice in choices)
        queries: dict[tuple[RouteKind, str | None, str | None], Counter[str]] = {}
        for choice in choices:
            if route := choice.route:
                queries.setdefault((*route, choice.owner), Counter())[choice.case.id] += 1
        found += [
            Misroute(
                arm=arm.name,
                kind=kind,
                owner=owner,
                taker=taker,
                trials=counts.total(),
                of_trials=totals[owner, kind in ("taken", "missed")],
                queries=dict(counts.most_common()),
            )
            for (kind, taker, owner), counts in queries.items()
        ]
    return tuple(sorted(found, key=lambda it: (_WORST_FIRST.index(it.kind), -it.trials)))


def confusion(run: RunResult, arm: ArmInfo) -> Confusion | None:
    """Build the confusion matrix by first skill fired, without near misses that another took."""
    choices = list(_choices(run, arm))
    if not _involves_several(arm, choices):
        return None
    cells = Counter(
        (choice.owner if choice.case.should_trigger else None, choice.first)
        for choice in choices
        if choice.route != ("near_miss", choice.first)
    )
    owners = sorted({owner for owner, _ in cells if owner})
    takers = sorted({taker for _, taker in cells if taker} - set(owners))
    expected = (*owners, *([None] if any(owner is None for owner, _ in cells) else []))
    taken_by = (*owners, *takers, None)
    counts = tuple(tuple(cells.get((owner, it), 0) for it in taken_by) for owner in expected)
    return Confusion(expected=expected, taken_by=taken_by, counts=counts)


def _choices(run: RunResult, arm: ArmInfo) -> Iterator[_Choice]:
    names = ReportedSkillNames(run)
    for case in run.cases:
        if case.kind is not Kind.TRIGGER:
            continue
        # Where a query that should fire names no skill, it is for the one that is staged first.
        subject = arm.skills[0] if arm.skills and case.should_trigger else None
        owner = names.owner(case.id, case.skill or subject)
        for trial in case.trials:
            if trial.arm == arm.name and trial.status.measured:
                chosen = (_chosen(name, owner, trial, names) for name in trial.skills_fired)
                yield _Choice(case, owner, tuple(chosen), trial)


def _chosen(name: str, owner: str | None, trial: TrialResult, names: ReportedSkillNames) -> str:
    """Resolve a fired skill's name. If the owner did not fire, a similar name is another skill."""
    is_namesake = names.of(name) == owner and not trial.fired and not names.is_exact(name)
    return name if is_namesake else names.of(name)


def _involves_several(arm: ArmInfo, choices: list[_Choice]) -> bool:
    named = {name for choice in choices for name in (choice.owner, choice.first) if name}
    return bool(choices) and max(len(named), len(arm.skills)) > 1
