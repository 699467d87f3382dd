"""Computes a run's statistics per arm, and the comparisons between arms."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

from runner.grading.analysis import paired_differences
from runner.grading.analysis.judge_preferences import pairwise_figures
from runner.grading.scores import measured_trials
from runner.results.analysis import (
    Analysis,
    ArmComparison,
    ArmFigures,
    CheckRef,
    Metric,
    PassK,
    TrialRef,
    TriggerFigures,
)
from runner.results.run import ArmInfo, RunResult
from runner.results.trial import Status, TrialResult
from runner.stats import intervals
from runner.stats.samples import measured
from runner.suite.checks import SkillFired
from runner.suite.model import Case, Kind

USUAL_K = (1, 2, 3, 5, 10)

Runs = Sequence[tuple[Case, Sequence[TrialResult]]]
"""Cases with their sampled trials in one arm, errors included. A case with none is left out."""


def analyse(run: RunResult, cases: Sequence[Case]) -> Analysis:
    """Compute the run's statistics. `run.cases` must match `cases` in order."""
    arms = run.arms
    runs = {arm.name: _runs(arm, cases, run) for arm in arms}
    return Analysis(
        arms=tuple(_arm_figures(arm, runs[arm.name], run, len(arms) > 1) for arm in arms),
        comparisons=tuple(
            _comparison(arm, against, runs).replace(
                pairwise=pairwise_figures(run.cases, arm.name, against.name)
            )
            for arm in arms
            if not arm.reference
            for against in counterparts(arm, arms)
        ),
        flaky_cases=tuple(result.id for result in run.cases if result.analysis.flaky),
        never_fired=tuple(
            TrialRef(case_id=trial.case_id, arm=trial.arm, index=trial.index, dir=trial.dir)
            for arm in arms
            if not arm.reference
            for case, trials in runs[arm.name]
            if wants_the_skill(case)
            for trial in trials
            if trial.status.measured and trial.fired is False and case.kind is not Kind.TRIGGER
        ),
    )


def wants_the_skill(case: Case) -> bool:
    if case.should_trigger is not None:
        return case.should_trigger
    firings = [check.negate for check in case.checks if isinstance(check, SkillFired)]
    return not firings or not all(firings)


def counterparts(arm: ArmInfo, arms: Sequence[ArmInfo]) -> list[ArmInfo]:
    """Return the arms to compare `arm` with: references on its model, and the first model's arm."""
    first = next(other for other in arms if not other.reference)
    references = [
        other
        for other in arms
        if other.reference and (other.model, other.agent) == (arm.model, arm.agent)
    ]
    return references if arm is first else [*references, first]


def _runs(arm: ArmInfo, cases: Sequence[Case], run: RunResult) -> Runs:
    return [
        (case, trials)
        for case, result in zip(cases, run.cases, strict=True)
        if (
            trials := [
                t for t in paired_differences.sampled_trials(run, result) if t.arm == arm.name
            ]
        )
    ]


def _values(
    trials: Sequence[TrialResult], value: Callable[[TrialResult], float]
) -> list[float | None]:
    return [value(trial) if trial.status.measured else None for trial in trials]


def _arm_figures(arm: ArmInfo, runs: Runs, run: RunResult, compared: bool) -> ArmFigures:
    queries = [(case, trials) for case, trials in runs if case.kind is Kind.TRIGGER]
    tasks = [trials for case, trials in runs if case.kind is not Kind.TRIGGER]
    passes = [_values(trials, lambda it: it.status is Status.PASSED) for trials in tasks]
    # Side by side, the scores must be those whose difference is reported.
    scores = [
        paired_differences.readings("score", trials)
        if compared
        else _values(trials, lambda it: it.score or 0)
        for trials in tasks
    ]
    every = [trial for case in run.cases for trial in case.trials if trial.arm == arm.name]

    # A baseline runs no queries, so with them its means would not be those of the other arms.
    typical = [trial for trials in tasks for trial in measured_trials(trials)] or every

    def mean(metric: Metric) -> float | None:
        return (
            fmean(values)
            if (values := measured(paired_differences.readings(metric, typical)))
            else None
        )

    return ArmFigures(
        arm=arm.name,
        measured=len(measured_trials(every)),
        errors=sum(trial.status is Status.ERROR for trial in every),
        pass_rate=intervals.clustered(passes),
        score=intervals.clustered(scores),
        pass_k=_pass_k([measured(runs) for runs in passes]),
        triggers=_trigger_figures(queries),
        tokens=mean("tokens"),
        cost_usd=mean("cost_usd"),
        duration_s=mean("duration_s"),
    )


def _pass_k(cases: Sequence[Sequence[float]]) -> tuple[PassK, ...]:
    most = max(map(len, cases), default=0)
    if most < 2:
        return ()
    figures = []
    for k in sorted({most, *(k for k in USUAL_K if k < most)}):
        counts = [(int(sum(runs)), len(runs)) for runs in cases if len(runs) >= k]
        figures.append(
            PassK(
                k=k,
                pass_at_k=fmean(intervals.pass_at_k(*count, k) for count in counts),
                pass_all_k=fmean(intervals.pass_all_k(*count, k) for count in counts),
                cases=len(counts),
            )
        )
    return tuple(figures)


def _trigger_figures(queries: Runs) -> TriggerFigures | None:
    wanted, unwanted = (
        [
            _values(trials, lambda trial: bool(trial.fired))
            for case, trials in queries
            if case.should_trigger is kind
        ]
        for kind in (True, False)
    )
    recall, false_fire = intervals.clustered(wanted), intervals.clustered(unwanted)
    if not recall and not false_fire:
        return None
    positives, negatives = (sum(bool(measured(it)) for it in part) for part in (wanted, unwanted))
    precision = None
    if recall and false_fire:
        precision = intervals.precision(recall, len(wanted), false_fire, len(unwanted))
    return TriggerFigures(
        should_fire=positives,
        should_not_fire=negatives,
        recall=recall,
        precision=precision,
        false_fire_rate=false_fire,
    )


def _comparison(arm: ArmInfo, against: ArmInfo, runs: Mapping[str, Runs]) -> ArmComparison:
    before = {case.id: trials for case, trials in runs[against.name]}
    shared = [(case, before[case.id], after) for case, after in runs[arm.name] if case.id in before]
    return ArmComparison(
        arm=arm.name,
        against=against.name,
        differences=paired_differences.differences([(a, b) for _, a, b in shared]),
        passing_in_both=tuple(
            CheckRef(case_id=case.id, text=verdicts[0].text)
            for case, a, b in shared
            if case.kind is not Kind.TRIGGER
            if (trials := measured_trials(a)) and (others := measured_trials(b))
            for verdicts in zip(*(trial.checks for trial in (*trials, *others)), strict=False)
            if all(v.status is Status.PASSED and not v.skill_arm_only for v in verdicts)
        ),
    )
