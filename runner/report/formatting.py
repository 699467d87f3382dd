"""Figures and sentences that every report words the same way."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice

from runner.errors import Exit
from runner.results.analysis import CaseArm, Estimate
from runner.results.run import CaseResult, RunResult
from runner.results.trial import WORST_FIRST, Status, TrialResult
from runner.stats.samples import reaches
from runner.text import counted, one_line, printable
from runner.text import shortened as shortened

MARKS = {
    Status.PASSED: "✓",
    Status.FAILED: "✗",
    Status.ERROR: "!",
    Status.UNGRADED: "?",
    Status.SKIPPED: "-",
}

# The label of each exit code, and the status whose mark and colour it takes.
VERDICTS = {
    Exit.PASSED: ("Passed", Status.PASSED),
    Exit.FAILED: ("Failed", Status.FAILED),
    Exit.USAGE: ("Not run", Status.ERROR),
    Exit.NOT_MEASURED: ("Not fully measured", Status.ERROR),
    Exit.INTERRUPTED: ("Interrupted", Status.SKIPPED),
}

_ISOLATION_CAVEATS = {
    "none": "This host is not isolated: the agent's tools acted outside any sandbox.",
    "local": "Local isolation is best effort: the agent's commands ran as the user.",
}
_NEEDS_NO_QUOTES = re.compile(r"(?![#=])[\w@%+=:,./#-]+")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'[$`\\"!]')


def percent(share: float | None) -> str:
    """Format a share as a percentage, never rounding it to 0% or 100%."""
    if share is None:
        return "-"
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def span(estimate: Estimate) -> str:
    return f"{estimate.low:.0%} to {estimate.high:.0%}"


def with_errors(estimate: Estimate, write: Callable[[float], str] = percent) -> str:
    """Such as "50% to 100% counting errors". Empty where no error was left out."""
    possible = estimate.with_errors
    return f"{write(possible.low)} to {write(possible.high)} counting errors" if possible else ""


def money(usd: float | None) -> str:
    if usd is None:
        return "-"
    return f"${usd:,.4f}".removesuffix("0").removesuffix("0") if usd < 0.1 else f"${usd:,.2f}"


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f}s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}m {rest:02}s" if minutes < 60 else f"{minutes // 60}h {minutes % 60:02}m"


def tally(counts: Mapping[Status, int]) -> str:
    """Such as "3 passed, 1 failed, 2 errors"."""
    return ", ".join(
        counted(count, "error") if status is Status.ERROR else f"{count:,} {status}"
        for status in Status
        if (count := counts.get(status))
    )


def headline(result: RunResult) -> str:
    counts = Counter(case.status for case in result.cases)
    passed = counts.pop(Status.PASSED, 0)
    return ", ".join(
        filter(None, (f"{passed:,} of {counted(len(result.cases), 'case')} passed", tally(counts)))
    )


def gate(result: RunResult) -> str | None:
    needed, reached = result.gates.min_pass_rate, result.summary.pass_rate
    if needed is None or reached is None:
        return None
    side = "meets" if reaches(reached, needed) else "is below"
    sentence = f"The pass rate, {reached * 100:.4g}%, {side} the gate of {needed * 100:.4g}%."
    counts = Counter(result.summary.cases)
    if errors := counts[Status.ERROR]:
        passed = counts[Status.PASSED]
        total = errors + passed + counts[Status.FAILED]
        ends = f"{percent(passed / total)} to {percent((passed + errors) / total)}"
        sentence += f" Counting {counted(errors, 'case')} with errors, it could be {ends}."
    return sentence


def reuse_note(result: RunResult) -> str | None:
    """Say how many trials were reused, from when, and what that saved."""
    reused = [trial for trial in all_trials(result) if trial.reused]
    if not reused:
        return None
    days = sorted({f"{trial.started_at:%Y-%m-%d}" for trial in reused})
    when = days[0] if len(days) == 1 else f"{days[0]} to {days[-1]}"
    time = duration(sum(trial.duration_s for trial in reused))
    saved = f"{money(result.summary.saved_usd)} and " if result.summary.saved_usd else ""
    return (
        f"Reused {counted(len(reused), 'trial')} from {when}, saving {saved}{time} of agent time."
    )


def spending(result: RunResult) -> str:
    """Summarise the trial count, time and cost, with the judge's cost listed separately."""
    parts = [f"{counted(trials_run(result), 'trial')} in {duration(result.duration_s)}"]
    if result.summary.cost_usd is not None:
        parts.append(f"cost {money(result.summary.cost_usd)}")
    if result.summary.judge_cost_usd:
        parts.append(f"judge {money(result.summary.judge_cost_usd)}")
    if result.summary.user_cost_usd:
        parts.append(f"simulated user {money(result.summary.user_cost_usd)}")
    if result.summary.cache_hit_rate is not None:
        parts.append(f"{percent(result.summary.cache_hit_rate)} of input from the prompt cache")
    return ", ".join(parts)


def caveats(result: RunResult) -> list[str]:
    """What a reader must know before trusting the figures."""
    scripted = "The model was scripted: these figures say nothing about a real model."
    found = (
        result.stopped and f"Stopped early. {result.stopped.message}",
        scripted if result.setup.scripted_model else None,
        reuse_note(result),
        _ISOLATION_CAVEATS.get(result.isolation),
    )
    return [caveat for caveat in found if caveat]


def provenance(result: RunResult) -> dict[str, str]:
    """Where the result came from, by label."""
    setup = result.setup
    ran = [trial for trial in all_trials(result) if trial.status is not Status.SKIPPED]
    models = dict.fromkeys(trial.model for trial in ran if trial.model)
    traces = dict.fromkeys(f"{trial.source}, {trial.confidence} confidence" for trial in ran)
    kinds = Counter(trial.failure_kind for trial in ran if trial.failure_kind)
    rows = {
        "Host": setup.host,
        "Isolation": "none (not isolated)" if result.isolation == "none" else result.isolation,
        "Network": setup.network,
        "Image": setup.image,
        **setup.agent_versions,
        "Model": ", ".join(models) + (" (scripted)" if models and setup.scripted_model else ""),
        "Credential": setup.credential,
        **{label_of(name): value for name, value in setup.details.items()},
        "Trace source": "; ".join(traces),
        "Failure kinds": ", ".join(f"{kind} ({count:,})" for kind, count in kinds.most_common()),
        "evalrun": result.evalrun_version,
    }
    return {label: value for label, value in rows.items() if value}


def label_of(key: str) -> str:
    return key[:1].upper() + key[1:].replace("_", " ")


def expectation(case: CaseResult) -> str:
    return "should fire" if case.should_trigger else "should not fire"


def by_expectation(
    cases: Sequence[CaseResult], *, by_skill: bool = True
) -> dict[str, list[CaseResult]]:
    """Group cases under titles such as "Should fire", naming the skill if there are several."""
    several = len({case.skill for case in cases if case.should_trigger is not None} - {None}) > 1
    groups: dict[str, list[CaseResult]] = {}
    for case in sorted(cases, key=lambda case: (None, True, False).index(case.should_trigger)):
        title = "Tasks" if case.should_trigger is None else label_of(expectation(case))
        if by_skill and several and case.skill and case.should_trigger is not None:
            title += f" {one_line(case.skill)}"
        groups.setdefault(title, []).append(case)
    return groups


def all_trials(result: RunResult) -> Iterator[TrialResult]:
    return (trial for case in result.cases for trial in case.trials)


def deciding_trials(result: RunResult, case: CaseResult) -> list[TrialResult]:
    return [trial for trial in case.trials if trial.arm not in result.reference_arms]


def trials_run(result: RunResult) -> int:
    return sum(trial.status is not Status.SKIPPED for trial in all_trials(result))


def arm_outcome(case: CaseResult, arm: CaseArm | None, *, interval: bool = False) -> str:
    """Such as "fired 2/3" or "3/3 passed, 1 error", over the trials that were measured."""
    if arm is None:
        return str(Status.SKIPPED)
    errors = counted(arm.errors, "error") if arm.errors else ""
    if not arm.measured:
        return errors or str(arm.status)
    is_query = case.should_trigger is not None
    rate = (
        f"fired {arm.fired}/{arm.measured}" if is_query else f"{arm.passed}/{arm.measured} passed"
    )
    if interval and is_query and arm.rate:
        rate += f" ({span(arm.rate)})"
    if interval and arm.rate and arm.rate.with_errors:
        possible = arm.rate.with_errors
        errors += f" (so {percent(possible.low)} to {percent(possible.high)})"
    return f"{rate}, {errors}" if errors else rate


def outcome(case: CaseResult) -> str:
    """Describe a case's outcome in every arm, naming the arms if there are several."""
    arms = case.analysis.arms
    if len(arms) < 2:
        return arm_outcome(case, arms[0]) if arms else str(case.status)
    return " · ".join(f"{one_line(arm.arm, 40)} {arm_outcome(case, arm)}" for arm in arms)


def some(names: Collection[str], shown: int = 3, write: Callable[[str], str] = one_line) -> str:
    """Such as "a, b, c and 4 more"."""
    listed = ", ".join(map(write, islice(names, shown)))
    return f"{listed} and {len(names) - shown:,} more" if len(names) > shown else listed


def worst_first(result: RunResult) -> list[CaseResult]:
    return sorted(result.cases, key=lambda case: WORST_FIRST.index(case.status))


def excerpt(text: str, limit: int) -> str:
    return printable(shortened(text, limit))


def pasteable(case_id: str) -> str:
    """Quote a case id, never truncated, so that it can be pasted after `--case` in a shell."""
    if _NEEDS_NO_QUOTES.fullmatch(case_id):
        return case_id
    if not case_id.isprintable():
        return f"$'{''.join(map(_escaped, case_id))}'"
    if "'" in case_id and not _SPECIAL_IN_DOUBLE_QUOTES.search(case_id):
        return f'"{case_id}"'
    return shlex.quote(case_id)


def _escaped(character: str) -> str:
    """For bash's and zsh's $'...' quoting."""
    if character.isprintable() and character not in "'\\":
        return character
    return "".join(f"\\x{byte:02x}" for byte in character.encode(errors="surrogatepass"))
