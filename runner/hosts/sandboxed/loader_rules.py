"""What an agent's loader does with a skill, for telling an author before anything is spent."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

from runner.catalog.frontmatter import repaired_fault
from runner.catalog.skill import Skill
from runner.record import Record

OPENAI_POLICY = "agents/openai.yaml"
_NOT_IMPLICIT = re.compile(r"(?m)^\s+allow_implicit_invocation:\s*false\b")


class LoaderRules(Record, extra="forbid"):
    max_description: int | None = None
    long_description: Literal["cut", "drop"] = "cut"
    strict_yaml: bool = False
    """Whether it drops frontmatter that is not valid YAML, as with an unquoted colon."""
    requires: tuple[Literal["name", "description"], ...] = ()
    name_pattern: re.Pattern[str] | None = None
    hidden_by: tuple[Literal["disable-model-invocation", "agents/openai.yaml"], ...] = ()

    def why_dropped(self, skill: Skill) -> str | None:
        fields = skill.frontmatter
        if self.strict_yaml and repaired_fault(skill.read().decode(errors="replace")):
            return "its frontmatter is not valid YAML. Put a description that holds `: ` in quotes"
        if missing := [key for key in self.requires if not fields.get(key)]:
            return f"it has no `{missing[0]}`. Add one"
        if self.name_pattern and not self.name_pattern.fullmatch(str(fields.get("name", ""))):
            return f"its name does not match {self.name_pattern.pattern}"
        return self._too_long(skill) if self.long_description == "drop" else None

    def why_hidden(self, skill: Skill) -> str | None:
        if "disable-model-invocation" in self.hidden_by and skill.flag("disable-model-invocation"):
            return "`disable-model-invocation` is set"
        policy = skill.path / OPENAI_POLICY
        is_read = OPENAI_POLICY in self.hidden_by and policy.is_file()
        if is_read and _NOT_IMPLICIT.search(policy.read_text(errors="replace")):
            return f"{OPENAI_POLICY} turns `allow_implicit_invocation` off"
        return None

    def _too_long(self, skill: Skill) -> str | None:
        length, limit = len(skill.description), self.max_description
        if limit is None or length <= limit:
            return None
        return f"its description has {length:,} characters, and the limit is {limit:,}"

    def warnings(self, agent: str, skills: Sequence[Skill]) -> Iterator[str]:
        for skill in skills:
            yield from (f"{skill.path / 'SKILL.md'}: {agent} {it}." for it in self._of(skill))

    def _of(self, skill: Skill) -> Iterator[str]:
        if reason := self.why_dropped(skill):
            yield f"drops it, as {reason}"
            return
        if reason := self.why_hidden(skill):
            yield f"hides it from the model, as {reason}"
            return
        if reason := self._too_long(skill):
            yield f"cuts it short, as {reason}"
        if skill.flag("disable-model-invocation"):
            yield "ignores `disable-model-invocation`, and shows it to the model"
        if skill.frontmatter.get("when_to_use"):
            yield "does not show the model `when_to_use`. Move it into the description"
