"""What goes into a trial's sandbox: the project, overlays, skills and fixtures, in that order."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path

import orjson

from runner.errors import FailureKind, TrialError
from runner.hosts.base import Job
from runner.hosts.stubs import harmless
from runner.sandbox.base import File
from runner.sandbox.project import Selection, select
from runner.sandbox.snapshot import take_snapshot
from runner.suite.model import Case, Fixture, Include, Kind
from runner.suite.skill import Plugin, Skill
from runner.trial import Trial

SKILLS = ".claude/skills"
_SETTINGS = ".claude/settings*"
_EVERYTHING = Include(ignored=True, env_files=True, agent_config=True)


def select_project(job: Job) -> Selection:
    """No arm's skill is in it, so that an arm sees only what is installed for it."""
    installed = [path for arm in job.arms for path in arm.sources]
    installed += [path for case in job.suite.cases for path in case.plugins]
    hidden = dict.fromkeys(installed, "the skill's source, which is installed apart")
    return select(job.project, job.suite.include, _secret_to_the_agent(job) | hidden)


def snapshot_project(job: Job, scratch: Path) -> Path:
    history = job.suite.include.git_history
    return take_snapshot(select_project(job), scratch / "project", git_history=history)


def _secret_to_the_agent(job: Job) -> dict[Path, str]:
    hidden = dict.fromkeys(job.suite.sources, "part of the suite")
    return hidden if job.out == job.project else hidden | {job.out: "stored runs"}


def plugin_dir(plugin: Plugin) -> str:
    """Relative to the sandbox's private folder."""
    return f"plugins/{plugin.name}"


@dataclass(frozen=True)
class Staged:
    workspace: list[File]
    private: list[File]
    has_settings: bool
    """Whether the workspace will hold settings of Claude Code's, which can name hooks."""


class Stager:
    def __init__(self, job: Job, snapshot: Path) -> None:
        self._job = job
        self._snapshot = snapshot
        self._folders: dict[Path, list[File]] = {}

    def stage(self, trial: Trial) -> Staged:
        case, stubs = trial.case, trial.case.kind is Kind.TRIGGER
        workspace = [file for overlay in case.overlays for file in self._folder(overlay, {})]
        for skill in trial.arm.skills:
            workspace += _under(f"{SKILLS}/{skill.folder}", self._skill(skill, stubs))
        for fixture in case.files:
            workspace += self._fixture(fixture)
        private = [
            file
            for plugin in trial.arm.plugins
            for file in _under(plugin_dir(plugin), self._plugin(plugin, stubs))
        ]
        has_settings = any(self._snapshot.glob(_SETTINGS)) or any(
            fnmatch(file.path, _SETTINGS) for file in workspace
        )
        return Staged(workspace, private, has_settings)

    def original(self, staged: Staged, path: str) -> bytes | None:
        """What the agent was given at `path`, as far as it came from this machine."""
        given = [file.content for file in staged.workspace if file.path == path]
        content = given[-1] if given else self._snapshot / path
        if isinstance(content, bytes):
            return content
        return content.read_bytes() if content.is_file() else None

    def _skill(self, skill: Skill, stub: bool) -> list[File]:
        text = skill.text.encode() if skill.text else (skill.path / "SKILL.md").read_bytes()
        if stub:
            return [File("SKILL.md", harmless(text))]
        rest = self._source(skill.path, [skill.path])
        return [*(file for file in rest if file.path != "SKILL.md"), File("SKILL.md", text)]

    def _plugin(self, plugin: Plugin, stubs: bool) -> list[File]:
        if not stubs:
            return self._source(plugin.path, [plugin.path, *(s.path for s in plugin.skills)])
        files = [File(".claude-plugin/plugin.json", orjson.dumps({"name": plugin.name}))]
        for skill in plugin.skills:
            files += _under(f"skills/{skill.folder}", self._skill(skill, stub=True))
        return files

    def _source(self, root: Path, with_evals: list[Path]) -> list[File]:
        hidden = _secret_to_the_agent(self._job) | {path / "evals": "evals" for path in with_evals}
        hidden.pop(root, None)
        return self._folder(root, hidden, self._job.suite.include.replace(agent_config=True))

    def _fixture(self, fixture: Fixture) -> list[File]:
        if fixture.content is not None:
            return [File(fixture.path, fixture.content.encode())]
        if fixture.source and fixture.source.is_dir():
            # Only what lies inside counts: the folder itself is often part of the suite.
            keys = {path: "" for path in self._job.suite.sources if path.is_file()}
            return list(_under(fixture.path, self._folder(fixture.source, keys)))
        if fixture.source and fixture.source.is_file():
            return [File.of(fixture.path, fixture.source)]
        raise TrialError(
            FailureKind.MISSING_FIXTURE,
            f"{self._job.suite.path}: the fixture {fixture.path} was not found.",
            fix="Put it beside the suite, or correct the case's `files`.",
        )

    def _folder(
        self, root: Path, hidden: dict[Path, str], include: Include = _EVERYTHING
    ) -> list[File]:
        if root not in self._folders:
            selection = select(root.resolve(), include, hidden)
            for name, reason in selection.left_out.items():
                if "link" in reason or "cannot" in reason:
                    self._job.warn(f"{root / name} is left out: {reason}.")
            self._folders[root] = list(_resolve_links(root.resolve(), selection.files))
        return self._folders[root]


def _resolve_links(root: Path, names: list[str]) -> Iterator[File]:
    """A link stands for what it points to, but only where that was itself selected."""
    plain = [name for name in names if not (root / name).is_symlink()]
    for name in plain:
        yield File.of(name, root / name)
    for link in sorted({*names} - {*plain}):
        target = os.path.relpath(os.path.realpath(root / link), root)
        for name in plain:
            if name == target or name.startswith(f"{target}/"):
                yield File.of(link + name.removeprefix(target), root / name)


def _under(folder: str, files: list[File]) -> Iterator[File]:
    return (replace(file, path=os.path.normpath(f"{folder}/{file.path}")) for file in files)


def prompt_for(case: Case) -> str:
    """As written, with one more line where it would otherwise not know of its files."""
    unnamed = [f.path for f in case.files if f.path.rpartition("/")[2] not in case.prompt]
    return f"{case.prompt}\n\nFiles: {', '.join(unnamed)}" if unnamed else case.prompt
