"""Warns of skills that the model cannot see in full in Claude Code's listing of skills.

The listing's budget depends on the model, the version and the settings, so a trial's own process
is asked. The question follows the prompt, which a wrapper of `claude` may expect on the first line.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from posixpath import dirname

import orjson

from runner.catalog.frontmatter import read_frontmatter
from runner.catalog.skill import Skill
from runner.hosts.agents.claude_code.audit import BUILTIN_SKILLS
from runner.hosts.lenient_json import Json, count, mapping, mappings, text
from runner.hosts.sandboxed.skill_names import PlacedSkill, SkillResolver
from runner.text import counted
from runner.trial import Trial

ENTRY_LIMIT = 1536
# Commands that the model is shown among the skills.
_BUILTIN = BUILTIN_SKILLS | {"init", "keybindings-help", "security-review"}
_REQUEST_ID = "evalrun-listing"
# With any other `detail`, Claude Code would count the tokens through the API.
_REQUEST = {"subtype": "get_context_usage", "detail": "summary"}
_CHARACTERS_A_TOKEN = (3, 4)
"""By which Claude Code estimates an entry, depending on the model."""


class ListingCheck:
    """Warns once for each model and set of skills. Trials may share it across threads."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._answered: set[object] = set()

    def question(self, trial: Trial, names: SkillResolver) -> bytes:
        """A line of input for the trial's process, or nothing where the answer is known."""
        if trial.arm.reference or not names.skills or _key(trial, names) in self._answered:
            return b""
        request = {"type": "control_request", "request_id": _REQUEST_ID, "request": _REQUEST}
        return orjson.dumps(request, option=orjson.OPT_APPEND_NEWLINE)

    def read_answer(
        self, trial: Trial, names: SkillResolver, responses: Mapping[str, Json]
    ) -> None:
        if (usage := responses.get(_REQUEST_ID)) is None:
            return
        self._answered.add(_key(trial, names))
        if dropped := sorted(str(skill.id) for skill in _dropped(usage, names)):
            self._warn(
                f"The listing of skills is over Claude Code's budget for {text(usage.get('model'))}"
                f", so the model sees no description for {counted(len(dropped), 'skill')}: "
                f"{', '.join(dropped)}. Shorten the descriptions, or install fewer skills."
            )


def listed_description(frontmatter: Json) -> str:
    """What follows a skill's name in the listing, before any of it is cut."""
    parts = (frontmatter.get(key) for key in ("description", "when_to_use"))
    return " - ".join(str(part).strip() for part in parts if part)


def _key(trial: Trial, names: SkillResolver) -> object:
    return trial.model, trial.arm.name, frozenset(skill.id for skill in names.skills)


def _dropped(usage: Json, names: SkillResolver) -> Iterator[PlacedSkill]:
    """Yield the skills listed with no description, judging by size: Claude Code gives no more."""
    fewest, most = _CHARACTERS_A_TOKEN
    for entry in mappings(mapping(usage.get("skills")).get("skillFrontmatter")):
        if skill := names.at(dirname(text(entry.get("path")))):
            both_names = dict.fromkeys((skill.listed_as[0], text(entry.get("name"))))
            bare = sum(len(f"- {name} ") for name in both_names)
            whole = bare + len(listed_description(read_frontmatter(skill.text).fields))
            if count(entry.get("tokens")) < min(bare / fewest + 1, whole / most - 1):
                yield skill


def skill_warnings(skills: Sequence[Skill]) -> Iterator[str]:
    """Yield what would keep these skills from firing, found from their files alone."""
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
