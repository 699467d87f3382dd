"""Runs an optimization, writes its record, and applies the winner to SKILL.md."""

import os
import shutil
from dataclasses import dataclass
from difflib import unified_diff
from pathlib import Path

from runner.authoring.optimize.outcome import Optimization
from runner.authoring.optimize.rewriter import Rewriter
from runner.authoring.optimize.search import Measure, Search
from runner.authoring.optimize.split import split_queries
from runner.catalog.skill import Skill, load_skill, with_description
from runner.engine.observer import RunObserver
from runner.engine.planning.plan import make_plan
from runner.engine.planning.request import RunRequest
from runner.errors import Cancelled, EvalrunError, Exit, UsageError
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import ModelAccess, open_model
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.store.files import write_record
from runner.trial import Arm

RECORD_FILE = "optimization.json"
MIN_TEST_QUERIES = 10


@dataclass(frozen=True)
class OptimizeSettings:
    rounds: int
    rewriter_model: str | None = None
    apply: bool = False


def optimize(
    request: RunRequest,
    host: SandboxedOptions,
    settings: OptimizeSettings,
    measure: Measure,
    observer: RunObserver,
) -> Optimization:
    """Run an optimization. Once a run has finished, errors go into the outcome and do not raise."""
    with make_plan(request, host) as plan:
        skill = _subject(plan.arms[0], request)
        split = split_queries(plan.suite.cases, skill.name)
    warnings = list(plan.warnings)
    if len(split.test) < MIN_TEST_QUERIES:
        warnings.append(
            f"The set is small: with {len(split.test)} queries in the test part, only a very "
            "large gain can be told from noise, and --apply takes no other. Write more queries."
        )
    for warning in warnings:
        observer.warn(warning)

    with open_model(settings.rewriter_model, CancelToken(), ModelAccess.of(dict(host))) as model:
        search = Search(request, split, Rewriter(model, skill), measure, observer.notice)
        outcome = Optimization(
            skill_file=skill.path / "SKILL.md",
            rewriter_model=model.name,
            split=split,
            original=skill.description,
        )
        outcome = _search_and_apply(outcome, search, settings)
    if None in search.rewriter.costs:
        warnings.append(f"The cost of {model.name} is not known, and so was not counted.")
        observer.warn(warnings[-1])
    outcome = outcome.replace(
        rounds=tuple(search.rounds),
        winner=search.winner,
        cost_usd=search.cost,
        rewriter_cost_usd=search.rewriter_cost,
        warnings=tuple(warnings),
        run_dirs=tuple(run.run_dir for run in search.runs),
    )
    if outcome.run_dirs:
        write_record(Path(outcome.run_dirs[-1], RECORD_FILE), outcome)
    return outcome


def _subject(arm: Arm, request: RunRequest) -> Skill:
    skill = next(iter(arm.find(arm.subject or "")), None)
    if skill is None:
        raise UsageError(
            f"{request.skill} does not hold exactly one skill.",
            fix="Name one, and pass the others with --alongside.",
        )
    file = skill.path / "SKILL.md"
    if skill.flag("disable-model-invocation"):
        raise UsageError(
            f"{file}: `disable-model-invocation` hides it, whatever its description says.",
            fix="Remove that line first.",
        )
    try:
        with_description(file.read_bytes(), "Any other description.")
    except UsageError as error:
        raise UsageError(f"{file}: {error.message}", fix=error.fix) from None
    return skill


def _search_and_apply(
    outcome: Optimization, search: Search, settings: OptimizeSettings
) -> Optimization:
    """Search, test the winner and apply it. An error stops that, but keeps the best diff so far."""
    try:
        try:
            outcome = outcome.replace(ending=search.explore(settings.rounds))
        finally:
            if winner := search.winner:
                outcome = outcome.replace(diff=diff_of(outcome.skill_file, winner.description))
        if not winner:
            return outcome
        test, decision = search.test(winner)
        outcome = outcome.replace(test=test, decision=decision)
        if decision != "accept":
            return outcome.replace(exit_code=Exit.FAILED if decision == "worse" else Exit.PASSED)
        if settings.apply:
            apply_description(outcome.skill_file, outcome.original, winner.description)
        return outcome.replace(applied=settings.apply)
    except (Cancelled, KeyboardInterrupt):
        return outcome.replace(error="It was interrupted.", exit_code=Exit.INTERRUPTED)
    except (EvalrunError, OSError) as error:
        if not search.runs:
            raise
        return outcome.replace(error=str(error), exit_code=Exit.NOT_MEASURED)


def diff_of(file: Path, description: str) -> str:
    before = file.read_bytes()
    old, new = (
        [f"{line}\n" for line in data.decode(errors="replace").removesuffix("\n").split("\n")]
        for data in (before, with_description(before, description))
    )
    name = os.path.relpath(file)
    return "".join(unified_diff(old, new, name, name, n=1))


def apply_description(file: Path, original: str, description: str) -> None:
    """Atomically replace the description, keeping concurrent edits, links and permissions."""
    by_hand = "Copy the description from the diff."
    if load_skill(file).description != original:
        raise EvalrunError(f"The description in {file} was edited meanwhile.", fix=by_hand)
    real = file.resolve()
    partial = real.with_name(f".{real.name}.partial")
    try:
        real.open("r+b").close()  # A rename would replace even a file that is read-only.
        partial.write_bytes(with_description(real.read_bytes(), description))
        shutil.copymode(real, partial)
        partial.replace(real)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise EvalrunError(f"{file} cannot be written: {error.strerror}.", fix=by_hand) from error
