"""An optimization, from its request to its record."""

from dataclasses import dataclass
from pathlib import Path

from runner.engine.audience import Audience
from runner.engine.models import open_model
from runner.engine.optimize.outcome import Optimization
from runner.engine.optimize.rewriter import Rewriter
from runner.engine.optimize.search import Measure, Search
from runner.engine.optimize.skill_file import apply_description, diff_of
from runner.engine.optimize.split import split_queries
from runner.engine.plan import make_plan
from runner.engine.request import Request
from runner.errors import Cancelled, EvalrunError, Exit, UsageError
from runner.hosts.base import Cancel
from runner.hosts.claude_code.audit import YES
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.store.files import write_record
from runner.suite.skill import Skill, with_description
from runner.trial import Arm

RECORD = "optimization.json"
ENOUGH_TO_TEST = 10


@dataclass(frozen=True)
class Settings:
    rounds: int
    rewriter_model: str | None = None
    apply: bool = False


def optimize(
    request: Request,
    host: ClaudeCodeOptions,
    settings: Settings,
    measure: Measure,
    audience: Audience,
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
        audience.warn(warning)

    with open_model(
        settings.rewriter_model, Cancel(), claude=host.claude, cloud=host.cloud
    ) as model:
        search = Search(request, split, Rewriter(model, skill), measure, audience.notice)
        outcome = Optimization(
            skill_file=skill.path / "SKILL.md",
            rewriter_model=model.name,
            split=split,
            original=skill.description,
        )
        outcome = _carried_out(outcome, search, settings)
    if None in search.rewriter.costs:
        warnings.append(f"The cost of {model.name} is not known, and so was not counted.")
        audience.warn(warnings[-1])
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


def _subject(arm: Arm, request: Request) -> Skill:
    skill = next(iter(arm.find(arm.subject or "")), None)
    if skill is None:
        raise UsageError(
            f"{request.skill} does not hold exactly one skill.",
            fix="Name one, and pass the others with --alongside.",
        )
    file = skill.path / "SKILL.md"
    if str(skill.frontmatter.get("disable-model-invocation")).lower() in YES:
        raise UsageError(
            f"{file}: `disable-model-invocation` hides it, whatever its description says.",
            fix="Remove that line first.",
        )
    try:
        with_description(file.read_bytes(), "Any other description.")
    except UsageError as error:
        raise UsageError(f"{file}: {error.message}", fix=error.fix) from None
    return skill


def _carried_out(outcome: Optimization, search: Search, settings: Settings) -> Optimization:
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
