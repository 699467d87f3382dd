"""The skills that a run tests, with their cases and files, before any trial has run."""

from collections.abc import Iterable, Sequence

from runner.catalog.identity import SkillId
from runner.catalog.skill import Skill, shortest_name
from runner.engine.planning.plan import Plan
from runner.results.run import SkillFile, SkillResult
from runner.sandbox.project.ignored import IgnoredInRepositories
from runner.sandbox.project.selection import AskGit, select_installed
from runner.suite.model import Kind, Suite


def skill_inventory(plan: Plan) -> tuple[SkillResult, ...]:
    """List the skills under test. A case with no single subject tests all that it installs."""
    skills: dict[SkillId, Skill] = {}
    case_ids: dict[SkillId, dict[str, None]] = {}
    has_tasks: set[SkillId] = set()
    for trial in plan.trials():
        if trial.arm.reference or trial.index > 1:
            continue
        installed = trial.arm.all_skills
        for skill in trial.subjects if trial.subject else installed:
            skills[skill.id] = skill
            own = case_ids.setdefault(skill.id, {})
            if trial.subject:
                own[trial.case.id] = None
            # A query installs a stub, so it says nothing of the skill's files.
            if trial.case.kind is not Kind.TRIGGER:
                has_tasks.add(skill.id)
    ask_git = IgnoredInRepositories()
    return tuple(
        SkillResult(
            name=shortest_name(skill, skills.values()),
            plugin=skill.plugin,
            case_ids=tuple(case_ids[key]),
            files=_files(skill, plan.suite, ask_git) if key in has_tasks else (),
        )
        for key, skill in skills.items()
    )


def joined_inventories(shards: Iterable[Sequence[SkillResult]]) -> tuple[SkillResult, ...]:
    """Merge the shards' inventories, each of which covers only that shard's cases."""
    joined: dict[SkillId, SkillResult] = {}
    for skill in (skill for shard in shards for skill in shard):
        known = joined.get(skill.id, skill.replace(case_ids=()))
        joined[skill.id] = known.replace(
            name=max(known.name, skill.name, key=len),
            case_ids=(*known.case_ids, *skill.case_ids),
            files=known.files or skill.files,
        )
    return tuple(joined.values())


def _files(skill: Skill, suite: Suite, ask_git: AskGit) -> tuple[SkillFile, ...]:
    hidden = dict.fromkeys((*suite.sources, skill.path / "evals"), "part of the suite")
    inside = {path: why for path, why in hidden.items() if skill.path in path.parents}
    selection = select_installed(skill.path, suite.include, inside, ask_git)
    return tuple(SkillFile(path=path) for path in sorted(selection.files))
