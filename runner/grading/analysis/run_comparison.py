"""What changed between two runs, and whether it is more than noise.

docs/reference/statistics.md states the rule, and how often it raises a false alarm.
"""

from collections import Counter
from collections.abc import Container, Iterable, Sequence

from runner.errors import Exit
from runner.grading.analysis import paired_differences
from runner.results.comparison import CaseChange, ChangeKind, RunComparison, SetupChange, Side
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status, TrialResult
from runner.stats.paired import measured_pairs
from runner.stats.regression import RegressionTests, counts_of
from runner.stats.samples import reaches
from runner.stats.significance import Counts, drop_in_case
from runner.suite.model import Kind
from runner.text import counted

NOTABLE = 0.05
"""A change in one case that is this unlikely is worth a note, even where it is put down to luck."""


class _ComparedRun:
    """A run's cases by id, each with the trials that decide it."""

    def __init__(self, result: RunResult, shared: Container[object]) -> None:
        """The `shared` trials are in the other run too, and so are no evidence of a change."""
        result = result.replace(adaptive=_was_adaptive(result))
        self._references = result.reference_arms
        self.cases = {case.id: case for case in result.cases}
        self.trials = {
            case.id: [
                trial
                for trial in self._deciding(paired_differences.sampled_trials(result, case))
                if trial.identity not in shared
            ]
            for case in result.cases
        }

    def _deciding(self, trials: Iterable[TrialResult]) -> list[TrialResult]:
        return [trial for trial in trials if trial.arm not in self._references]

    def passes(self, case_id: str) -> list[bool]:
        trials = self.trials.get(case_id, ())
        return [trial.status is Status.PASSED for trial in trials if trial.status.measured]

    def side(self, case_id: str) -> Side | None:
        if not (case := self.cases.get(case_id)):
            return None
        trials = [trial for trial in self._deciding(case.trials) if trial.status.measured]
        passed = sum(trial.status is Status.PASSED for trial in trials)
        return Side(status=case.status, passed=passed, measured=len(trials), score=case.score)


def _deciding_trials(result: RunResult) -> set[object]:
    trials = (trial for case in result.cases for trial in case.trials)
    references = result.reference_arms
    return {trial.identity for trial in trials if trial.identity and trial.arm not in references}


def _was_adaptive(run: RunResult) -> bool:
    """Whether sampling was adaptive. Results from 0.1.0 show it only by unequal trial counts."""
    if "adaptive" in run.model_fields_set:
        return run.adaptive
    return len({len(case.trials) for case in run.cases if case.kind is Kind.TRIGGER}) > 1


def compare(a: RunResult, b: RunResult) -> RunComparison:
    """Compare the earlier run `a` with `b`, pairing cases by id."""
    same = _deciding_trials(a) & _deciding_trials(b) if a.run_id != b.run_id else set()
    before, after = _ComparedRun(a, same), _ComparedRun(b, same)
    sides = {key: (before.side(key), after.side(key)) for key in before.cases | after.cases}
    passes = {key: pair for key in sides if all(pair := (before.passes(key), after.passes(key)))}
    counts = {key: counts_of(pair) for key, pair in passes.items()}
    shared = [(before.trials[key], after.trials[key]) for key in sides if all(sides[key])]
    scores = measured_pairs(paired_differences.paired_readings("score", shared))
    worse = RegressionTests(list(passes.values()), scores)
    better = worse.reversed()

    reused = {case.id for case in b.cases if any(it.identity in same for it in case.trials)}
    changes = []
    for key, (old, new) in sides.items():
        case = after.cases.get(key) or before.cases[key]
        change = CaseChange(
            id=key, prompt=case.prompt, change=ChangeKind.ADDED, before=old, after=new
        )
        if old and new and key not in counts and key in reused:
            moved = ChangeKind.UNCHANGED if old.status is new.status else ChangeKind.NOISE
            note = f"{_edit(before.cases[key], case)} The runs share these trials.".strip()
            change = change.replace(change=moved, note=note)
        elif old and new:
            change = _changed(change, case, old, new, counts.get(key), worse, better)
            change = change.replace(note=f"{_edit(before.cases[key], case)} {change.note}".strip())
        changes.append(change if new else change.replace(change=ChangeKind.REMOVED))

    regressed = worse.across_suite or any(case.change is ChangeKind.REGRESSED for case in changes)
    unmeasured = not (counts or reused) or any(
        old and new and not new.status.measured for old, new in sides.values()
    )
    differences = paired_differences.differences(shared, separate_runs=True)
    sentence = _sentence(changes, worse.across_suite, compared=len(counts) + len(reused))
    if same:
        sentence += f" Left out as evidence: {counted(len(same), 'trial')} that both runs share."
    too_few = any(it.metric == "score" and it.conclusion == "too_few" for it in differences)
    if too_few and not regressed and any(case.change is ChangeKind.NOISE for case in changes):
        sentence += " There are too few trials to tell much. Use more cases or more --runs."
    return RunComparison(
        before=a.run_id,
        after=b.run_id,
        exit_code=Exit.NOT_MEASURED if unmeasured else Exit.FAILED if regressed else Exit.PASSED,
        regressed=regressed,
        suite_regressed=worse.across_suite,
        sentence=sentence,
        differences=differences,
        setup=_setup_changes(a, b),
        cases=tuple(sorted(changes, key=lambda case: list(ChangeKind).index(case.change))),
    )


def _changed(
    change: CaseChange,
    case: CaseResult,
    old: Side,
    new: Side,
    counts: Counts | None,
    worse: RegressionTests,
    better: RegressionTests,
) -> CaseChange:
    dropped = counts is not None and counts.drop > 0
    # What was measured of a case can show a regression, even where another trial was an error.
    if counts and dropped and worse.is_significant(counts):
        return change.replace(change=ChangeKind.REGRESSED, p_value=drop_in_case(counts))
    if not counts or not old.status.measured or not new.status.measured:
        which, side = ("first", old) if new.status.measured else ("second", new)
        return change.replace(
            change=ChangeKind.NOT_MEASURED, note=f"In the {which} run: {side.status}."
        )
    if not counts.drop:
        return change.replace(
            change=ChangeKind.UNCHANGED if old.status is new.status else ChangeKind.NOISE
        )

    evidence, counts = (worse, counts) if dropped else (better, counts.reversed())
    flipped = old.status is not new.status and (new.status is Status.FAILED) == dropped
    moved = (
        ChangeKind.REGRESSED if dropped else ChangeKind.FIXED if flipped else ChangeKind.IMPROVED
    )
    change = change.replace(p_value=drop_in_case(counts))
    if evidence.is_significant(counts):
        return change.replace(change=moved)
    if flipped and case.kind is Kind.MCP_DIRECT:
        return change.replace(change=moved, note="No model takes part, so there is no noise.")
    if flipped and evidence.across_suite:
        return change.replace(change=moved, note="It moved with the rest of the suite.")
    return change.replace(change=ChangeKind.NOISE, note=_why_noise(counts))


def _why_noise(counts: Counts) -> str:
    if reaches(NOTABLE, drop_in_case(counts)):
        return "Among this many unsteady cases, one may change so by luck. Use more --runs."
    if drop_in_case(Counts(counts.before, counts.before, 0, counts.after)) > NOTABLE:
        return "Too few runs to tell a change in one case from luck. Use --runs 3 or more."
    return ""


def _edit(old: CaseResult, new: CaseResult) -> str:
    if old.prompt != new.prompt:
        return "Its prompt was edited."
    if old.should_trigger != new.should_trigger:
        return "Its should_trigger was edited."
    was, now = ({v.text for trial in case.trials for v in trial.checks} for case in (old, new))
    return "Its checks were edited." if was and now and was != now else ""


def _sentence(changes: Sequence[CaseChange], suite_regressed: bool, compared: int) -> str:
    if not compared:
        return "No case was measured in both runs, so there is nothing to compare."
    counts = Counter(case.change for case in changes)
    if regressed := counts[ChangeKind.REGRESSED]:
        also = ", and so did the suite as a whole" if suite_regressed else ""
        opening = f"{counted(regressed, 'case')} regressed beyond noise{also}."
    elif suite_regressed:
        opening = "The suite as a whole regressed beyond noise, though no single case did."
    else:
        opening = "Nothing regressed beyond noise."
    endings = {
        ChangeKind.FIXED: "fixed",
        ChangeKind.IMPROVED: "improved",
        ChangeKind.NOISE: "changed within noise",
        ChangeKind.NOT_MEASURED: "not measured",
    }
    rest = ", ".join(f"{counts[kind]:,} {words}" for kind, words in endings.items() if counts[kind])
    return f"{opening} {rest}." if rest else opening


def _setup_changes(a: RunResult, b: RunResult) -> tuple[SetupChange, ...]:
    before, after = _setup(a), _setup(b)
    return tuple(
        SetupChange(label=label, before=before.get(label), after=after.get(label))
        for label in before | after
        if before.get(label) != after.get(label)
    )


def _setup(run: RunResult) -> dict[str, str]:
    setup = run.setup
    trials = [trial for case in run.cases for trial in case.trials]
    rows = {
        "Suite": run.suite,
        "Host": setup.host,
        "Isolation": setup.isolation,
        "Network": setup.network,
        "Image": setup.image,
        **setup.agent_versions,
        "Model": _each(trial.model for trial in trials),
        "Scripted model": "yes" if setup.scripted_model else "no",
        "Credential": setup.credential,
        "Arms": _each(arm.name for arm in run.arms),
        "Skills": _each(skill for arm in run.arms for skill in arm.skills),
        "Most runs of a case": str(max((trial.index for trial in trials), default=0)),
        "Trigger threshold": f"{run.gates.trigger_threshold:g}",
        **{name.replace("_", " ").capitalize(): value for name, value in setup.details.items()},
        "evalrun": run.evalrun_version,
    }
    return {label: value for label, value in rows.items() if value}


def _each(names: Iterable[str | None]) -> str:
    return ", ".join(sorted({name for name in names if name}))
