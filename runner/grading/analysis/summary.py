"""What a run's trials come to."""

from collections.abc import Iterator, Sequence

from runner.errors import Exit
from runner.grading.analysis.by_skill import by_skill
from runner.grading.analysis.cases import summarise_case, summary_of
from runner.grading.analysis.figures import analyse, wants_the_skill
from runner.grading.analysis.routing import confusion, routes
from runner.results.analysis import Analysis
from runner.results.run import ArmInfo, CaseResult, RunResult, Summary
from runner.results.trial import Status, TrialResult
from runner.stats.samples import reaches
from runner.suite.model import Case

__all__ = ["summarise", "summarise_case"]

NOTHING_FIRED = (
    "The skill never fired, in any trial. Check that its description says when to use it, "
    "and read what the model did instead."
)


def summarise(run: RunResult, cases: Sequence[Case], trials: Sequence[TrialResult]) -> RunResult:
    """Fill in the cases, summary, analysis and exit code. It may be given its own result again."""
    by_case: dict[str, list[TrialResult]] = {case.id: [] for case in cases}
    for trial in trials:
        by_case[trial.case_id].append(trial)
    arms = run.arms or [ArmInfo(name=name) for name in dict.fromkeys(t.arm for t in trials)]
    results = tuple(summarise_case(case, by_case[case.id], arms, run.gates) for case in cases)

    summary = summary_of(results)
    graded = run.replace(cases=results, arms=tuple(arms))
    given = (warning for warning in run.warnings if warning != NOTHING_FIRED)
    return run.replace(
        cases=results,
        summary=summary,
        analysis=_with_routing(analyse(graded, cases), graded),
        skills=by_skill(graded, cases),
        exit_code=_exit_code(run, summary),
        warnings=(*given, *_warnings(cases, results, arms)),
    )


def _with_routing(analysis: Analysis, run: RunResult) -> Analysis:
    arms = zip(run.arms, analysis.arms, strict=True)
    return analysis.replace(
        arms=tuple(figures.replace(confusion=confusion(run, arm)) for arm, figures in arms),
        routing=routes(run),
    )


def _exit_code(run: RunResult, summary: Summary) -> Exit:
    if run.stopped:
        return Exit.INTERRUPTED if run.stopped.reason == "interrupted" else Exit.NOT_MEASURED
    unmeasured = any(not status.measured for status in summary.cases)
    if summary.pass_rate is None or unmeasured or Status.ERROR in summary.trials:
        return Exit.NOT_MEASURED
    needed = 1.0 if run.gates.min_pass_rate is None else run.gates.min_pass_rate
    return Exit.PASSED if reaches(summary.pass_rate, needed) else Exit.FAILED


def _warnings(
    cases: Sequence[Case], results: Sequence[CaseResult], arms: Sequence[ArmInfo]
) -> Iterator[str]:
    references = {arm.name for arm in arms if arm.reference}
    seen = [
        (case, trial.fired)
        for case, result in zip(cases, results, strict=True)
        for trial in result.trials
        if trial.fired is not None and trial.arm not in references
    ]
    if not any(fired for _, fired in seen) and any(wants_the_skill(case) for case, _ in seen):
        yield NOTHING_FIRED
