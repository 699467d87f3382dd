"""Resolves the skill names in a run's results to the names that reports use."""

from functools import cache

from runner.catalog.identity import SkillId
from runner.results.run import RunResult


class ReportedSkillNames:
    """Gives each skill one name, as cases, firings and arms may or may not include its plugin."""

    def __init__(self, run: RunResult) -> None:
        installed = (name for arm in run.arms for name in arm.skills)
        self._names = {SkillId.parse(name): name for name in installed}
        for skill in run.skills:
            self._names.pop(SkillId.parse(skill.name), None)
        self._names |= {skill.id: skill.name for skill in run.skills}
        self._owners = {case_id: skill.name for skill in run.skills for case_id in skill.case_ids}
        self._under_test = {skill.name for skill in run.skills}
        self.of = cache(self._resolve)

    def _resolve(self, name: str) -> str:
        """Return the report's name, or `name` itself unless exactly one installed skill matches."""
        wanted = SkillId.parse(name)
        if wanted in self._names:
            return self._names[wanted]
        candidates = [known for key, known in self._names.items() if key.may_be(wanted)]
        return candidates[0] if len(candidates) == 1 else name

    def is_exact(self, name: str) -> bool:
        """Whether it is an installed skill's identity, with no plugin added or left out."""
        return SkillId.parse(name) in self._names

    def owner(self, case_id: str, named: str | None) -> str | None:
        """The skill that a case is about. `named` is the case's own `skill`."""
        name = named and self.of(named)
        return name if name in self._under_test else self._owners.get(case_id, name)
