"""What goes into a trial's sandbox: the project, overlays, skills and fixtures, in that order."""

import re
from collections import Counter
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path

from runner.errors import FailureKind, TrialError
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.staging.copies import SkillCopies
from runner.hosts.sandboxed.staging.file_filter import FileFilter
from runner.hosts.sandboxed.staging.installer import (
    InstalledSkill,
    Installer,
    InstallMode,
    files_of,
    under,
    warn_of_left_out,
)
from runner.hosts.sandboxed.staging.layout import Layout
from runner.sandbox.base import File, Sandbox
from runner.sandbox.project.git import git_store_of
from runner.sandbox.project.history import History
from runner.sandbox.project.selection import LeftOut, Selection, select
from runner.sandbox.project.snapshot import GIT_IDENTITY, take_snapshot
from runner.suite.model import Case, Fixture, Include, Kind
from runner.text import short_path
from runner.trial import Arm, Trial

_PLUGIN_PARTS = ("commands", "agents", "hooks", ".mcp.json")
_EVERYTHING = Include(ignored=True, env_files=True, agent_config=True)
# The manual lists these, and `include` brings them back. Any other is told.
_USUALLY_LEFT_OUT = (LeftOut.AGENT_CONFIG, LeftOut.ENV_FILE, LeftOut.IGNORED, LeftOut.STORED_RUN)


def select_project(context: RunContext, layout: Layout) -> Selection:
    return FileFilter(context, layout).project()[0]


def snapshot_project(context: RunContext, layout: Layout, scratch: Path) -> Path:
    selection, hidden = FileFilter(context, layout).project()
    unusual = {k: why for k, why in selection.left_out.items() if why not in _USUALLY_LEFT_OUT}
    warn_of_left_out(Selection(selection.root, left_out=unusual), context.warn)
    history = _history(context, list(hidden)) if context.suite.include.git_history else None
    return take_snapshot(
        selection, scratch / "project", history=history, git_excludes=layout.git_excludes
    )


def _history(context: RunContext, hidden: list[Path]) -> History | None:
    if root := context.project:
        names = (path.relative_to(root).as_posix() for path in hidden if path.is_relative_to(root))
        history = History(root, frozenset(names), context.suite.model_dump_json(include={"cases"}))
        if history.exists:
            return history
    context.warn(
        "`git_history` has no effect: the project is not the top of a repository with commits."
    )
    return None


@dataclass(frozen=True)
class StagedFiles:
    workspace: list[File]
    private: list[File]
    skills: list[InstalledSkill]
    has_hooks: bool
    """Whether a skill or plugin, or the workspace's settings, may bring hooks."""
    hooks_left_out: bool
    skill_files: frozenset[File] = frozenset()
    """Those of `workspace` that belong to skills. In a case's own image they go into the home."""

    def write_to(self, sandbox: Sandbox) -> None:
        if any(file.path == ".git/HEAD" for file in self.workspace):
            sandbox.remove(f"{sandbox.workspace}/.git")  # A fixture's history takes its place.
        at_home = self.skill_files if sandbox.has_own_image else frozenset()
        sandbox.write(sandbox.workspace, (file for file in self.workspace if file not in at_home))
        sandbox.write(sandbox.private, self.private)
        sandbox.write(sandbox.home, (file for file in self.workspace if file in at_home))
        if not sandbox.has_own_image:
            sandbox.write(sandbox.home, [File(".gitconfig", GIT_IDENTITY.encode())])


class Stager:
    """Works out the files that each trial adds to the project's snapshot."""

    def __init__(
        self, context: RunContext, layout: Layout, snapshot: Path, *, hooks: bool = True
    ) -> None:
        """Without `hooks`, those of skills and plugins are left out."""
        self._context = context
        self._layout = layout
        self._snapshot = snapshot
        self._hooks = hooks or not layout.loads_plugins  # Only that agent runs a skill's hooks.
        self._filter = FileFilter(context, layout)
        self._installer = Installer(self._filter, layout, context.warn)
        self._folders: dict[Path, list[File]] = {}

    def stage(self, trial: Trial) -> StagedFiles:
        case = trial.case
        mode = InstallMode(harmless=case.kind is Kind.TRIGGER, hooks=self._hooks)
        arm = trial.arm if self._layout.loads_plugins else self._without_plugins(trial.arm)
        skills = [self._installer.skill(skill, mode) for skill in arm.skills]
        plugins = [self._installer.plugin(plugin, mode) for plugin in arm.plugins]
        workspace = [file for overlay in case.overlays for file in self._folder(overlay)]
        fixtures = [file for fixture in case.files for file in self._fixture(fixture)]
        if trial.arm.reference:
            workspace, fixtures = (
                self._without_skill_copies(workspace),
                self._without_skill_copies(fixtures),
            )
        skill_files = [file for skill in skills for file in skill.files]
        workspace += [*skill_files, *fixtures]
        parts = [*skills, *plugins]
        return StagedFiles(
            workspace,
            private=[file for plugin in plugins for file in plugin.files],
            skills=[skill for part in parts for skill in part.skills],
            has_hooks=self._has_hook_files(workspace) or any(part.has_hooks for part in parts),
            hooks_left_out=any(part.hooks_left_out for part in parts),
            skill_files=frozenset(skill_files if case.container else ()),
        )

    def _without_plugins(self, arm: Arm) -> Arm:
        """Take the skills out of their plugins, each under a folder name of its own."""
        for plugin in arm.plugins:
            if parts := [name for name in _PLUGIN_PARTS if (plugin.path / name).exists()]:
                self._context.warn(
                    f"Only the skills of the plugin {plugin.name} are installed for {arm.agent}, "
                    f"and not its {', '.join(parts)}."
                )
        uses = Counter(skill.folder for skill in arm.all_skills)
        skills = (
            it.replace(folder=f"{it.plugin}-{it.folder}")
            if it.plugin and uses[it.folder] > 1
            else it
            for it in arm.all_skills
        )
        return arm.replace(skills=tuple(skills), plugins=())

    def _has_hook_files(self, workspace: list[File]) -> bool:
        if (glob := self._layout.hook_files) is None:
            return False
        return any(self._snapshot.glob(glob)) or any(fnmatch(file.path, glob) for file in workspace)

    def original(self, staged: StagedFiles, path: str) -> bytes | None:
        """What the agent was given at `path`, as far as it came from this machine."""
        given = [file.content for file in staged.workspace if file.path == path]
        content = given[-1] if given else self._snapshot / path
        if isinstance(content, bytes):
            return content
        return content.read_bytes() if content.is_file() else None

    def _without_skill_copies(self, files: list[File]) -> list[File]:
        """Drop copies of the skill from a reference arm's fixtures and overlays."""
        sources = dict.fromkeys(file.content for file in files if isinstance(file.content, Path))
        copies = list(filter(self._tested_skills.has, sources))
        for copy in copies:
            self._context.warn(
                f"{short_path(copy)} is a copy of the skill, so only its arm gets it."
            )
        return [file for file in files if file.content not in copies]

    @cached_property
    def _tested_skills(self) -> SkillCopies:
        arm = self._context.arms[0]
        return SkillCopies([skill for skill in arm.all_skills if str(skill.id) in arm.tested])

    def _fixture(self, fixture: Fixture) -> list[File]:
        if fixture.content is not None:
            return [File(fixture.path, fixture.content.encode())]
        if fixture.source and fixture.source.is_dir():
            return under(fixture.path, self._folder(fixture.source))
        if fixture.source and fixture.source.is_file():
            return [File.of(fixture.path, fixture.source)]
        raise TrialError(
            FailureKind.MISSING_FIXTURE,
            f"{self._context.suite.path}: the fixture {fixture.path} was not found.",
            fix="Put it beside the suite, or correct the case's `files`.",
        )

    def _folder(self, root: Path) -> list[File]:
        """A fixture or an overlay, whole: with its empty folders, its links and its git history."""
        if root not in self._folders:
            # Only the suite's files are hidden: the folder itself is often part of the suite.
            hidden = {path: why for path, why in self._filter.suite_files.items() if path.is_file()}
            selection = select(root, _EVERYTHING, hidden)
            warn_of_left_out(selection, self._context.warn)
            files = files_of(selection)
            for name in selection.repositories:
                files += under(f"{name}/.git", _git_store(root / name, self._layout))
            self._folders[root] = files
        return self._folders[root]


def _git_store(repository: Path, layout: Layout) -> list[File]:
    """Return a repository's .git files, made self-contained even for a submodule or worktree."""
    files = {
        file.path: file
        for store in git_store_of(repository)
        for file in files_of(select(store, _EVERYTHING, {store / "worktrees": ""}))
        if file.path not in ("commondir", "gitdir")
    }

    def text(name: str) -> bytes:
        return b"".join(files[name].pieces()) if name in files else b""

    config = re.sub(rb"(?m)^\s*worktree\s*=.*\n", b"", text("config"))
    excludes = text("info/exclude") + b"\n" + layout.git_excludes.encode()
    files |= {"config": File("config", config), "info/exclude": File("info/exclude", excludes)}
    return list(files.values())


def prompt_for(case: Case) -> str:
    """Return the case's prompt, plus a line listing any fixtures that it does not mention."""
    unnamed = [f.path for f in case.files if f.path.rpartition("/")[2] not in case.prompt]
    return f"{case.prompt}\n\nFiles: {', '.join(unnamed)}" if unnamed else case.prompt
