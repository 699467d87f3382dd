"""Summarises a run's trials: per case, per skill and overall, with the exit code."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from statistics import fmean

from runner.catalog.identity import SkillId
from runner.errors import Exit
from runner.grading.analysis.arm_statistics import analyse, wants_the_skill
from runner.grading.analysis.misroutes import confusion, routes
from runner.grading.analysis.skill_names import ReportedSkillNames
from runner.grading.scores import measured_trials, total_cost
from runner.results.analysis import Analysis, CaseAnalysis, CaseArm, Estimate
from runner.results.run import (
    ArmInfo,
    CaseResult,
    Gates,
    RunResult,
    SkillResult,
    Summary,
)
from runner.results.trial import WORST_FIRST, Status, TrialResult
from runner.stats.intervals import wilson
from runner.stats.samples import reaches
from runner.suite.model import Case, Kind
from runner.text import counted, one_line
from runner.trace import Usage

NOTHING_FIRED = (
    "The skill never fired, in any trial. Check that its description says when to use it, "
    "and read what the model did instead."
)
REASON_LENGTH = 240


def summarise(run: RunResult, cases: Sequence[Case], trials: Sequence[TrialResult]) -> RunResult:
    """Fill in the run's cases, summary, analysis and exit code. Idempotent."""
    by_case: dict[str, list[TrialResult]] = {case.id: [] for case in cases}
    for trial in trials:
        by_case[trial.case_id].append(trial)
    arms = run.arms or [ArmInfo(name=name) for name in dict.fromkeys(t.arm for t in trials)]
    results = tuple(summarise_case(case, by_case[case.id], arms, run.gates) for case in cases)

    summary = _summary_of(results)
    graded = run.replace(cases=results, arms=tuple(arms))
    given = (warning for warning in run.warnings if warning != NOTHING_FIRED)
    return run.replace(
        cases=results,
        summary=summary,
        analysis=_with_routing(analyse(graded, cases), graded),
        skills=_by_skill(graded, cases),
        exit_code=_exit_code(run, summary),
        warnings=(*given, *_warnings(graded, cases)),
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


def _warnings(run: RunResult, cases: Sequence[Case]) -> Iterator[str]:
    references = run.reference_arms
    seen = [
        (case, trial.fired)
        for case, result in zip(cases, run.cases, strict=True)
        for trial in result.trials
        if trial.fired is not None and trial.arm not in references
    ]
    if not any(fired for _, fired in seen) and any(wants_the_skill(case) for case, _ in seen):
        yield NOTHING_FIRED


def _by_skill(run: RunResult, cases: Sequence[Case]) -> tuple[SkillResult, ...]:
    """Return each skill's result, worst first. `run.cases` must match `cases` in order."""
    names = ReportedSkillNames(run)
    skills = {skill.name: skill for skill in run.skills}
    places: dict[str, list[int]] = {name: [] for name in skills}
    observed = _observed_trials(run)
    uses = Counter(
        (SkillId.parse(skill), path)
        for trial in chain(*observed.values())
        for skill, path in set(trial.skill_files_used or ())
    )
    unowned = 0  # A trial that is about no one skill may use the files of any.
    for place, case in enumerate(cases):
        if owner := names.owner(case.id, case.skill):
            places.setdefault(owner, []).append(place)
        else:
            unowned += len(observed.get(case.id, ()))

    found = []
    for name, own in places.items():
        skill = skills.get(name) or SkillResult(name=name, plugin=SkillId.parse(name).plugin)
        part = run.replace(cases=tuple(run.cases[place] for place in own))
        chances = unowned + sum(len(observed.get(case.id, ())) for case in part.cases)
        statuses = (case.status for case in part.cases)
        found.append(
            skill.replace(
                case_ids=tuple(case.id for case in part.cases),
                status=min(statuses, key=WORST_FIRST.index, default=Status.SKIPPED),
                summary=_summary_of(part.cases),
                analysis=analyse(part, [cases[place] for place in own]),
                files=tuple(it.replace(trials=uses[skill.id, it.path]) for it in skill.files),
                files_observed_in=chances,
            )
        )
    return tuple(sorted(found, key=_worst_first))


def _observed_trials(run: RunResult) -> dict[str, list[TrialResult]]:
    """Return, by case, the task trials whose file use is known. Reference arms are excluded."""
    references = run.reference_arms
    return {
        case.id: [
            trial
            for trial in case.trials
            if trial.arm not in references and trial.skill_files_used is not None
            if trial.status is not Status.ERROR or trial.skill_files_used
        ]
        for case in run.cases
        if case.kind is not Kind.TRIGGER
    }


def _worst_first(skill: SkillResult) -> tuple[bool, float, float, int, str]:
    """Sort key: the largest share of failed cases first, then of unmeasured ones."""
    counts = Counter(skill.summary.cases)
    failed, total = counts[Status.FAILED], counts.total()
    if not total:
        return True, 0, 0, 0, skill.name
    return False, -failed / total, counts[Status.PASSED] / total, -failed, skill.name


def summarise_case(
    case: Case, trials: Sequence[TrialResult], arms: Sequence[ArmInfo], gates: Gates
) -> CaseResult:
    """Build a case's result. Every non-reference arm must pass. Pass unrun trials in as skipped."""
    references = {arm.name for arm in arms if arm.reference}
    by_arm: dict[str, list[TrialResult]] = {arm.name: [] for arm in arms}
    for trial in trials:
        by_arm.setdefault(trial.arm, []).append(trial)
    figures = [_in_arm(case, name, own, gates) for name, own in by_arm.items() if own]
    deciding = [arm for arm in figures if arm.arm not in references]
    worst = min(deciding, key=lambda arm: WORST_FIRST.index(arm.status), default=None)

    reason: str | None = "It did not run."
    if worst:
        reason = _reason(case, worst, by_arm[worst.arm], gates)
        if reason and len(deciding) > 1:
            reason = f"{worst.arm}: {reason}"
    own = [trial for trial in trials if trial.arm not in references]
    measured = measured_trials(own)
    rate = _rate(case, own)
    status = worst.status if worst else Status.SKIPPED
    return CaseResult(
        id=case.id,
        prompt=case.prompt,
        kind=case.kind,
        tags=case.tags,
        status=status,
        score=_mean_score(measured),
        pass_rate=fmean(t.status is Status.PASSED for t in measured) if measured else None,
        should_trigger=case.should_trigger if case.kind is Kind.TRIGGER else None,
        skill=case.skill,
        trigger_rate=rate.value if rate and case.kind is Kind.TRIGGER else None,
        errors=sum(arm.errors for arm in deciding),
        reason=reason and _on_one_line(reason, status),
        analysis=CaseAnalysis(
            interval=rate,
            flaky=any(0 < arm.passed < arm.measured for arm in deciding),
            arms=tuple(figures),
        ),
        trials=tuple(trials),
    )


def _summary_of(cases: Sequence[CaseResult]) -> Summary:
    statuses = Counter(case.status for case in cases)
    trials = [trial for case in cases for trial in case.trials]
    measured = statuses[Status.PASSED] + statuses[Status.FAILED]
    usage = sum((trial.usage for trial in trials if trial.usage and not trial.reused), Usage())
    sent = usage.total - usage.output_tokens
    return Summary(
        cases=dict(statuses),
        trials=dict(Counter(trial.status for trial in trials)),
        pass_rate=statuses[Status.PASSED] / measured if measured else None,
        cost_usd=total_cost(cost for t in trials for cost in (t.paid_usd, t.retried_cost_usd)),
        judge_cost_usd=total_cost(trial.judge_cost_usd for trial in trials),
        user_cost_usd=total_cost(trial.user_cost_usd for trial in trials),
        reused=sum(trial.reused for trial in trials),
        saved_usd=total_cost(trial.saved_usd for trial in trials),
        cache_hit_rate=usage.cache_read_tokens / sent if sent else None,
    )


def _in_arm(case: Case, name: str, trials: Sequence[TrialResult], gates: Gates) -> CaseArm:
    measured = measured_trials(trials)
    counts = Counter(trial.status for trial in trials)
    return CaseArm(
        arm=name,
        status=_status(case, counts, gates),
        measured=len(measured),
        passed=counts[Status.PASSED],
        fired=sum(bool(trial.fired) for trial in measured),
        errors=counts[Status.ERROR],
        score=_mean_score(measured),
        rate=_rate(case, trials),
    )


def _status(case: Case, counts: Counter[Status], gates: Gates) -> Status:
    total, passed, failed = counts.total(), counts[Status.PASSED], counts[Status.FAILED]

    def enough(passes: int) -> bool:
        if case.kind is not Kind.TRIGGER:
            return reaches(passes / total, case.pass_rate)
        fired = passes if case.should_trigger else total - passes
        return reaches(fired / total, gates.trigger_threshold) == case.should_trigger

    if passed + failed and not enough(total - failed):
        return Status.FAILED
    if counts[Status.ERROR]:
        return Status.ERROR
    if counts[Status.UNGRADED]:
        return Status.UNGRADED
    return Status.PASSED if passed + failed and enough(passed) else Status.SKIPPED


def _rate(case: Case, trials: Sequence[TrialResult]) -> Estimate | None:
    measured = measured_trials(trials)
    is_query = case.kind is Kind.TRIGGER
    hits = sum(bool(it.fired) if is_query else it.status is Status.PASSED for it in measured)
    errors = sum(trial.status is Status.ERROR for trial in trials)
    return wilson(hits, len(measured), errors) if measured else None


def _mean_score(trials: Sequence[TrialResult]) -> float | None:
    scores = [trial.score for trial in trials if trial.score is not None]
    return fmean(scores) if scores else None


def _on_one_line(reason: str, status: Status) -> str:
    """Flatten a reason. Errors are not truncated, since the cause may be anywhere in them."""
    return one_line(reason, REASON_LENGTH) if status is Status.FAILED else " ".join(reason.split())


def _reason(case: Case, arm: CaseArm, trials: Sequence[TrialResult], gates: Gates) -> str | None:
    alike = [trial for trial in trials if trial.status is arm.status]
    match arm.status:
        case Status.PASSED:
            return None
        case Status.SKIPPED:
            return f"{len(alike):,} of {counted(len(trials), 'trial')} did not run."
        case Status.FAILED if case.kind is Kind.TRIGGER:
            bound = "at least" if case.should_trigger else "under"
            others = " or ".join(case.forbidden_skills)
            who = f"It fired without {others}" if case.should_trigger else f"It or {others} fired"
            runs = f"{arm.fired:,} of {counted(arm.measured, 'run')}"
            fired = f"{who if others else 'It fired'} in {runs}"
            missed = next((trial.instead for trial in alike if trial.instead), "")
            return f"{fired}, and should in {bound} {gates.trigger_threshold:.0%}. {missed}"
        case Status.ERROR if alike[0].error:
            return alike[0].error
    verdicts = [v for trial in alike for v in trial.checks if v.status is arm.status]
    if not verdicts:
        return "It has nothing to check." if arm.status is Status.UNGRADED else f"{arm.status}."
    text, _ = Counter(verdict.text for verdict in verdicts).most_common(1)[0]
    evidence = next(verdict.evidence for verdict in verdicts if verdict.text == text)
    return f"{one_line(text).rstrip('.')}: {evidence}"
