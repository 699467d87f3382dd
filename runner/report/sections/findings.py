"""The "What to look at" section: findings (distinct problems) and remarks (other notes)."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from runner.report.formatting import (
    all_trials,
    deciding_trials,
    label_of,
    pasteable,
    shortened,
    some,
)
from runner.results.analysis import ArmComparison
from runner.results.run import CaseResult, RunResult
from runner.results.trial import WORST_FIRST, Status, TrialResult
from runner.text import counted, one_line

MAX_EVIDENCE = 2
MAX_CAUSES = 5
LONGEST_ERROR = 8_000
_EXAMPLES = 3


@dataclass
class Finding:
    status: Status
    title: str
    evidence: Counter[str] = field(default_factory=Counter)
    """Each distinct piece of evidence, and how many trials gave it."""
    cases: list[str] = field(default_factory=list)
    trials: int = 0

    def where(self, write: Callable[[str], str] = pasteable) -> str:
        cases = some(self.cases, write=write)
        return f"{cases} ({counted(self.trials, 'trial')})" if self.trials > 1 else cases

    def commonest_evidence(self, length: int) -> list[str]:
        """Return the most frequent evidence, each cut to about `length` unless it is an error."""
        most = MAX_CAUSES if self.status is Status.ERROR else MAX_EVIDENCE
        shown = [clipped(self.status, text, length) for text, _ in self.evidence.most_common(most)]
        others = len(self.evidence) - len(shown)
        return [*shown, f"and {counted(others, 'other message')}"] if others else shown


def clipped(status: Status, evidence: str, length: int) -> str:
    """Truncate evidence. Errors get a far higher limit, as the cause may be anywhere in them."""
    return shortened(evidence.strip(), LONGEST_ERROR if status is Status.ERROR else length)


def findings(result: RunResult) -> list[Finding]:
    """Group the run's problems. Errors first, as they cast doubt on the rest; then by count."""
    found: dict[tuple[Status, str], Finding] = {}
    for case in result.cases:
        for status, title, evidence in case_faults(result, case):
            finding = found.setdefault((status, title), Finding(status, title))
            if finding.cases[-1:] != [case.id]:
                finding.cases.append(case.id)
            finding.trials += 1
            if evidence:
                finding.evidence[evidence] += 1
    return sorted(
        found.values(),
        key=lambda it: (it.status is not Status.ERROR, WORST_FIRST.index(it.status), -it.trials),
    )


Fault = tuple[Status, str, str]
"""A status, a title and the evidence."""


def case_faults(result: RunResult, case: CaseResult) -> list[Fault]:
    """Return all of a case's errors, and its failures only if the case did not pass."""
    faults = [_error(trial) for trial in case.trials if trial.status is Status.ERROR]
    if case.status is not Status.PASSED:
        for trial in deciding_trials(result, case):
            if trial.status in (Status.FAILED, Status.UNGRADED):
                faults.extend(_failures(case, trial))
    if not faults and case.reason and case.status not in (Status.PASSED, Status.SKIPPED):
        faults.append((case.status, case.reason, ""))
    return faults


def _error(trial: TrialResult) -> Fault:
    broken = (check.evidence for check in trial.checks if check.status is Status.ERROR)
    title = f"Not measured: {trial.failure_kind or 'error'}"
    return Status.ERROR, title, trial.error or next(broken, "")


def _failures(case: CaseResult, trial: TrialResult) -> Iterator[Fault]:
    if case.should_trigger is not None and trial.fired not in (None, case.should_trigger):
        title = "Fired when it should not" if trial.fired else "Did not fire"
        yield Status.FAILED, f"{title}: “{one_line(case.prompt)}”", trial.instead or ""
        return
    for check in trial.checks:
        if check.status is Status.FAILED:
            yield Status.FAILED, check.text, check.evidence
        elif check.status in (Status.ERROR, Status.UNGRADED):
            yield check.status, f"{label_of(check.status)}: {check.text}", check.evidence


def remarks(result: RunResult) -> list[str]:
    """Return notes on things that failed no case. A note's later lines are its examples."""
    analysis = result.analysis
    found = [f"Warning: {warning}" for warning in result.warnings[:5]]
    if len(result.warnings) > 5:
        found.append(f"results.json has {counted(len(result.warnings) - 5, 'more warning')}.")
    if analysis.flaky_cases:
        found.append(f"Flaky, both passing and failing: {_some_cases(analysis.flaky_cases)}.")
    # Where it fired in no trial at all, a warning has said so.
    if (quiet := analysis.never_fired) and any(trial.fired for trial in all_trials(result)):
        cases = _some_cases(dict.fromkeys(trial.case_id for trial in quiet))
        found.append(f"The skill never fired in {counted(len(quiet), 'trial')}: {cases}.")
    for comparison in analysis.comparisons:
        found += _pairwise_remarks(result, comparison)
        if checks := comparison.passing_in_both:
            examples = [f"{pasteable(it.case_id)}: {one_line(it.text)}" for it in checks[:3]]
            more = [f"and {len(checks) - 3:,} more"] if len(checks) > 3 else []
            heading = (
                f"{counted(len(checks), 'check')} cannot tell {comparison.arm} from "
                f"{comparison.against}, passing in both:"
            )
            found.append("\n".join([heading, *examples, *more]))
    return [*found, *_trial_remarks(result)]


def _some_cases(ids: Collection[str]) -> str:
    return some(ids, write=pasteable)


def _trial_remarks(result: RunResult) -> Iterator[str]:
    trials = list(all_trials(result))
    if retried := sum(bool(trial.retried) for trial in trials):
        yield f"Tried again after a transient fault: {counted(retried, 'trial')}."
    if hosts := dict.fromkeys(host for trial in trials for host in trial.refused_hosts):
        yield f"Hosts refused: {some(hosts)}."
    # A trigger check denies most tools on purpose.
    tasks = (trial for case in result.cases if case.should_trigger is None for trial in case.trials)
    if tools := dict.fromkeys(tool for trial in tasks for tool in trial.denied_tools):
        yield f"Tools denied: {some(tools)}."
    if warned := [trial for trial in trials if trial.warnings]:
        commonest = Counter(warning for trial in warned for warning in trial.warnings)
        cases = _some_cases(dict.fromkeys(trial.case_id for trial in warned))
        examples = (" ".join(warning.split()) for warning, _ in commonest.most_common(2))
        yield "\n".join([f"Warnings in {counted(len(warned), 'trial')}: {cases}.", *examples])


def _pairwise_remarks(result: RunResult, comparison: ArmComparison) -> Iterator[str]:
    """The pairs that were lost or not decided, and a judge that went by the order."""
    if not (figures := comparison.pairwise):
        return
    found = [
        (trial.case_id, preference)
        for trial in all_trials(result)
        for preference in trial.preferences
        if (trial.arm, preference.against) == (comparison.arm, comparison.against)
    ]
    headings = {
        "loss": f"The judge preferred {comparison.against} to {comparison.arm} in",
        "error": f"The judge could not compare {comparison.arm} with {comparison.against} in",
    }
    for outcome, heading in headings.items():
        if lines := [
            f"{pasteable(case)}: {one_line(it.reason, 200)}"
            for case, it in found
            if it.outcome == outcome
        ]:
            yield "\n".join([f"{heading} {counted(len(lines), 'pair')}:", *lines[:_EXAMPLES]])
    if figures.order_dependent:
        pairs = counted(figures.order_dependent, "pair")
        yield f"Counted as ties, since the judge's choice changed with the order: {pairs}."
