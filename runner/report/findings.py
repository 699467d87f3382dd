"""What to look at: each distinct thing that went wrong, once, with the cases that it hit."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from runner.report.case_ids import pasteable
from runner.report.formatting import WORST_FIRST, deciding_trials, label_of, shortened, some
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult
from runner.text import counted, one_line

MOST_EVIDENCE = 2
MOST_CAUSES = 5
LONGEST_ERROR = 8_000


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
        """Each cut to about `length`, except an error's."""
        most = MOST_CAUSES if self.status is Status.ERROR else MOST_EVIDENCE
        shown = [clipped(self.status, text, length) for text, _ in self.evidence.most_common(most)]
        others = len(self.evidence) - len(shown)
        return [*shown, f"and {counted(others, 'other message')}"] if others else shown


def clipped(status: Status, evidence: str, length: int) -> str:
    """An error's cause may lie anywhere in its message, so only a flood of one is cut."""
    return shortened(evidence.strip(), LONGEST_ERROR if status is Status.ERROR else length)


def findings(result: RunResult) -> list[Finding]:
    """Errors first, since they make the rest doubtful; then whatever hit the most trials."""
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
    """Every error, even in a case that passed; failures only where they sank the case."""
    faults = [_error(trial) for trial in case.trials if trial.status is Status.ERROR]
    if case.status is not Status.PASSED:
        for trial in deciding_trials(result, case):
            if trial.status in (Status.FAILED, Status.UNGRADED):
                faults.extend(_shortfalls(case, trial))
    if not faults and case.reason and case.status not in (Status.PASSED, Status.SKIPPED):
        faults.append((case.status, case.reason, ""))
    return faults


def _error(trial: TrialResult) -> Fault:
    broken = (check.evidence for check in trial.checks if check.status is Status.ERROR)
    title = f"Not measured: {trial.failure_kind or 'error'}"
    return Status.ERROR, title, trial.error or next(broken, "")


def _shortfalls(case: CaseResult, trial: TrialResult) -> Iterator[Fault]:
    if case.should_trigger is not None and trial.fired not in (None, case.should_trigger):
        title = "Fired when it should not" if trial.fired else "Did not fire"
        yield Status.FAILED, f"{title}: “{one_line(case.prompt)}”", trial.instead or ""
        return
    for check in trial.checks:
        if check.status is Status.FAILED:
            yield Status.FAILED, check.text, check.evidence
        elif check.status in (Status.ERROR, Status.UNGRADED):
            yield check.status, f"{label_of(check.status)}: {check.text}", check.evidence
