"""Finding the skill that a suite is about, and with it the folders that the suite may read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

from runner.catalog import EVAL_FOLDERS, Catalog, CatalogEntry
from runner.catalog.skill import ancestors, is_plugin, is_skill, skill_folders
from runner.suite.read.file_resolver import FileResolver, exists, real
from runner.suite.read.node import Format, Node, SuiteFile
from runner.text import short_path

_SKILL_HOMES = (".claude/skills", "skills", ".agents/skills", ".")
# A repository that has both publishes `skills/`, and keeps its own helpers in the hidden folders.
_HOMES_BESIDE = ("skills", ".claude/skills", ".agents/skills", ".")
_MAX_LEVELS_UP = 6
HOW_TO_NAME_IT = "Put `skill: PATH` at the top of the file, or pass --skill"


@dataclass(frozen=True)
class Subject:
    """The skill, plugin or folder of skills that a suite tests."""

    path: Path | None = None
    name: str | None = None
    """Set only where it is one skill."""


def enclosing_repository(start: Path) -> Path | None:
    return next((folder for folder in ancestors(start) if exists(folder / ".git")), None)


@dataclass
class Scope:
    """What the user named, and the repository around it, which is walked only when needed."""

    paths: Sequence[Path]
    project: Path | None

    @cached_property
    def named(self) -> Catalog:
        return Catalog.of(path for path in self.paths if path.is_dir())

    @cached_property
    def root(self) -> Path | None:
        """The project. Outside one, the outermost folder nearby that looks like its top."""
        if self.project or not self.paths:
            return self.project
        nearby = list(islice(ancestors(self.paths[0]), 4))
        marks = (*EVAL_FOLDERS, ".claude-plugin")
        tops = [f for f in nearby if f == Path.cwd() or any(exists(f / mark) for mark in marks)]
        return tops[-1] if tops else None

    @cached_property
    def repository(self) -> Catalog:
        return self.named if self.root in self.paths else Catalog.around(self.root)

    def skills_called(self, name: str, near: Path) -> list[CatalogEntry]:
        return self.named.named(name, near) or self.repository.named(name, near)


@dataclass
class SkillLocator:
    """Finds the skill that one suite tests, and records the evidence."""

    scope: Scope
    skill: Path | None = None
    """The skill that the user chose, which overrides the evidence."""
    is_in_usual_place: bool = True
    """False for a suite elsewhere in a plugin, which is then not assumed to test that plugin."""
    inferred: Path | None = None
    """What the evidence points to, whatever the user chose."""
    written: str | None = None
    """The skill's name as the suite gives it."""
    doubt: str | None = None
    """Why the evidence points to no one skill, though the suite is about one."""

    def subject(self, file: Path, named: Node | None = None) -> Subject:
        written = named.text().strip() if named else ""
        is_path = "/" in written or written in (".", "..", "SKILL.md")
        self.written = name = None if is_path else written.rpartition(":")[2] or None
        near = list(islice(ancestors(file.parent), _MAX_LEVELS_UP))
        self.inferred = self._evidence(file, named if written else None, near)
        found = self.skill or self.inferred
        if found and is_skill(found) and not is_plugin(found):
            return Subject(found, name or self.scope.named.entry(found).skill.name)
        return Subject(found, None if found else name)

    def _evidence(self, file: Path, named: Node | None, near: list[Path]) -> Path | None:
        """Try in order: the skill it names, the one it is in, its path's namesake, a neighbour."""
        owner = next((folder for folder in near if is_skill(folder) or is_plugin(folder)), None)
        in_skill = owner if owner and is_skill(owner) else None
        if named and (found := self._search(file, named.text().strip(), near)):
            return self._unless_copied(found, in_skill, named)
        if named and not self.skill and named.file.format is Format.EVALRUN:
            reason = self.doubt or f"no skill or plugin was found at {named.text().strip()!r}"
            named.fail(f"{reason}. Correct it, or pass --skill")
        if in_skill and in_skill != self.scope.root:
            self.doubt = None
            return in_skill
        if namesake := self._namesake(file, owner, near):
            self.doubt = None
            return namesake
        if named and not self.doubt and not in_skill:
            self.doubt = f"no skill called {named.text().strip()!r} was found"
        return owner or (None if self.doubt else self._beside(near))

    def _search(self, file: Path, written: str, near: list[Path]) -> Path | None:
        if "\0" in written:
            return None
        name, project = self.written, self.scope.project
        if (
            name
            and name != written
            and (found := self._only(self.scope.skills_called(written, file)))
        ):
            return found  # The plugin's name tells namesakes apart, which a folder's cannot.
        for folder in (*near, *([project] if project else [])):
            places = [folder / home / name for home in _SKILL_HOMES] if name else []
            places = places or [folder / written.removesuffix("SKILL.md")]
            if name and is_skill(folder) and name in (folder.name, self._name_of(folder)):
                return folder
            for place in places:
                if is_skill(place) or is_plugin(place):
                    return Path(os.path.normpath(place))
        # A path may have been written for another layout, while its last part is still right.
        name = name or Path(written.removesuffix("SKILL.md")).name
        return self._only(self.scope.skills_called(name, file))

    def _name_of(self, skill: Path) -> str:
        return self.scope.named.entry(skill).skill.name

    def _only(self, entries: list[CatalogEntry]) -> Path | None:
        if len(entries) > 1:
            self.doubt = either_of(entries)
        return entries[0].place if len(entries) == 1 else None

    def _unless_copied(self, found: Path, in_skill: Path | None, named: Node) -> Path:
        """Prefer the enclosing skill, since a copied suite often keeps its old skill's name."""
        deliberate = named.file.format is Format.EVALRUN or not self.written
        if deliberate or not in_skill or found.is_relative_to(in_skill):
            return found
        if self._name_of(in_skill) != self.written:
            named.warn(f"names another skill than the one it lies in, which is {in_skill.name}")
        self.written = None
        return in_skill

    def _namesake(self, file: Path, owner: Path | None, near: list[Path]) -> Path | None:
        """`evals/NAME/` and `evals/NAME.json` are about the skill NAME."""
        top = owner or self.scope.root or file.parent
        entries = self.scope.named.named_by_path(file, top)
        if entries := entries or self.scope.repository.named_by_path(file, top):
            return self._only(entries)
        above = near[1 : near.index(owner) + 1] if owner else near[1:]
        places = (folder / home / file.parent.name for folder in above for home in _SKILL_HOMES)
        return next(filter(is_skill, places), None)

    def _beside(self, near: list[Path]) -> Path | None:
        """The one skill, or the folder of skills, beside the suite or its `evals` folder."""
        levels = 2 if near and near[0].name in (*EVAL_FOLDERS, "tests") else 1
        for home in (folder / home for folder in near[:levels] for home in _HOMES_BESIDE):
            if skills := skill_folders(home):
                is_stray = home in near and len(skills) == 1 and self._has_others(home, skills[0])
                return None if is_stray else skills[0] if len(skills) == 1 else home
        return None

    def _has_others(self, folder: Path, skill: Path) -> bool:
        places = (entry.place for entry in self.scope.repository.entries)
        return any(p.is_relative_to(folder) and not p.is_relative_to(skill) for p in places)

    def resolver(self, file: SuiteFile, skill: Path | None) -> FileResolver:
        folder, project = file.path.parent, self.scope.project
        near = list(ancestors(folder))
        skill = skill and real(skill)
        # `evals/` lies in its skill, even where the SKILL.md has not been written yet.
        owner = next(
            (above for below, above in pairwise(near[:4]) if below.name in EVAL_FOLDERS), None
        )
        roots = tuple(filter(None, (folder, skill, owner, project)))
        first = roots if file.format in (Format.EVALRUN, Format.PLUGIN_EVAL, Format.DOTNET) else ()
        bases = filter(None, (*first, skill, project, folder, owner, *near))
        return FileResolver(file.path, tuple(dict.fromkeys(bases)), roots)


def either_of(entries: Sequence[CatalogEntry]) -> str:
    return f"it could be about {' or '.join(short_path(entry.place) for entry in entries)}"
