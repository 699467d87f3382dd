"""Which files of a project, skill, plugin or fixture the agent may see."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path

from pathspec import GitIgnoreSpec

from runner.errors import UsageError
from runner.paths import canonical
from runner.sandbox.project.ignored import ignored_by_git, needed
from runner.suite.model import Include

AskGit = Callable[[Path], set[str] | None]
"""Returns the paths under a folder that git ignores."""

_ENV_EXAMPLES = (".example", ".sample", ".template", ".dist")

_Rules = list[tuple[Path, GitIgnoreSpec]]


class LeftOut(StrEnum):
    """Why a path is left out, unless it was hidden for a reason of the caller's."""

    AGENT_CONFIG = "agent config"
    ENV_FILE = "an .env file"
    IGNORED = "ignored by git"
    STORED_RUN = "a stored run"
    LINK_OUT = "a link out of the project"
    LINK_LOOP = "a link to a folder that holds it"
    SPECIAL = "not a regular file"
    UNREADABLE = "it cannot be read"


def find_project(chosen: Path | None, near: Iterable[Path]) -> Path | None:
    """The chosen folder, else the first git repository around `near` that is not the home."""
    if chosen is not None:
        if not chosen.is_dir():
            raise UsageError(f"--project {chosen} is not a folder.", fix="Check the path.")
        if _holds_home(canonical(chosen)):
            raise UsageError(
                f"--project {chosen} would show the agent your whole home folder.",
                fix="Name the folder of one project.",
            )
        return canonical(chosen)
    for start in map(canonical, near):
        for folder in (start, *start.parents):
            if (folder / ".git").exists() and not _holds_home(folder):
                return folder
    return None


def _holds_home(folder: Path) -> bool:
    return canonical(Path.home()).is_relative_to(folder)


@dataclass
class Selection:
    """Paths relative to the root, with forward slashes."""

    root: Path | None = None
    files: list[str] = field(default_factory=list)
    """With the links."""
    links: dict[str, str] = field(default_factory=dict)
    """The links that stay links, each with its relative target."""
    empty_folders: list[str] = field(default_factory=list)
    repositories: list[str] = field(default_factory=list)
    """The folders that have a `.git` of their own, which is not among the files."""
    followed: dict[str, Path] = field(default_factory=dict)
    """The target of each link that leaves the root. Its files stand in the link's place."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason for each file or folder that was left out."""


def select(
    root: Path | None,
    include: Include,
    hidden: Mapping[Path, str],
    also: Collection[Path] = (),
    ask_git: AskGit = ignored_by_git,
    config_names: Collection[str] = (),
) -> Selection:
    """`hidden` gives the reason for each path that must stay out, by its `canonical` form.

    `also` names ignored paths to take all the same. A link that leaves the root is followed if it
    stays in the root's repository. `config_names` are the agent's own files, in lower case.
    """
    if root is None:
        return Selection()
    root = canonical(root)
    if root in hidden:
        return Selection(root, left_out={".": hidden[root]})
    selection = Selection(root)
    _Walk(selection, include, hidden, also, ask_git, config_names, root, "").add_folder(root, [])
    return selection


def select_installed(
    root: Path, include: Include, hidden: Mapping[Path, str], ask_git: AskGit = ignored_by_git
) -> Selection:
    """For a skill or plugin, which keeps its agent config and the ignored files that it needs."""
    selection = select(root, include, hidden, (), ask_git)
    also = needed_ignored(selection)
    return select(root, include, hidden, also, ask_git) if also else selection


def needed_ignored(selection: Selection) -> set[Path]:
    """The ignored paths that the selected files need in order to run."""
    root, left_out = selection.root or Path(), selection.left_out
    ignored = [canonical(root / name) for name in left_out if left_out[name] is LeftOut.IGNORED]
    return needed(ignored, (root / name for name in selection.files)) if ignored else set()


@dataclass
class _Walk:
    """Adds what lies under `top` to a selection, in which its names start with `prefix`."""

    selection: Selection
    include: Include
    hidden: Mapping[Path, str]
    also: Collection[Path]
    ask_git: AskGit
    config_names: Collection[str]
    top: Path
    prefix: str
    entered_from: tuple[Path, ...] = ()
    """The links that led here."""

    def __post_init__(self) -> None:
        self._ignored = set() if self.include.ignored else self.ask_git(self.top)

    def add_folder(self, folder: Path, rules: _Rules) -> None:
        selection, name = self.selection, self._name(folder)
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
            if self._ignored is None and (ignore := folder / ".gitignore").is_file():
                lines = ignore.read_text("utf-8-sig", errors="replace").splitlines()
                rules = [(folder, GitIgnoreSpec.from_lines(lines)), *rules]
        except OSError:
            selection.left_out[name] = LeftOut.UNREADABLE
            return
        selection.empty_folders += [] if entries else [name]
        for entry in entries:
            path = Path(entry.path)
            is_folder = entry.is_dir(follow_symlinks=False)
            if entry.name == ".git":
                selection.repositories.append(name)
            elif reason := self._reason(entry, path) or self._if_ignored(path, is_folder, rules):
                selection.left_out[self._name(path)] = reason
            elif is_folder:
                self.add_folder(path, [] if path in self.also else rules)
            elif entry.is_symlink():
                self._add_link(path)
            else:
                selection.files.append(self._name(path))

    def _name(self, path: Path) -> str:
        return f"{self.prefix}/{path.relative_to(self.top)}".removesuffix("/.").lstrip("/") or "."

    def _reason(self, entry: os.DirEntry[str], path: Path) -> str | None:
        name = entry.name.lower()
        if path in self.hidden:
            return self.hidden[path]
        is_config = name in self.config_names or f"{path.parent.name}/{name}" in self.config_names
        if is_config and not self.include.agent_config:
            return LeftOut.AGENT_CONFIG
        if is_env_file(name) and not entry.is_dir() and not self.include.env_files:
            return LeftOut.ENV_FILE
        if entry.is_symlink():
            return None
        if entry.is_dir():
            return LeftOut.STORED_RUN if (path / "plan.json").is_file() and _is_run(path) else None
        if not entry.is_file():
            return LeftOut.SPECIAL
        return None if os.access(path, os.R_OK) else LeftOut.UNREADABLE

    def _if_ignored(self, path: Path, is_folder: bool, rules: _Rules) -> LeftOut | None:
        if self.also and any(folder in self.also for folder in (path, *path.parents)):
            return None
        if self._ignored is not None:
            return LeftOut.IGNORED if str(path) in self._ignored else None
        for folder, spec in rules:
            relative = path.relative_to(folder).as_posix() + "/" * is_folder
            if (matched := spec.check_file(relative).include) is not None:
                return LeftOut.IGNORED if matched else None
        return None

    def _add_link(self, link: Path) -> None:
        selection, name, target = self.selection, self._name(link), canonical(link)
        if reason := self._link_reason(link, target):
            selection.left_out[name] = reason
        elif target.is_relative_to(self.top):
            selection.files.append(name)
            # Made relative, or in a local sandbox it would lead back to the user's own files.
            selection.links[name] = os.path.relpath(target, link.parent)
        elif target.is_dir():
            selection.followed[name] = target
            trail = (*self.entered_from, link)
            walk = replace(self, top=target, prefix=name, entered_from=trail)
            walk.add_folder(target, [])
        else:
            selection.followed[name] = target
            selection.files.append(name)

    def _link_reason(self, link: Path, target: Path) -> str | None:
        around = [path for path in (target, *target.parents) if not self.top.is_relative_to(path)]
        if hidden := next((path for path in around if path in self.hidden), None):
            return self.hidden[hidden]
        if target.is_relative_to(self.top):
            return None
        repository = find_project(None, [self.selection.root or self.top])
        if not (repository and target.is_relative_to(repository)) or ".git" in target.parts:
            return LeftOut.LINK_OUT
        if any(path.is_relative_to(target) for path in (*self.entered_from, link)):
            return LeftOut.LINK_LOOP
        if is_env_file(target.name.lower()) and target.is_file() and not self.include.env_files:
            return LeftOut.ENV_FILE
        if not os.access(target, os.R_OK):
            return LeftOut.UNREADABLE
        return None if target.is_dir() or target.is_file() else LeftOut.SPECIAL


def is_env_file(name: str) -> bool:
    named_so = name in (".env", ".envrc") or name.startswith(".env.") or name.endswith(".env")
    return named_so and not name.endswith(_ENV_EXAMPLES)


def _is_run(folder: Path) -> bool:
    return (folder / "results.json").is_file() and (folder / "trials").is_dir()
