"""Which of a project's files the agent may see."""

import os
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from pathspec import GitIgnoreSpec

from runner.errors import UsageError
from runner.suite.model import Include

_AGENT_CONFIG = {"claude.md", "claude.local.md", "agents.md", ".claude", ".mcp.json"}
_ENV_EXAMPLES = (".example", ".sample", ".template", ".dist")
# Set when evalrun runs from a git hook, and then they would name another repository's parts.
_REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


def find_project(chosen: Path | None, near: Iterable[Path]) -> Path | None:
    """The chosen folder, else the first git repository around `near` that is not the home."""
    if chosen is not None:
        if not chosen.is_dir():
            raise UsageError(f"--project {chosen} is not a folder.", fix="Check the path.")
        if _holds_home(chosen.resolve()):
            raise UsageError(
                f"--project {chosen} would show the agent your whole home folder.",
                fix="Name the folder of one project.",
            )
        return chosen.resolve()
    for start in near:
        for folder in (start.resolve(), *start.resolve().parents):
            if (folder / ".git").exists() and not _holds_home(folder):
                return folder
    return None


def _holds_home(folder: Path) -> bool:
    return Path.home().resolve().is_relative_to(folder)


@dataclass
class Selection:
    """Paths relative to the project, with forward slashes."""

    root: Path | None = None
    files: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason for each file or folder that was left out."""


def select(root: Path | None, include: Include, hidden: dict[Path, str]) -> Selection:
    """`hidden` gives the reason for each file or folder that must stay out whatever is asked."""
    selection = Selection(root)
    if root is None:
        return selection
    hidden = {path.resolve(): why for path, why in hidden.items()}
    if root in hidden:
        return Selection(root, left_out={".": hidden[root]})
    walk = _Walk(root, include, hidden)
    for path, reason in walk.entries(root, []):
        relative = path.relative_to(root).as_posix()
        if reason:
            selection.left_out[relative] = reason
        else:
            selection.files.append(relative)
    return selection


class _Walk:
    def __init__(self, root: Path, include: Include, hidden: dict[Path, str]) -> None:
        self.root = root
        self.include = include
        self.hidden = hidden
        self.ignored_by_git = set() if include.ignored else _ask_git_for_ignored(root)

    def entries(
        self, folder: Path, rules: list[tuple[Path, GitIgnoreSpec]]
    ) -> Iterator[tuple[Path, str | None]]:
        try:
            found = sorted(os.scandir(folder), key=lambda entry: entry.name)
            if self.ignored_by_git is None and (ignore := folder / ".gitignore").is_file():
                lines = ignore.read_text("utf-8-sig", errors="replace").splitlines()
                rules = [(folder, GitIgnoreSpec.from_lines(lines)), *rules]
        except OSError as error:
            yield folder, f"it cannot be read: {error.strerror}"
            return
        for entry in found:
            if entry.name == ".git":
                continue
            path, is_folder = Path(entry.path), entry.is_dir(follow_symlinks=False)
            reason = self._reason(entry, path) or self._ignored(path, is_folder, rules)
            if is_folder and not reason:
                yield from self.entries(path, rules)
            else:
                yield path, reason

    def _reason(self, entry: os.DirEntry[str], path: Path) -> str | None:
        name = entry.name.lower()
        if path in self.hidden:
            return self.hidden[path]
        if name in _AGENT_CONFIG and not self.include.agent_config:
            return "agent config"
        if is_env_file(name) and not entry.is_dir() and not self.include.env_files:
            return "an .env file"
        if entry.is_symlink():
            inside = Path(os.path.realpath(path)).is_relative_to(self.root)
            return None if inside else "a link out of the project"
        if entry.is_dir():
            return "a stored run" if (path / "plan.json").is_file() and _is_run(path) else None
        if not entry.is_file():
            return "not a regular file"
        return None if os.access(path, os.R_OK) else "it cannot be read"

    def _ignored(
        self, path: Path, is_folder: bool, rules: list[tuple[Path, GitIgnoreSpec]]
    ) -> str | None:
        if self.ignored_by_git is not None:
            return "ignored by git" if str(path) in self.ignored_by_git else None
        for folder, spec in rules:
            relative = path.relative_to(folder).as_posix() + "/" * is_folder
            if (matched := spec.check_file(relative).include) is not None:
                return "ignored by git" if matched else None
        return None


def is_env_file(name: str) -> bool:
    named_so = name in (".env", ".envrc") or name.startswith(".env.") or name.endswith(".env")
    return named_so and not name.endswith(_ENV_EXAMPLES)


def _is_run(folder: Path) -> bool:
    return (folder / "results.json").is_file() and (folder / "trials").is_dir()


def _ask_git_for_ignored(root: Path) -> set[str] | None:
    """None outside a repository, where the .gitignore files are read instead."""
    ignored = _git_list(root, "--others", "--ignored", "--exclude-standard", "--directory")
    if ignored is None or "./" in ignored:
        return None
    found = {str(root / PurePosixPath(name)) for name in ignored}
    # Git stops at the edge of a submodule or a nested repository.
    staged = _git_list(root, "--stage") or []
    nested = [line.partition("\t")[2] for line in staged if line.startswith("160000")]
    nested += [n for n in _git_list(root, "--others", "--exclude-standard") or [] if n[-1] == "/"]
    for name in nested:
        if (root / name / ".git").exists():
            found |= _ask_git_for_ignored(root / name) or set()
    return found


def _git_list(root: Path, *options: str) -> list[str] | None:
    command = ["git", "-C", str(root), "-c", "core.fsmonitor=false", "ls-files", "-z", *options]
    env = {name: value for name, value in os.environ.items() if name not in _REPOSITORY_VARIABLES}
    try:
        listed = subprocess.run(command, capture_output=True, check=True, env=env).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    return [os.fsdecode(name) for name in listed.split(b"\0") if name]
