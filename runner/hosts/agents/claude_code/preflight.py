"""What would keep a skill from firing, told before anything is spent."""

from collections.abc import Iterator, Sequence

from runner.catalog.skill import Skill
from runner.hosts.agents.claude_code.audit import BUILTIN_SKILLS
from runner.hosts.agents.claude_code.listing import listed_description

ENTRY_LIMIT = 1536
# Commands that the model is shown among the skills.
_BUILTIN = BUILTIN_SKILLS | {"init", "keybindings-help", "security-review"}


def skill_warnings(skills: Sequence[Skill]) -> Iterator[str]:
    for skill in skills:
        yield from skill.warnings
        yield from (f"{skill.path / 'SKILL.md'}: {text}" for text in _of_one(skill))


def _of_one(skill: Skill) -> Iterator[str]:
    fields = skill.frontmatter
    if skill.flag("disable-model-invocation"):
        yield f"`disable-model-invocation` hides it from the model: only /{skill.folder} starts it."
    if fields.get("paths"):
        yield "`paths` hides it from the model until a matching file has been touched."
    if not skill.description:
        yield "it has no `description`, so the model sees only the first line of its body. Add one."
    if (length := len(listed_description(fields))) > ENTRY_LIMIT:
        yield (
            f"its description has {length:,} characters, and will be cut at {ENTRY_LIMIT:,}. "
            "Put what matters first, or shorten it."
        )
    if taken := _BUILTIN & {skill.name, skill.folder}:
        yield f"a built-in skill is also called {min(taken)}, which yours rivals or replaces."
