"""What goes into a trial's sandbox: the project, overlays, skills and fixtures, in that order."""

import re
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path

from runner.errors import FailureKind, TrialError
from runner.hosts.base import Job
from runner.hosts.sandboxed.copies import SkillCopies
from runner.hosts.sandboxed.hiding import Hiding
from runner.hosts.sandboxed.installing import (
    Installed,
    InstalledSkill,
    Installer,
    Mode,
    files_of,
    say_what_is_left_out,
    under,
)
from runner.sandbox.base import File, Sandbox
from runner.sandbox.git import git_store_of
from runner.sandbox.history import History
from runner.sandbox.project import LeftOut, Selection, select
from runner.sandbox.snapshot import GIT_EXCLUDES, GIT_IDENTITY, take_snapshot
from runner.suite.model import Case, Fixture, Include, Kind
from runner.text import short_path
from runner.trial import Trial

_SETTINGS = ".claude/settings*"
_EVERYTHING = Include(ignored=True, env_files=True, agent_config=True)
# The manual lists these, and `include` brings them back. Any other is told.
_USUALLY_LEFT_OUT = (LeftOut.AGENT_CONFIG, LeftOut.ENV_FILE, LeftOut.IGNORED, LeftOut.STORED_RUN)


def select_project(job: Job) -> Selection:
    return Hiding(job).project()[0]


def snapshot_project(job: Job, scratch: Path) -> Path:
    selection, hidden = Hiding(job).project()
    unusual = {k: why for k, why in selection.left_out.items() if why not in _USUALLY_LEFT_OUT}
    say_what_is_left_out(Selection(selection.root, left_out=unusual), job.warn)
    history = _history(job, list(hidden)) if job.suite.include.git_history else None
    return take_snapshot(selection, scratch / "project", history=history)


def _history(job: Job, hidden: list[Path]) -> History | None:
    if root := job.project:
        names = (path.relative_to(root).as_posix() for path in hidden if path.is_relative_to(root))
        history = History(root, frozenset(names), job.suite.model_dump_json(include={"cases"}))
        if history.exists:
            return history
    job.warn(
        "`git_history` has no effect: the project is not the top of a repository with commits."
    )
    return None


@dataclass(frozen=True)
class Staged:
    workspace: list[File]
    private: list[File]
    skills: list[InstalledSkill]
    has_hooks: bool
    """Whether a skill or plugin, or the workspace's settings, may bring hooks."""
    hooks_left_out: bool

    def write_to(self, sandbox: Sandbox) -> None:
        if any(file.path == ".git/HEAD" for file in self.workspace):
            sandbox.remove(f"{sandbox.workspace}/.git")  # A fixture's history takes its place.
        sandbox.write(sandbox.workspace, self.workspace)
        sandbox.write(sandbox.private, self.private)
        sandbox.write(sandbox.home, [File(".gitconfig", GIT_IDENTITY.encode())])


class Stager:
    def __init__(self, job: Job, snapshot: Path, *, hooks: bool = True) -> None:
        """Without `hooks`, those of skills and plugins are left out."""
        self._job = job
        self._snapshot = snapshot
        self._hooks = hooks
        self._hiding = Hiding(job)
        self._installer = Installer(self._hiding, job.warn)
        self._folders: dict[Path, list[File]] = {}

    def stage(self, trial: Trial) -> Staged:
        case = trial.case
        mode = Mode(harmless=case.kind is Kind.TRIGGER, hooks=self._hooks)
        skills = [self._installer.skill(skill, mode) for skill in trial.arm.skills]
        plugins = [self._installer.plugin(plugin, mode) for plugin in trial.arm.plugins]
        workspace = [file for overlay in case.overlays for file in self._folder(overlay)]
        fixtures = [file for fixture in case.files for file in self._fixture(fixture)]
        if trial.arm.reference:
            workspace, fixtures = self._less_the_skill(workspace), self._less_the_skill(fixtures)
        workspace += [*_files(skills), *fixtures]
        has_settings = any(self._snapshot.glob(_SETTINGS)) or any(
            fnmatch(file.path, _SETTINGS) for file in workspace
        )
        parts = [*skills, *plugins]
        return Staged(
            workspace,
            private=_files(plugins),
            skills=[skill for part in parts for skill in part.skills],
            has_hooks=has_settings or any(part.has_hooks for part in parts),
            hooks_left_out=any(part.hooks_left_out for part in parts),
        )

    def original(self, staged: Staged, path: str) -> bytes | None:
        """What the agent was given at `path`, as far as it came from this machine."""
        given = [file.content for file in staged.workspace if file.path == path]
        content = given[-1] if given else self._snapshot / path
        if isinstance(content, bytes):
            return content
        return content.read_bytes() if content.is_file() else None

    def _less_the_skill(self, files: list[File]) -> list[File]:
        """For an arm that is compared with the skill, and so must not read it in a fixture."""
        sources = dict.fromkeys(file.content for file in files if isinstance(file.content, Path))
        copies = list(filter(self._tested_skills.has, sources))
        for copy in copies:
            self._job.warn(f"{short_path(copy)} is a copy of the skill, so only its arm gets it.")
        return [file for file in files if file.content not in copies]

    @cached_property
    def _tested_skills(self) -> SkillCopies:
        arm = self._job.arms[0]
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
            f"{self._job.suite.path}: the fixture {fixture.path} was not found.",
            fix="Put it beside the suite, or correct the case's `files`.",
        )

    def _folder(self, root: Path) -> list[File]:
        """A fixture or an overlay, whole: with its empty folders, its links and its git history."""
        if root not in self._folders:
            # Only the suite's files are hidden: the folder itself is often part of the suite.
            hidden = {path: why for path, why in self._hiding.suite_files.items() if path.is_file()}
            selection = select(root, _EVERYTHING, hidden)
            say_what_is_left_out(selection, self._job.warn)
            files = files_of(selection)
            for name in selection.repositories:
                files += under(f"{name}/.git", _git_store(root / name))
            self._folders[root] = files
        return self._folders[root]


def _files(parts: list[Installed]) -> list[File]:
    return [file for part in parts for file in part.files]


def _git_store(repository: Path) -> list[File]:
    """A submodule's store lies elsewhere, and its config says where its files are."""
    files = {
        file.path: file
        for store in git_store_of(repository)
        for file in files_of(select(store, _EVERYTHING, {store / "worktrees": ""}))
        if file.path not in ("commondir", "gitdir")
    }

    def text(name: str) -> bytes:
        return b"".join(files[name].pieces()) if name in files else b""

    config = re.sub(rb"(?m)^\s*worktree\s*=.*\n", b"", text("config"))
    excludes = text("info/exclude") + b"\n" + GIT_EXCLUDES.encode()
    files |= {"config": File("config", config), "info/exclude": File("info/exclude", excludes)}
    return list(files.values())


def prompt_for(case: Case) -> str:
    """As written, with one more line where it would otherwise not know of its files."""
    unnamed = [f.path for f in case.files if f.path.rpartition("/")[2] not in case.prompt]
    return f"{case.prompt}\n\nFiles: {', '.join(unnamed)}" if unnamed else case.prompt
