"""The figures for a whole run, from its cases' results."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean

from runner.grading import intervals, paired
from runner.results.analysis import (
    Analysis,
    ArmComparison,
    ArmFigures,
    CheckRef,
    Confusion,
    Metric,
    PassK,
    TrialRef,
    TriggerFigures,
)
from runner.results.run import ArmInfo, CaseResult
from runner.results.trial import Status, TrialResult
from runner.suite.checks import SkillFired
from runner.suite.model import Case, Kind

USUAL_K = (1, 2, 3, 5, 10)

Runs = Sequence[tuple[Case, Sequence[TrialResult]]]
"""Cases with their measured trials in one arm. A case that has none is left out."""


def analyse(
    cases: Sequence[Case], results: Sequence[CaseResult], arms: Sequence[ArmInfo]
) -> Analysis:
    runs = {arm.name: _runs(arm, cases, results) for arm in arms}
    errors = Counter(t.arm for result in results for t in result.trials if t.status is Status.ERROR)
    return Analysis(
        arms=tuple(
            _arm_figures(arm, runs[arm.name], errors[arm.name], len(arms) > 1) for arm in arms
        ),
        comparisons=tuple(
            _comparison(arm, against, runs)
            for arm in arms
            if not arm.reference
            for against in _counterparts(arm, arms)
        ),
        flaky_cases=tuple(result.id for result in results if result.analysis.flaky),
        never_fired=tuple(
            TrialRef(case_id=trial.case_id, arm=trial.arm, index=trial.index, dir=trial.dir)
            for arm in arms
            if not arm.reference
            for case, trials in runs[arm.name]
            if wants_the_skill(case)
            for trial in trials
            if trial.fired is False and case.kind is not Kind.TRIGGER
        ),
    )


def wants_the_skill(case: Case) -> bool:
    if case.should_trigger is not None:
        return case.should_trigger
    firings = [check.negate for check in case.checks if isinstance(check, SkillFired)]
    return not firings or not all(firings)


def _counterparts(arm: ArmInfo, arms: Sequence[ArmInfo]) -> list[ArmInfo]:
    """The references on its own model and, with several models, the first model."""
    first = next(other for other in arms if not other.reference)
    references = [other for other in arms if other.reference and other.model == arm.model]
    return references if arm is first else [*references, first]


def _runs(arm: ArmInfo, cases: Sequence[Case], results: Sequence[CaseResult]) -> Runs:
    return [
        (case, trials)
        for case, result in zip(cases, results, strict=True)
        if (trials := [t for t in result.trials if t.arm == arm.name and t.status.measured])
    ]


def _arm_figures(arm: ArmInfo, runs: Runs, errors: int, compared: bool) -> ArmFigures:
    queries = [(case, trials) for case, trials in runs if case.kind is Kind.TRIGGER]
    tasks = [trials for case, trials in runs if case.kind is not Kind.TRIGGER]
    passes = [[trial.status is Status.PASSED for trial in trials] for trials in tasks]
    # Side by side, the scores must be those whose difference is reported.
    scores = [
        paired.readings("score", trials) if compared else [trial.score or 0 for trial in trials]
        for trials in tasks
    ]
    scores = [case for case in scores if case]
    every = [trial for _, trials in runs for trial in trials]

    # A baseline runs no queries, so with them its means would not be those of the other arms.
    typical = [trial for trials in tasks for trial in trials] or every

    def mean(metric: Metric) -> float | None:
        return fmean(values) if (values := paired.readings(metric, typical)) else None

    return ArmFigures(
        arm=arm.name,
        measured=len(every),
        errors=errors,
        pass_rate=intervals.clustered(passes) if passes else None,
        score=intervals.clustered(scores) if scores else None,
        pass_k=_pass_k(passes),
        triggers=_trigger_figures(queries) if queries else None,
        confusion=_confusion(arm, queries),
        tokens=mean("tokens"),
        cost_usd=mean("cost_usd"),
        duration_s=mean("duration_s"),
    )


def _pass_k(cases: Sequence[Sequence[bool]]) -> tuple[PassK, ...]:
    most = max(map(len, cases), default=0)
    if most < 2:
        return ()
    figures = []
    for k in sorted({most, *(k for k in USUAL_K if k < most)}):
        counts = [(sum(runs), len(runs)) for runs in cases if len(runs) >= k]
        figures.append(
            PassK(
                k=k,
                pass_at_k=fmean(intervals.pass_at_k(*count, k) for count in counts),
                pass_all_k=fmean(intervals.pass_all_k(*count, k) for count in counts),
                cases=len(counts),
            )
        )
    return tuple(figures)


def _trigger_figures(queries: Runs) -> TriggerFigures:
    wanted, unwanted = (
        [[bool(t.fired) for t in trials] for case, trials in queries if case.should_trigger is kind]
        for kind in (True, False)
    )
    recall = intervals.clustered(wanted) if wanted else None
    false_fire = intervals.clustered(unwanted) if unwanted else None
    precision = None
    if recall and false_fire:
        precision = intervals.precision(recall, len(wanted), false_fire, len(unwanted))
    return TriggerFigures(
        should_fire=len(wanted),
        should_not_fire=len(unwanted),
        recall=recall,
        precision=precision,
        false_fire_rate=false_fire,
    )


def _confusion(arm: ArmInfo, queries: Runs) -> Confusion | None:
    """The first skill to fire takes the query."""

    def known(name: str | None) -> str | None:
        short = name and name.rpartition(":")[2]
        return short if short in arm.skills else name

    # The skill under test is staged first.
    subject = arm.skills[0] if arm.skills else None
    cells = Counter(
        (
            known(case.skill or subject) if case.should_trigger else None,
            known(trial.skills_fired[0]) if trial.skills_fired else None,
        )
        for case, trials in queries
        for trial in trials
    )
    owners = sorted({owner for owner, _ in cells if owner})
    takers = sorted({taker for _, taker in cells if taker} - set(owners))
    if not cells or len({*owners, *takers, *arm.skills}) < 2:
        return None
    expected = (*owners, *([None] if any(owner is None for owner, _ in cells) else []))
    taken_by = (*owners, *takers, None)
    counts = tuple(tuple(cells[owner, taker] for taker in taken_by) for owner in expected)
    return Confusion(expected=expected, taken_by=taken_by, counts=counts)


def _comparison(arm: ArmInfo, against: ArmInfo, runs: Mapping[str, Runs]) -> ArmComparison:
    before = {case.id: trials for case, trials in runs[against.name]}
    shared = [(case, before[case.id], after) for case, after in runs[arm.name] if case.id in before]
    return ArmComparison(
        arm=arm.name,
        against=against.name,
        differences=paired.differences([(a, b) for _, a, b in shared]),
        passing_in_both=tuple(
            CheckRef(case_id=case.id, text=verdicts[0].text)
            for case, a, b in shared
            if case.kind is not Kind.TRIGGER
            for verdicts in zip(*(trial.checks for trial in (*a, *b)), strict=False)
            if all(v.status is Status.PASSED and not v.skill_arm_only for v in verdicts)
        ),
    )
