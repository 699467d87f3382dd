"""What the agent must not find: the suite's answers, and a skill that is not installed."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from functools import cache, cached_property
from pathlib import Path

from runner.hosts.base import Job
from runner.hosts.sandboxed.copies import AnswerCopies, IdenticalFiles, SkillCopies
from runner.paths import canonical
from runner.sandbox.ignored import IgnoredInRepositories
from runner.sandbox.project import Selection, select, select_installed
from runner.suite.manifest import listed_paths
from runner.suite.read.surroundings import EVAL_FOLDERS
from runner.suite.skill import Plugin, Skill
from runner.text import short_path


class Hidden(StrEnum):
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
_MOST_NAMED = 10


class Hiding:
    """Selects files for one run, and says once what it hid beyond the suite and the skill."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._skills = list({s.path: s for arm in job.arms for s in arm.all_skills}.values())
        self._plugins = [plugin for arm in job.arms for plugin in arm.plugins]
        self._ask_git = IgnoredInRepositories()
        self._said: set[Path] = set()
        self.suite_files = {canonical(path): Hidden.SUITE for path in job.suite.sources}
        self._secret: dict[Path, str] = dict(self.suite_files)
        if job.out != job.project:
            self._secret[canonical(job.out)] = Hidden.RUNS

    def project(self) -> tuple[Selection, dict[Path, str]]:
        """The project's files, and all that is hidden. It has no arm's skill, in any form."""
        job = self._job
        sources = [skill.path for skill in self._skills]
        sources += [path for plugin in self._plugins for path in self._parts_of(plugin)]
        sources += [canonical(path) for case in job.suite.cases for path in case.plugins]
        hidden = self._secret | dict.fromkeys(sources, Hidden.SOURCE)
        return self._less(lambda it: select(job.project, job.suite.include, it), hidden, True)

    def installed(self, root: Path, skills: Iterable[Skill], others: Iterable[Path]) -> Selection:
        """The files of a skill or plugin. `others` are another plugin's skills in its folder."""
        homes = (root, *(skill.path for skill in skills))
        hidden: dict[Path, str] = dict.fromkeys(others, Hidden.OTHER_PLUGIN)
        hidden |= {home / name: Hidden.EVALS for home in homes for name in ("evals", ".evals")}
        hidden |= self._secret
        for home in homes:
            hidden.pop(home, None)
        include = self._job.suite.include
        return self._less(
            lambda it: select_installed(root, include, it, self._ask_git), hidden, False
        )[0]

    def _parts_of(self, plugin: Plugin) -> list[Path]:
        """A project that only happens to be the skill's plugin as well keeps its other files."""
        if not (plugin.implied and plugin.path == self._job.project):
            return [plugin.path]
        listed = [path for part in _PLUGIN_PARTS for path in listed_paths(plugin.manifest, part)]
        own = [part for part in _PLUGIN_PARTS[1:] if _is_plugin_part(plugin.path / part)]
        parts = {canonical(plugin.path / name) for name in (".claude-plugin", *own, *listed)}
        return list(parts - {plugin.path})

    def _less(
        self, choose: Callable[[dict[Path, str]], Selection], hidden: dict[Path, str], skills: bool
    ) -> tuple[Selection, dict[Path, str]]:
        """Select, then select again without the copies of the answers, and of the `skills`."""
        selection = choose(hidden)
        found = dict(self._copies(selection, skills))
        found = {p: why for p, why in found.items() if found.keys().isdisjoint(p.parents)}
        self._say(found)
        return (choose(hidden | found) if found else selection), hidden | found

    def _copies(self, selection: Selection, skills: bool) -> Iterator[tuple[Path, Hidden]]:
        root = selection.root or Path()
        workspaces = {f"{name}-workspace" for s in self._skills for name in (s.name, s.folder)}
        for name in (name for name in selection.files if name not in selection.links):
            file = canonical(root / name) if selection.followed else root / name
            if folder := _earlier_runs(name, workspaces):
                yield canonical(root / folder), Hidden.EARLIER_RUNS
            elif file.name != "SKILL.md" and self._holds_answers(file):
                yield file, Hidden.ANSWERS
            elif skills and self._skill_copies.has(file):
                is_folder = file.name == "SKILL.md" and file.parent != root
                yield file.parent if is_folder else file, Hidden.SKILL_COPY
            elif skills and self._compared:
                yield from self._as_part_of_skill(file)

    def _as_part_of_skill(self, file: Path) -> Iterator[tuple[Path, Hidden]]:
        """Without a comparison these stay, since the project may well have a use for them."""
        targets, files = self._parts_of_skills
        if target := next((path for path in (file, *file.parents) if path in targets), None):
            yield target, Hidden.LINK_TARGET
        elif files.has(file):
            yield file, Hidden.SKILL_COPY

    @cached_property
    def _compared(self) -> bool:
        return any(arm.reference for arm in self._job.arms)

    @cached_property
    def _holds_answers(self) -> Callable[[Path], bool]:
        return cache(AnswerCopies(self._job.suite.cases, self.suite_files).has)

    @cached_property
    def _skill_copies(self) -> SkillCopies:
        return SkillCopies(self._skills)

    @cached_property
    def _parts_of_skills(self) -> tuple[set[Path], IdenticalFiles]:
        """The targets of the links in skills and plugins, and the skills' other files."""
        include, files = self._job.suite.include, []
        targets: set[Path] = set()
        skills = {skill.path for skill in self._skills}
        for root in skills | {plugin.path for plugin in self._plugins}:
            hidden = {root / name: Hidden.EVALS for name in EVAL_FOLDERS}
            selection = select(root, include, hidden | self._secret, (), self._ask_git)
            targets.update(selection.followed.values())
            names = selection.files if root in skills else ()
            files += [root / name for name in names if not _is_boilerplate(name)]
        return targets, IdenticalFiles(files, smallest=16)

    def _say(self, found: dict[Path, Hidden]) -> None:
        new = [path for path in found if path not in self._said]
        self._said.update(new)
        if new:
            named = "; ".join(f"{short_path(path)} ({found[path]})" for path in new[:_MOST_NAMED])
            rest = len(new) - _MOST_NAMED
            more = f"; and {rest:,} more, which --dry-run lists" if rest > 0 else ""
            self._job.warn(f"Hidden from the agent: {named}{more}.")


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
