"""What deserves a look although it failed nothing. A remark's later lines are its examples."""

from collections import Counter
from collections.abc import Collection, Iterator

from runner.report import formatting
from runner.report.case_ids import pasteable
from runner.report.pairwise import pairwise_remarks
from runner.results.run import RunResult
from runner.text import counted, one_line


def remarks(result: RunResult) -> list[str]:
    analysis = result.analysis
    found = [f"Warning: {warning}" for warning in result.warnings[:5]]
    if len(result.warnings) > 5:
        found.append(f"results.json has {counted(len(result.warnings) - 5, 'more warning')}.")
    if analysis.flaky_cases:
        found.append(f"Flaky, both passing and failing: {_some_cases(analysis.flaky_cases)}.")
    # Where it fired in no trial at all, a warning has said so.
    if (quiet := analysis.never_fired) and any(
        trial.fired for trial in formatting.all_trials(result)
    ):
        cases = _some_cases(dict.fromkeys(trial.case_id for trial in quiet))
        found.append(f"The skill never fired in {counted(len(quiet), 'trial')}: {cases}.")
    for comparison in analysis.comparisons:
        found += pairwise_remarks(result, comparison)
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
    return formatting.some(ids, write=pasteable)


def _trial_remarks(result: RunResult) -> Iterator[str]:
    trials = list(formatting.all_trials(result))
    if retried := sum(bool(trial.retried) for trial in trials):
        yield f"Tried again after a passing fault: {counted(retried, 'trial')}."
    if hosts := dict.fromkeys(host for trial in trials for host in trial.refused_hosts):
        yield f"Hosts refused: {formatting.some(hosts)}."
    # A trigger check denies most tools on purpose.
    tasks = (trial for case in result.cases if case.should_trigger is None for trial in case.trials)
    if tools := dict.fromkeys(tool for trial in tasks for tool in trial.denied_tools):
        yield f"Tools denied: {formatting.some(tools)}."
    if warned := [trial for trial in trials if trial.warnings]:
        commonest = Counter(warning for trial in warned for warning in trial.warnings)
        cases = _some_cases(dict.fromkeys(trial.case_id for trial in warned))
        examples = (" ".join(warning.split()) for warning, _ in commonest.most_common(2))
        yield "\n".join([f"Warnings in {counted(len(warned), 'trial')}: {cases}.", *examples])
