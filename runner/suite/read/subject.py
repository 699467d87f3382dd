"""Finding the skill that a suite is about, and with it the folders that the suite may read."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

from runner.errors import UsageError
from runner.suite.read.node import Format, Node, SuiteFile
from runner.suite.read.surroundings import EVAL_FOLDERS, Surroundings, exists, real
from runner.suite.skill import is_plugin, is_skill, load_skill, skill_folders

_SKILL_HOMES = (".claude/skills", "skills", ".agents/skills", ".")
_MAX_LEVELS_UP = 6
_MAX_FOLDERS_SEARCHED = 5_000


@dataclass(frozen=True)
class Subject:
    path: Path | None = None
    name: str | None = None
    """Set only where it is one skill."""


def ancestors(start: Path) -> Iterator[Path]:
    """From `start` up to the top of its repository, and never as far as the home folder."""
    home = real(Path.home())
    for folder in (start, *start.parents):
        if home.is_relative_to(folder):
            return
        yield folder
        if exists(folder / ".git"):
            return


def enclosing_repository(start: Path) -> Path | None:
    return next((folder for folder in ancestors(start) if exists(folder / ".git")), None)


def folders_under(root: Path) -> Iterator[Path]:
    """Shallow ones first, and only so many: this is a search for convenience."""
    waiting = [root]
    for folder in islice(waiting, _MAX_FOLDERS_SEARCHED):
        yield folder
        names = next(os.walk(folder), ("", [], []))[1]
        waiting += [folder / n for n in sorted(names) if n[0] != "." and n != "node_modules"]


@dataclass
class Neighbourhood:
    skill: Path | None
    """The one that the user chose."""
    project: Path | None

    def subject(self, file: Path, named: Node | None = None) -> Subject:
        written = named.text().strip() if named else ""
        is_path = "/" in written or written in (".", "..", "SKILL.md")
        name = None if is_path else written.rpartition(":")[2] or None
        near = list(islice(ancestors(file.parent), _MAX_LEVELS_UP))
        found = self.skill or self._search(written, name, near)
        if named and not found and named.file.format is Format.EVALRUN:
            named.fail(f"no skill or plugin was found at {written!r}. Correct it, or pass --skill")
        found = found or _around(near, named=bool(written))
        if found and is_skill(found) and not is_plugin(found):
            return Subject(found, name or _name_of(found))
        return Subject(found, None if found else name)

    def _search(self, written: str, name: str | None, near: list[Path]) -> Path | None:
        if not written or "\0" in written:
            return None
        for folder in (*near, *([self.project] if self.project else [])):
            places = [folder / home / name for home in _SKILL_HOMES] if name else []
            places = places or [folder / written.removesuffix("SKILL.md")]
            if name and is_skill(folder) and name in (folder.name, _name_of(folder)):
                return folder
            for place in places:
                if is_skill(place) or is_plugin(place):
                    return Path(os.path.normpath(place))
        return self._project_skills.get(name or "")

    @cached_property
    def _project_skills(self) -> dict[str, Path]:
        folders = folders_under(self.project) if self.project else ()
        return {skill.name: skill for skill in reversed(list(filter(is_skill, folders)))}

    def surroundings(self, file: SuiteFile, skill: Path | None) -> Surroundings:
        folder = file.path.parent
        near = list(ancestors(folder))
        skill = skill and real(skill)
        # `evals/` lies in its skill, even where the SKILL.md has not been written yet.
        owner = next(
            (above for below, above in pairwise(near[:4]) if below.name in EVAL_FOLDERS), None
        )
        roots = tuple(filter(None, (folder, skill, owner, self.project)))
        first = roots if file.format in (Format.EVALRUN, Format.PLUGIN_EVAL, Format.DOTNET) else ()
        bases = filter(None, (*first, skill, self.project, folder, owner, *near))
        return Surroundings(file.path, tuple(dict.fromkeys(bases)), roots)


def _around(near: list[Path], *, named: bool) -> Path | None:
    """The skill or plugin that a suite lies in; failing that, the skills that it lies beside."""
    for folder in near:
        if is_skill(folder) or is_plugin(folder):
            return folder
        if not named and near[0] != folder and (namesake := _namesake(folder, near[0].name)):
            return namesake
    for below, folder in zip([None, *near], near[:2], strict=False):
        if named or (below and below.name not in (*EVAL_FOLDERS, "tests")):
            break
        for home in _SKILL_HOMES:
            if skills := skill_folders(folder / home):
                return skills[0] if len(skills) == 1 else folder / home
    return None


def _namesake(folder: Path, name: str) -> Path | None:
    """`evals/NAME/` is about the skill NAME."""
    return next(filter(is_skill, (folder / home / name for home in _SKILL_HOMES)), None)


def _name_of(skill: Path) -> str:
    try:
        return load_skill(skill).name
    except UsageError:
        return skill.name
