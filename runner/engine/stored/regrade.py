"""Grading a stored run again, without running the agent."""

import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, nullcontext
from dataclasses import replace
from itertools import count
from typing import Any

from runner.auth.redaction import Redactor
from runner.documents import kind_by_name
from runner.engine.judge_factory import NO_JUDGE, open_judge
from runner.engine.pairwise import PairwiseStage
from runner.engine.planning.arms import with_more
from runner.engine.planning.plan import refuse_pairwise
from runner.engine.planning.stored_plan import StoredPlan, for_grading
from runner.engine.scheduling.reuse import CheckKeys
from runner.engine.scheduling.worker import redacted, with_grade
from runner.errors import UsageError
from runner.grading.analysis.summary import summarise
from runner.grading.checks.evaluate import needs_workspace
from runner.grading.grade import grade
from runner.grading.judge import ModelJudge
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import ModelAccess
from runner.results.run import RunResult
from runner.results.trial import Grade, Status, TrialResult, Verdict
from runner.store.run_folder import RunFolder
from runner.store.workspace import stored_attempt
from runner.suite import checks
from runner.suite.attribution import is_in_doubt
from runner.suite.load import read_suites
from runner.suite.model import Case, Kind
from runner.trial import Attempt, Trial

_CONCURRENCY = 4


def regrade(
    folder: RunFolder, suite: str | None, changes: dict[str, Any], warn: Callable[[str], None]
) -> RunResult:
    """`suite` replaces the run's own, and `changes` its settings for the judge.

    Nothing is written until every trial is graded, and the earlier grades are kept.
    """
    stored, earlier = StoredPlan.read(folder), folder.read_results()
    provider = stored.request.judge_provider
    if changes.get("judge_provider", provider) != provider:
        changes = {"judge_model": None} | changes
    if "judge_model" in changes:  # The run's window was that of another model.
        changes = {"judge_context": None} | changes
    request = stored.request.replace(**changes)
    if changes.get("pairwise"):
        refuse_pairwise(len(earlier.arms), judge=request.judge)
    cases = _edited_cases(stored, suite, warn)
    trials = [trial for case in earlier.cases for trial in case.trials]
    regrader = _Regrader(folder, stored, {case.id: case for case in cases})
    # The folder may be someone else's, so no program that it names is run.
    access = replace(ModelAccess.of(stored.host_options), executable=None)
    cancel, redactor = CancelToken(), Redactor()
    with folder.locked(), open_judge(request, access, cases, cancel, warn, redactor) as judge:
        with ThreadPoolExecutor(_CONCURRENCY) as pool:
            found = pool.map(lambda trial: regrader.grade(trial, judge), trials)
            grades = [graded and redacted(graded, redactor) for graded in found]
        _keep_earlier(folder, trials)
        if judge or not request.pairwise:
            trials = [trial.replace(preferences=()) for trial in trials]
        trials = [regrader.store(*pair, earlier.suite) for pair in zip(trials, grades, strict=True)]
        if judge and request.pairwise:
            stage = PairwiseStage(judge, folder, redactor, cancel)
            trials, stop = stage.run(cases, earlier.arms, trials)
            if stop:
                warn(f"Not every pair was compared. {stop.message}")
        details = earlier.setup.details | ({"judge_model": judge.model.name} if judge else {})
        warnings = tuple(w for w in earlier.warnings if not (judge and w.startswith(NO_JUDGE)))
        header = earlier.replace(setup=earlier.setup.replace(details=details), warnings=warnings)
        result = summarise(header.replace(adaptive=request.adaptive), cases, trials)
        stored = stored.replace(request=stored.request.replace(pairwise=request.pairwise))
        stored.replace(cases=tuple(map(for_grading, cases))).write(folder)
        folder.write_results(result)
    return result


def _edited_cases(stored: StoredPlan, suite: str | None, warn: Callable[[str], None]) -> list[Case]:
    request = stored.request
    skill = request.skill and stored.cwd / request.skill
    skill = skill if skill and skill.exists() else None
    # The request's paths are as they were typed there.
    with chdir(stored.cwd) if suite is None and stored.cwd.is_dir() else nullcontext():
        reading = read_suites([suite] if suite else request.suites, skill=skill)
    reading.require_something_to_run()
    loaded = reading.suite
    edited = {case.id: case for case in loaded.cases}
    cases = []
    for was in stored.cases:
        now = edited.pop(was.id, None)
        if now is None:
            warn(f"{loaded.path} no longer has the case {was.id}; its stored checks are used.")
        elif now.fault and not is_in_doubt(now):
            warn(f"{now.fault.message}. The stored checks of case {was.id} are used.")
            now = None
        elif (now.prompt, now.kind) != (was.prompt, was.kind):
            what = "kind" if now.prompt == was.prompt else "prompt"
            raise UsageError(
                f"{loaded.path}: the {what} of case {was.id} has changed, so the stored trials "
                "answer another one.",
                fix=f"Put the {what} back, or run the suite again.",
            )
        elif request.pass_score is not None:
            now = now.replace(pass_score=request.pass_score)
        # The skill as the run resolved it, among those that it installed.
        cases.append(now.replace(skill=was.skill) if now and now.skill else now or was)
    if edited and not (request.cases or request.tags or request.shard or request.only):
        warn(f"Not in this run, and so not graded: {', '.join(list(edited)[:10])}.")
    return cases


class _Regrader:
    def __init__(self, folder: RunFolder, stored: StoredPlan, cases: dict[str, Case]) -> None:
        self._folder = folder
        self._arms = {arm.name: arm for arm in stored.arms}
        self._before = {case.id: case for case in stored.cases}
        self._cases = cases
        self._keys = CheckKeys(stored.request, judge=None)

    def _trial(self, result: TrialResult) -> Trial:
        case, arm = self._cases[result.case_id], self._arms[result.arm]
        arm = arm if arm.reference or arm.sources else with_more(arm, case.plugins)
        return Trial(case=case, arm=arm, index=result.index)

    def grade(self, result: TrialResult, judge: ModelJudge | None) -> Grade | None:
        """Grade a stored trial again. Returns None if it left nothing to grade."""
        if result.status is Status.SKIPPED or (result.status is Status.ERROR and not result.checks):
            return None
        folder, trial = self._folder.trial(result.dir), self._trial(result)
        attempt = stored_attempt(folder)
        known = {
            number: verdict
            for number, verdict in self._reusable_verdicts(result, trial.case, judge).items()
            if not _searches_a_stored_document(trial.case.checks[number], attempt)
        }
        graded = grade(trial, attempt, judge, known)
        return graded if judge else graded.replace(judge_cost_usd=result.judge_cost_usd)

    def _reusable_verdicts(
        self, result: TrialResult, case: Case, judge: ModelJudge | None
    ) -> dict[int, Verdict]:
        """Return stored verdicts of unchanged checks that need a missing workspace or judge."""
        if case.kind is Kind.TRIGGER:
            return {}
        before = list(zip(self._before[case.id].checks, result.checks, strict=False))
        return {
            number: verdict
            for number, check in enumerate(case.checks)
            if (judge is None if isinstance(check, checks.Judge) else needs_workspace(check))
            for was, verdict in before
            if _check_identity(was) == _check_identity(check) and verdict.status.measured
            if not self._has_new_tests(result, number, verdict)
        }

    def _has_new_tests(self, result: TrialResult, number: int, verdict: Verdict) -> bool:
        """Whether a verifier's folder has been edited, which its check does not show."""
        trial = self._trial(result)
        check = trial.case.checks[number]
        if not (isinstance(check, checks.Verifier) and check.script.folder):
            return False
        return check.script.folder.is_dir() and verdict.key != self._keys.of(trial)[number]

    def store(self, result: TrialResult, graded: Grade | None, suite_name: str) -> TrialResult:
        if graded is None:
            return result
        folder, trial = self._folder.trial(result.dir), self._trial(result)
        trace = folder.read_trace()
        result = with_grade(result, trial, trace, graded)
        folder.write_result(result, graded, trial.case.prompt, trace, suite_name)
        return result


def _check_identity(check: checks.Check) -> dict[str, Any]:
    """Return the fields that decide a check's verdict, which its name and weight do not."""
    return check.model_dump(exclude={"name", "weight", "gate", "skill_arm_only"})


def _searches_a_stored_document(check: checks.Check, attempt: Attempt) -> bool:
    """Whether the check reads a stored document. Old releases searched its bytes, not its text."""
    if isinstance(check, checks.Judge | checks.FileExists):
        return False
    path = getattr(getattr(check, "target", check), "path", None)
    return any(
        it.path == path and kind_by_name(path) and not it.not_kept for it in attempt.artifacts
    )


def _keep_earlier(folder: RunFolder, trials: list[TrialResult]) -> None:
    places = (folder.path / "earlier-grades" / str(number) for number in count(1))
    kept = next(place for place in places if not place.exists())
    for name in ("results.json", *(f"{trial.dir}/grading.json" for trial in trials)):
        if folder.trial(name).path.is_file():
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder.path / name, kept / name)
