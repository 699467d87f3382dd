"""Each skill's own figures, and which of its files the trials used."""

from collections import Counter
from collections.abc import Sequence

from runner.catalog.identity import SkillId
from runner.grading.analysis.cases import summary_of, worst_status
from runner.grading.analysis.figures import analyse
from runner.grading.analysis.skill_names import ReportedSkillNames
from runner.results.run import RunResult, SkillFile, SkillResult
from runner.results.trial import Status, TrialResult
from runner.suite.model import Case, Kind


def by_skill(run: RunResult, cases: Sequence[Case]) -> tuple[SkillResult, ...]:
    """Fills in `run.skills`, worst first. `run` has the result of each of `cases`, in order."""
    names = ReportedSkillNames(run)
    skills = {skill.name: skill for skill in run.skills}
    places: dict[str, list[int]] = {name: [] for name in skills}
    observed = _observed_trials(run)
    uses = _uses(observed)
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
        found.append(
            skill.replace(
                case_ids=tuple(case.id for case in part.cases),
                status=worst_status(case.status for case in part.cases),
                summary=summary_of(part.cases),
                analysis=analyse(part, [cases[place] for place in own]),
                files=_with_uses(skill.files, uses.get(skill.id, Counter())),
                files_observed_in=chances,
            )
        )
    return tuple(sorted(found, key=_badness))


def _observed_trials(run: RunResult) -> dict[str, list[TrialResult]]:
    """By case, the trials of tasks whose use of files is known. Another version's do not count."""
    references = {arm.name for arm in run.arms if arm.reference}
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


def _uses(observed: dict[str, list[TrialResult]]) -> dict[SkillId, Counter[str]]:
    """By skill, how many trials used each file."""
    uses: dict[SkillId, Counter[str]] = {}
    for trial in (trial for trials in observed.values() for trial in trials):
        for skill, path in set(trial.skill_files_used or ()):
            uses.setdefault(SkillId.parse(skill), Counter())[path] += 1
    return uses


def _with_uses(files: Sequence[SkillFile], uses: Counter[str]) -> tuple[SkillFile, ...]:
    return tuple(SkillFile(path=file.path, trials=uses[file.path]) for file in files)


def _badness(skill: SkillResult) -> tuple[bool, float, float, int, str]:
    """The largest share of failed cases first, then of those not measured."""
    counts = Counter(skill.summary.cases)
    failed, total = counts[Status.FAILED], counts.total()
    if not total:
        return True, 0, 0, 0, skill.name
    return False, -failed / total, counts[Status.PASSED] / total, -failed, skill.name
