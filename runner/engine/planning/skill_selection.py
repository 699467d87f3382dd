"""Which skills a run installs, and which of them each trial gets.

A task gets its own skill, with its plugin. A query gets every skill of the run, since routing
means nothing without the neighbours that could take it.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from runner.catalog import Catalog, CatalogEntry
from runner.catalog.skill import Plugin, Skill, is_plugin, is_skill, load_plugin
from runner.engine.planning.request import RunRequest
from runner.suite.checks import SkillFired
from runner.suite.load import LoadedSuites
from runner.suite.model import Case, Kind
from runner.trial import Arm

MAX_SIBLINGS = 20
"""A task gets its skill's whole folder up to this many skills. More would crowd the listing."""

_MENTION = re.compile(r"\.\./([\w.-]+)|`/?([\w.:-]+)`")
_INVOKED = re.compile(r"/([\w.:-]+)")

Part = Skill | Plugin
"""What is installed as a whole: a plugin, or a skill that is in none."""


class SkillSelection:
    """Chooses the `sources` that a run's arms are built from, then narrows the arms by case.

    With --skill, every trial gets all that it names.
    """

    def __init__(self, loaded: LoadedSuites, request: RunRequest) -> None:
        self._loaded = loaded
        self._request = request
        self._catalog = Catalog.of([request.skill.resolve()]) if request.skill else loaded.catalog
        self._cases = [case for case in loaded.suite.cases if request.only in (None, case.kind)]
        subjects = (loaded.suite.subjects.get(case.id) for case in self._cases)
        places = dict.fromkeys(filter(None, subjects))
        self._tested = list(dict.fromkeys(e for path in places for e in loaded.members(path)))
        self._plugins = {path: load_plugin(path) for path in places if is_plugin(path)}

    @property
    def sources(self) -> list[Path]:
        """The skills and plugins that any trial of the run may get."""
        chosen = self._request.skill
        if chosen and (is_skill(chosen) or not self._catalog.entries):
            return [chosen]
        plugins = (*self._plugins, *([chosen] if chosen and is_plugin(chosen) else []))
        return list(dict.fromkeys((*plugins, *map(self._source, self._entries))))

    @cached_property
    def _entries(self) -> list[CatalogEntry]:
        request = self._request
        # Another copy of one skill can be compared only with that skill.
        is_one_copy = request.against and is_skill(Path(request.against).expanduser())
        has_queries = any(case.kind is Kind.TRIGGER for case in self._cases)
        wide = request.skill or len(self._tested) > 1 or (has_queries and not is_one_copy)
        neighbours = self._neighbours() if wide else ()
        named = () if request.skill else self._named_in_suites()
        return list(dict.fromkeys((*self._tested, *neighbours, *named)))

    @cached_property
    def _by_folder(self) -> dict[Path, list[CatalogEntry]]:
        """The skills that are in no plugin."""
        folders: dict[Path, list[CatalogEntry]] = {}
        for entry in (entry for entry in self._entries if not entry.plugin):
            folders.setdefault(entry.place.parent, []).append(entry)
        return folders

    def _optional_parts(self) -> set[str]:
        """The names of what a trial may go without. All that --alongside gives stays."""
        alongside = Catalog.of(path.resolve() for path in self._request.alongside).entries
        names = {_name(entry.plugin or entry.skill) for entry in self._entries}
        names |= set(map(_name, self._plugins.values()))
        return names - {_name(entry.plugin or entry.skill) for entry in alongside}

    def _neighbours(self) -> Iterator[CatalogEntry]:
        """The named skills that lie with the tested ones, and so no stray `template/` elsewhere."""
        catalog = self._catalog
        homes = {_home(entry) for entry in self._tested or catalog.entries}
        top = Path(os.path.commonpath(homes)) if homes else Path()
        for entry in catalog.entries:
            if entry.problem or not entry.place.is_relative_to(top):
                continue
            is_hidden = any(part[0] == "." for part in entry.place.relative_to(top).parts)
            is_nested = not entry.plugin and any(map(catalog.holds, entry.place.parents))
            if not is_nested and (not is_hidden or _home(entry) in homes):
                yield entry

    def _named_in_suites(self) -> Iterator[CatalogEntry]:
        """The rest of a folder of skills that a suite is about, and the rivals that it names."""
        loaded = self._loaded
        for group, members in loaded.groups.items():
            if not is_plugin(group):
                yield from (entry for entry in members if not entry.problem)
        if not self._catalog.entries:
            for case in self._cases:
                for name in (*case.acceptable_skills, *case.forbidden_skills):
                    yield from loaded.scope.skills_called(name, loaded.files[case.id])[:1]

    def _source(self, entry: CatalogEntry) -> Path:
        """Return the path to install. A lone skill keeps its own, so its project stays visible."""
        plugin = entry.plugin if len(self._tested) > 1 else None
        is_named = plugin and not plugin.entry and plugin.path in self._catalog.plugins
        return plugin.path if plugin and is_named else entry.place

    def narrowed(self, arms: Sequence[Arm], cases: Iterable[Case]) -> dict[str, tuple[Arm, ...]]:
        """By case id, the arms with only what that case needs. Cases alike share their arms."""
        if self._request.skill:
            return {}
        optional = self._optional_parts()
        indexes = [_Index(arm, optional) for arm in arms]
        made: dict[object, tuple[Arm, ...]] = {}
        by_case = {}
        for case in cases:
            subject = self._loaded.suite.subjects.get(case.id)
            is_query = case.kind is Kind.TRIGGER
            if is_query and not any(index.has_duplicates for index in indexes):
                continue
            key = subject, is_query, tuple(_named_by(case))
            if key not in made:
                parts = self._parts(case, subject) if subject else []
                made[key] = tuple(index.with_only(parts, others=is_query) for index in indexes)
            by_case[case.id] = made[key]
        return by_case

    def _parts(self, case: Case, subject: Path) -> list[Part]:
        own = self._loaded.members(subject)
        entries, names = list(own), list(_named_by(case))
        for entry in own:
            siblings = [] if entry.plugin else self._by_folder.get(entry.place.parent, [])
            if len(self._tested) > 1 and len(siblings) <= MAX_SIBLINGS:
                entries += siblings
            if len(siblings) > MAX_SIBLINGS:
                mentions = _MENTION.findall(entry.skill.read().decode(errors="replace"))
                names += [path or quoted for path, quoted in mentions]
        entries += [e for name in names for e in self._catalog.named(name, subject)[:1]]
        plugin = self._plugins.get(subject)
        return [*filter(None, [plugin]), *(entry.plugin or entry.skill for entry in entries)]


class _Index:
    """An arm's parts by name, so that taking a few of them does not cost a pass over all."""

    def __init__(self, arm: Arm, optional: set[str]) -> None:
        self._arm = arm
        self._by_name: dict[str, list[Part]] = {}
        parts: list[Part] = [*arm.skills, *arm.plugins]
        for part in parts:
            self._by_name.setdefault(_name(part), []).append(part)
        self._always = [name for name in self._by_name if name not in optional]
        self.has_duplicates = any(len(parts) > 1 for parts in self._by_name.values())

    def with_only(self, wanted: Sequence[Part], *, others: bool) -> Arm:
        """Return the arm with the `wanted` parts, or all with `others`. `wanted` wins a clash."""
        paths = {_name(part): part.path for part in reversed(wanted)}
        names = self._by_name if others else (*sorted(paths), *self._always)
        parts = [
            next((part for part in duplicates if part.path == paths.get(name)), duplicates[0])
            for name in dict.fromkeys(names)
            if (duplicates := self._by_name.get(name))
        ]
        return self._arm.replace(
            skills=tuple(part for part in parts if isinstance(part, Skill)),
            plugins=tuple(part for part in parts if isinstance(part, Plugin)),
        )


def _name(part: Part) -> str:
    return f"{part.name}:" if isinstance(part, Plugin) else part.folder


def _home(entry: CatalogEntry) -> Path:
    """The folder in which a skill's neighbours lie: that of its plugin, or its `skills/`."""
    if entry.plugin:
        return entry.plugin.path.parent
    return next((up for up in entry.place.parents[:2] if up.name == "skills"), entry.place.parent)


def _named_by(case: Case) -> Iterator[str]:
    """The skills that a task expects to fire or to stay quiet, and those that it invokes."""
    yield from (c.skill for c in case.checks if isinstance(c, SkillFired) and c.skill)
    for prompt in (case.prompt, *case.followups):
        if invoked := _INVOKED.match(prompt):
            yield invoked[1]
