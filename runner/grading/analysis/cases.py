"""What a case's trials come to, and a set of cases."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean

from runner.results.analysis import CaseAnalysis, CaseArm, Estimate
from runner.results.run import ArmInfo, CaseResult, Gates, Summary
from runner.results.trial import Status, TrialResult
from runner.stats.intervals import wilson
from runner.stats.samples import reaches
from runner.suite.model import Case, Kind
from runner.text import counted, one_line

_WORST_FIRST = (Status.FAILED, Status.ERROR, Status.UNGRADED, Status.SKIPPED, Status.PASSED)
REASON_LENGTH = 240


def summarise_case(
    case: Case, trials: Sequence[TrialResult], arms: Sequence[ArmInfo], gates: Gates
) -> CaseResult:
    """Every arm but a reference must pass. A planned trial that has not run is given as skipped."""
    references = {arm.name for arm in arms if arm.reference}
    by_arm: dict[str, list[TrialResult]] = {arm.name: [] for arm in arms}
    for trial in trials:
        by_arm.setdefault(trial.arm, []).append(trial)
    figures = [_in_arm(case, name, own, gates) for name, own in by_arm.items() if own]
    deciding = [arm for arm in figures if arm.arm not in references]
    worst = min(deciding, key=lambda arm: _WORST_FIRST.index(arm.status), default=None)

    reason: str | None = "It did not run."
    if worst:
        reason = _reason(case, worst, by_arm[worst.arm], gates)
        if reason and len(deciding) > 1:
            reason = f"{worst.arm}: {reason}"
    own = [trial for trial in trials if trial.arm not in references]
    measured = [trial for trial in own if trial.status.measured]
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


def summary_of(cases: Sequence[CaseResult]) -> Summary:
    statuses = Counter(case.status for case in cases)
    trials = [trial for case in cases for trial in case.trials]
    measured = statuses[Status.PASSED] + statuses[Status.FAILED]
    return Summary(
        cases=dict(statuses),
        trials=dict(Counter(trial.status for trial in trials)),
        pass_rate=statuses[Status.PASSED] / measured if measured else None,
        cost_usd=_total(cost for t in trials for cost in (t.cost_usd, t.retried_cost_usd)),
        judge_cost_usd=_total(trial.judge_cost_usd for trial in trials),
    )


def _total(costs: Iterable[float | None]) -> float | None:
    known = [cost for cost in costs if cost is not None]
    return sum(known) if known else None


def worst_status(statuses: Iterable[Status]) -> Status:
    return min(statuses, key=_WORST_FIRST.index, default=Status.SKIPPED)


def _in_arm(case: Case, name: str, trials: Sequence[TrialResult], gates: Gates) -> CaseArm:
    measured = [trial for trial in trials if trial.status.measured]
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
    measured = [trial for trial in trials if trial.status.measured]
    if case.kind is not Kind.TRIGGER:
        hits = sum(trial.status is Status.PASSED for trial in measured)
    else:
        hits = sum(bool(trial.fired) for trial in measured)
    errors = sum(trial.status is Status.ERROR for trial in trials)
    return wilson(hits, len(measured), errors) if measured else None


def _mean_score(trials: Sequence[TrialResult]) -> float | None:
    scores = [trial.score for trial in trials if trial.score is not None]
    return fmean(scores) if scores else None


def _on_one_line(reason: str, status: Status) -> str:
    """An error's cause may be anywhere in its message, so that is kept whole."""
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
