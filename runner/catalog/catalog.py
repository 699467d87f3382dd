"""The skills and plugins under some folders, and the ways to look one up."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Self

from runner.catalog.identity import SkillId
from runner.catalog.scan import Folder, has_skill_file, scan
from runner.catalog.skill import Plugin, PluginFinder, Skill, load_skill, skills_named
from runner.errors import Problem, SuiteError
from runner.text import short_path

_MAX_FOLDERS_AROUND = 20_000
_TEST_WORD = r"(?:evals?|evaluations?|tests?|triggers?|queries|cases|scenarios|suite|set)"
# A skill may have such a name too, but a file or folder would have it anyway.
_GENERIC = re.compile(rf"{_TEST_WORD}|testing|tasks?|prompts?|routing|data|docs|scripts|src|skills")
_AFFIXES = re.compile(rf"^(?:{_TEST_WORD}[._-])+|(?:[._-]{_TEST_WORD})+$")


@dataclass(frozen=True)
class Skipped:
    """A path that looks like a suite or a skill but was left out, with the reason."""

    path: Path
    reason: str

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


@dataclass(frozen=True, eq=False)
class CatalogEntry:
    """One skill of the repository."""

    skill: Skill
    place: Path
    """Where it was found. For a linked skill that is the link, whose name it is installed under."""
    plugin: Plugin | None = None
    problem: Problem | None = None
    """Why it cannot be installed: its SKILL.md or its plugin's manifest cannot be read."""


class Catalog:
    """Every skill under some folders, with the plugin or marketplace entry that it belongs to.

    A skill that is kept in several places is one entry, which each of those places leads to. A
    skill among fixtures or results is not an entry: `skipped` names it.
    """

    def __init__(self, folders: Iterable[Folder]) -> None:
        self.folders = tuple({folder.path: folder for folder in folders}.values())
        self.skipped: list[Skipped] = []
        self._finder = PluginFinder()
        self._loaded: dict[Path, CatalogEntry] = {}
        self._by_place: dict[Path, CatalogEntry] = {}
        self.entries = tuple(self._distinct_skills())

    @classmethod
    def of(cls, tops: Iterable[Path]) -> Self:
        """Catalog all that lies under the folders that the user named."""
        return cls(chain.from_iterable(map(scan, tops)))

    @classmethod
    def around(cls, root: Path | None) -> Self:
        """Catalog the repository around what the user named. It may be huge, so this is bounded."""
        folders = scan(root, other_repositories=False) if root else iter(())
        return cls(islice(folders, _MAX_FOLDERS_AROUND))

    @cached_property
    def plugins(self) -> tuple[Path, ...]:
        """The folders that have a plugin.json, with skills or without."""
        return tuple(f.path for f in self.folders if f.plugin == f.path and not f.fixtures)

    @property
    def problems(self) -> list[Problem]:
        """Each SKILL.md and plugin.json that cannot be read."""
        return list(dict.fromkeys(entry.problem for entry in self.entries if entry.problem))

    def holds(self, place: Path) -> bool:
        return place in self._by_place

    def is_second_name(self, place: Path) -> bool:
        """Whether it is a link to a skill that the catalog has under another path."""
        return self.holds(place) and self._by_place[place].place != place and place.is_symlink()

    def entry(self, place: Path) -> CatalogEntry:
        """Return the skill in that folder, or the one that it is a copy of. It may lie anywhere."""
        return self._by_place.get(place) or self._load(place)

    def named(self, name: str, near: Path | None = None) -> list[CatalogEntry]:
        """Return the skills that a name stands for. Among namesakes, those nearest to `near`."""
        alike = self._by_name.get(SkillId.parse(name).name, [])
        skills = skills_named(name, (entry.skill for entry in alike))
        # A suite may give its plugin an older name, or the name of its marketplace.
        found = [entry for entry in alike if entry.skill in skills] or alike
        if near is None or len(found) < 2:
            return found
        shared = {entry: len(os.path.commonpath([entry.place, near])) for entry in found}
        nearest = [entry for entry in found if shared[entry] == max(shared.values())]
        # As in tests/PLUGIN/SKILL/.
        return [entry for entry in nearest if entry.skill.plugin in near.parts] or nearest

    def named_by_path(self, file: Path, below: Path) -> list[CatalogEntry]:
        """Return the skills that the file, or its nearest folder under `below`, is named after."""
        for name in names_in_path(file, below):
            if name in self._by_name:
                return self.named(name, near=file)
        return []

    @cached_property
    def _by_name(self) -> dict[str, list[CatalogEntry]]:
        index: dict[str, dict[CatalogEntry, None]] = {}
        for place, entry in self._by_place.items():
            for name in (entry.skill.name, place.name):
                index.setdefault(name, {})[entry] = None
        return {name: list(entries) for name, entries in index.items()}

    def _distinct_skills(self) -> Iterator[CatalogEntry]:
        found = []
        for folder in self.folders:
            if folder.skill != folder.path:
                if folder.path.parent.name == "skills" and has_skill_file(folder.files):
                    self.skipped.append(Skipped(folder.path, _why_no_skill(folder)))
            elif folder.fixtures:
                reason = "this skill lies among fixtures, samples or results. Name it to test it"
                self.skipped.append(Skipped(folder.path, reason))
            else:
                found.append(self._load(folder.path))
        by_name: dict[str, list[CatalogEntry]] = {}
        for entry in sorted(found, key=_preference):
            namesakes = by_name.setdefault(entry.skill.name, [])
            original = next((other for other in namesakes if _is_copy(entry, other)), None)
            if original is None:
                namesakes.append(entry)
            elif entry.skill.path != original.skill.path:
                reason = f"a copy of {short_path(original.place)}, which is tested in its place"
                self.skipped.append(Skipped(entry.place, reason))
            self._by_place[entry.place] = original or entry
            self._by_place.setdefault(entry.skill.path, original or entry)
        distinct = (entry for entry in found if self._by_place[entry.place] is entry)
        yield from sorted(distinct, key=lambda entry: entry.place)

    def _load(self, place: Path) -> CatalogEntry:
        if place not in self._loaded:
            skill = Skill(path=place.resolve(), name=place.name, folder=place.name)
            try:
                skill = load_skill(place)
                plugin = self._finder.of(place)
            except SuiteError as error:
                self._loaded[place] = CatalogEntry(skill, place, problem=error.problems[0])
            else:
                inside: Sequence[Skill] = plugin.skills if plugin else ()
                skill = next((each for each in inside if each.path == skill.path), skill)
                self._loaded[place] = CatalogEntry(skill, place, plugin)
        return self._loaded[place]


def names_in_path(file: Path, below: Path) -> Iterator[str]:
    """The skill names that a path suggests, nearest first: `tea-evals/` suggests `tea`."""
    folders = file.parent.parts[len(below.parts) :] if file.is_relative_to(below) else ()
    for name in (file.stem, *reversed(folders)):
        forms = dict.fromkeys((name, _AFFIXES.sub("", name), name.replace("_", "-")))
        yield from (form for form in forms if not _GENERIC.fullmatch(form))


def _why_no_skill(folder: Folder) -> str:
    if "SKILL.md" in folder.files:
        return "its SKILL.md is a link to a file that does not exist"
    return "Claude Code loads only a file called SKILL.md, spelt so. Rename it"


def _preference(entry: CatalogEntry) -> tuple[bool, bool, bool, int]:
    """Sort key for copies of a skill: the one that users install (in a plugin, visible) first."""
    hidden = any(part.startswith(".") for part in entry.place.parts)
    return not entry.plugin, entry.place != entry.skill.path, hidden, len(entry.place.parts)


def _is_copy(entry: CatalogEntry, other: CatalogEntry) -> bool:
    if entry.skill.path == other.skill.path:
        return True
    # Each plugin needs its own, however alike they are.
    in_two_plugins = entry.plugin and entry.skill.plugin != other.skill.plugin
    # So does each benchmark task, whose scripts may differ under the same SKILL.md.
    in_a_task = any(it.place.parent.match("environment/skills") for it in (entry, other))
    if in_two_plugins or in_a_task or entry.problem or other.problem:
        return False
    return entry.skill.read() == other.skill.read()
