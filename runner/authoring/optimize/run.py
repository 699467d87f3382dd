"""An optimization, from its request to its record."""

from dataclasses import dataclass
from pathlib import Path

from runner.authoring.optimize.outcome import Optimization
from runner.authoring.optimize.rewriter import Rewriter
from runner.authoring.optimize.search import Measure, Search
from runner.authoring.optimize.skill_file import apply_description, diff_of
from runner.authoring.optimize.split import split_queries
from runner.catalog.skill import Skill, with_description
from runner.engine.observer import RunObserver
from runner.engine.planning.plan import make_plan
from runner.engine.planning.request import RunRequest
from runner.errors import Cancelled, EvalrunError, Exit, UsageError
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import ModelAccess, open_model
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.store.files import write_record
from runner.trial import Arm

RECORD = "optimization.json"
ENOUGH_TO_TEST = 10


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
    """Raises only before anything has run. After that, a fault is part of the outcome."""
    with make_plan(request, host) as plan:
        skill = _subject(plan.arms[0], request)
        split = split_queries(plan.suite.cases, skill.name)
    warnings = list(plan.warnings)
    if len(split.test) < ENOUGH_TO_TEST:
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
        outcome = _carried_out(outcome, search, settings)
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
        write_record(Path(outcome.run_dirs[-1], RECORD), outcome)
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


def _carried_out(outcome: Optimization, search: Search, settings: OptimizeSettings) -> Optimization:
    """After a fault nothing more is spent or written, but the best so far is still shown."""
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
