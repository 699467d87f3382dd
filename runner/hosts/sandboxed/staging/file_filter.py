"""What the agent must not find: the suite's answers, and a skill that is not installed."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from functools import cache, cached_property, partial
from pathlib import Path

from runner.catalog.manifest import listed_paths
from runner.catalog.skill import Plugin, Skill
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.staging.copies import AnswerCopies, IdenticalFiles, SkillCopies
from runner.hosts.sandboxed.staging.layout import Layout
from runner.paths import canonical
from runner.sandbox.project.ignored import IgnoredInRepositories
from runner.sandbox.project.selection import Selection, select, select_installed
from runner.suite.read.file_resolver import EVAL_FOLDERS
from runner.text import short_path


class HiddenReason(StrEnum):
    SUITE = "part of the suite"
    EVALS = "evals"
    RUNS = "stored runs"
    SOURCE = "the skill's source, which is installed apart"
    OTHER_PLUGIN = "part of another plugin"
    SKILL_COPY = "a copy or a namesake of the skill"
    LINK_TARGET = "part of the skill, through a link"
    ANSWERS = "a copy of the suite's answers"
    EARLIER_RUNS = "earlier runs of the suite, with their answers"


_PLUGIN_PARTS = ("skills", "commands", "agents", "hooks")
# What skill-creator writes into `<skill>-workspace/`.
_CREATOR_FILE = re.compile(
    r"(.+?)/(?:iteration-\d+/(?:.+/)?(?:eval_metadata|grading|benchmark)\.json|skill-snapshot/.+)"
)
_MAX_NAMED = 10


class FileFilter:
    """Selects files for one run, and says once what it hid beyond the suite and the skill."""

    def __init__(self, context: RunContext, layout: Layout) -> None:
        self._select = partial(select, config_names=layout.config_names)
        self._context = context
        self._skills = list({s.path: s for arm in context.arms for s in arm.all_skills}.values())
        self._plugins = [plugin for arm in context.arms for plugin in arm.plugins]
        self._ask_git = IgnoredInRepositories()
        self._compared = any(arm.reference for arm in context.arms)
        self._reported: set[Path] = set()
        self.suite_files = {canonical(path): HiddenReason.SUITE for path in context.suite.sources}
        self._secret: dict[Path, str] = dict(self.suite_files)
        if context.out != context.project:
            self._secret[canonical(context.out)] = HiddenReason.RUNS

    def project(self) -> tuple[Selection, dict[Path, str]]:
        """Return the project's files, less every copy of an arm's skill, and the hidden paths."""
        context = self._context
        sources = [skill.path for skill in self._skills]
        sources += [path for plugin in self._plugins for path in self._parts_of(plugin)]
        sources += [canonical(path) for case in context.suite.cases for path in case.plugins]
        hidden = self._secret | dict.fromkeys(sources, HiddenReason.SOURCE)
        choose = partial(self._select, context.project, context.suite.include)
        return self._select_without_copies(choose, hidden, skills=True)

    def installed(self, root: Path, skills: Iterable[Skill], others: Iterable[Path]) -> Selection:
        """The files of a skill or plugin. `others` are another plugin's skills in its folder."""
        homes = (root, *(skill.path for skill in skills))
        hidden: dict[Path, str] = dict.fromkeys(others, HiddenReason.OTHER_PLUGIN)
        hidden |= {
            home / name: HiddenReason.EVALS for home in homes for name in ("evals", ".evals")
        }
        hidden |= self._secret
        for home in homes:
            hidden.pop(home, None)
        choose = partial(select_installed, root, self._context.suite.include, ask_git=self._ask_git)
        return self._select_without_copies(choose, hidden, skills=False)[0]

    def _parts_of(self, plugin: Plugin) -> list[Path]:
        """A project that only happens to be the skill's plugin as well keeps its other files."""
        if not (plugin.implied and plugin.path == self._context.project):
            return [plugin.path]
        listed = [path for part in _PLUGIN_PARTS for path in listed_paths(plugin.manifest, part)]
        own = [part for part in _PLUGIN_PARTS[1:] if _is_plugin_part(plugin.path / part)]
        parts = {canonical(plugin.path / name) for name in (".claude-plugin", *own, *listed)}
        return list(parts - {plugin.path})

    def _select_without_copies(
        self, choose: Callable[[dict[Path, str]], Selection], hidden: dict[Path, str], skills: bool
    ) -> tuple[Selection, dict[Path, str]]:
        """Select, then select again without the copies of the answers, and of the `skills`."""
        selection = choose(hidden)
        found = dict(self._copies(selection, skills))
        found = {p: why for p, why in found.items() if found.keys().isdisjoint(p.parents)}
        self._warn_hidden(found)
        return (choose(hidden | found) if found else selection), hidden | found

    def _copies(self, selection: Selection, skills: bool) -> Iterator[tuple[Path, HiddenReason]]:
        root = selection.root or Path()
        workspaces = {f"{name}-workspace" for s in self._skills for name in (s.name, s.folder)}
        for name in (name for name in selection.files if name not in selection.links):
            file = canonical(root / name) if selection.followed else root / name
            if folder := _earlier_runs(name, workspaces):
                yield canonical(root / folder), HiddenReason.EARLIER_RUNS
            elif file.name != "SKILL.md" and self._holds_answers(file):
                yield file, HiddenReason.ANSWERS
            elif skills and self._skill_copies.has(file):
                is_folder = file.name == "SKILL.md" and file.parent != root
                yield file.parent if is_folder else file, HiddenReason.SKILL_COPY
            elif skills and self._compared:
                yield from self._as_part_of_skill(file)

    def _as_part_of_skill(self, file: Path) -> Iterator[tuple[Path, HiddenReason]]:
        """Yield the file if it is a skill's. Only comparisons hide it: the project may use it."""
        targets, files = self._parts_of_skills
        if target := next((path for path in (file, *file.parents) if path in targets), None):
            yield target, HiddenReason.LINK_TARGET
        elif files.has(file):
            yield file, HiddenReason.SKILL_COPY

    @cached_property
    def _holds_answers(self) -> Callable[[Path], bool]:
        return cache(AnswerCopies(self._context.suite.cases, self.suite_files).has)

    @cached_property
    def _skill_copies(self) -> SkillCopies:
        return SkillCopies(self._skills)

    @cached_property
    def _parts_of_skills(self) -> tuple[set[Path], IdenticalFiles]:
        """The targets of the links in skills and plugins, and the skills' other files."""
        include, files = self._context.suite.include, []
        targets: set[Path] = set()
        skills = {skill.path for skill in self._skills}
        for root in skills | {plugin.path for plugin in self._plugins}:
            hidden = {root / name: HiddenReason.EVALS for name in EVAL_FOLDERS}
            selection = self._select(root, include, hidden | self._secret, (), self._ask_git)
            targets.update(selection.followed.values())
            names = selection.files if root in skills else ()
            files += [root / name for name in names if not _is_boilerplate(name)]
        return targets, IdenticalFiles(files, smallest=16)

    def _warn_hidden(self, found: dict[Path, HiddenReason]) -> None:
        new = [path for path in found if path not in self._reported]
        self._reported.update(new)
        if new:
            named = "; ".join(f"{short_path(path)} ({found[path]})" for path in new[:_MAX_NAMED])
            rest = len(new) - _MAX_NAMED
            more = f"; and {rest:,} more, which --dry-run lists" if rest > 0 else ""
            self._context.warn(f"Hidden from the agent: {named}{more}.")


def _earlier_runs(name: str, workspaces: set[str]) -> str | None:
    parts = name.split("/")
    for depth, part in enumerate(parts[:-1], 1):
        if part in workspaces:
            return "/".join(parts[:depth])
    found = _CREATOR_FILE.fullmatch(name)
    return found[1] if found and found[1].endswith("workspace") else None


def _is_plugin_part(folder: Path) -> bool:
    """A project may have code of its own under such a name."""
    return (folder / "hooks.json").is_file() or any(folder.glob("*.md"))


def _is_boilerplate(name: str) -> bool:
    return name.rpartition("/")[2].upper().startswith(("LICEN", "NOTICE", "COPYING", "."))
