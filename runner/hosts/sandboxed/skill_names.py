"""Which installed skill a name or a path in an agent's output stands for."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from runner.catalog.identity import SkillId
from runner.file_reads import matches


@dataclass(frozen=True)
class PlacedSkill:
    """A skill as it lies in a sandbox."""

    id: SkillId
    folder: str
    listed_as: tuple[str, ...]
    paths: tuple[str, ...]
    """The absolute folders under which its files can be reached."""
    files: Sequence[str] = ()
    text: str = ""
    """Its SKILL.md there."""
    installed: bool = True
    """False of a skill that came with the project, an overlay or a set-up script."""


class SkillResolver:
    """Maps names and paths to installed skills. A listed name takes precedence over an alias."""

    def __init__(self, skills: Iterable[PlacedSkill]) -> None:
        self.skills = tuple(skills)
        self._listed: dict[str, PlacedSkill] = {}
        self._aliases: dict[str, list[PlacedSkill]] = {}
        for rank in (0, -1):
            for skill in self.skills:
                self._listed.setdefault(skill.listed_as[rank], skill)
        for skill in self.skills:
            for alias in {str(skill.id), skill.id.name}:
                self._aliases.setdefault(alias, []).append(skill)

    def called(self, name: str, reported: Collection[str]) -> PlacedSkill | None:
        """The skill that the model meant. `reported` is every name in the `init` event."""
        if name in self._listed or name in reported:
            return self._listed.get(name)
        prefix, _, short = name.rpartition(":")
        if name in self._aliases or any(other.startswith(f"{prefix}:") for other in reported):
            found = self._aliases.get(name, [])
        else:
            # Claude Code knows no such skill, but an attempt is a choice all the same.
            found = [
                skill
                for skill in self.skills
                if short in (skill.folder, skill.id.name) and not (prefix and skill.id.plugin)
            ]
        alone = [skill for skill in found if not skill.id.plugin]
        return (alone or found)[0] if len(alone or found) == 1 else None

    def sure_names(self, skill: PlacedSkill, taken: Collection[str]) -> list[str]:
        """The names that can only mean this skill. `taken` are the names of the built-in ones."""
        names = {*skill.listed_as, str(skill.id), skill.id.name}
        return sorted(name for name in names if self.called(name, taken) is skill)

    def at(self, folder: str) -> PlacedSkill | None:
        return next((skill for skill in self.skills if folder in skill.paths), None)

    def files_matching(self, pattern: str) -> Iterator[tuple[PlacedSkill, str]]:
        """The skills' files that an absolute path, or a shell pattern, names."""
        parts = pattern.split("/")
        for skill in self.skills:
            for path in skill.paths:
                depth = path.count("/") + 1
                if matches("/".join(parts[:depth]), path):
                    rest = "/".join(parts[depth:])
                    yield from ((skill, name) for name in skill.files if matches(rest, name))
