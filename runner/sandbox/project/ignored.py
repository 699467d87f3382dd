"""What git ignores, and which of that a skill or plugin needs in order to run."""

import os
import re
import subprocess
from collections.abc import Iterable
from functools import cache
from pathlib import Path, PurePosixPath

from runner.sandbox.project.git import run_git
from runner.suite.read.skill_locator import enclosing_repository

CACHES = frozenset(
    {".DS_Store", "__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".idea", ".vscode"}
)
"""Nothing depends on these, so they are left out without a word."""
_BUILD_OUTPUT = frozenset({"bin", "build", "dist", "lib", "node_modules", "out", "vendor"})
_MAX_SEARCHED = 2**20


def ignored_by_git(root: Path) -> set[str] | None:
    """Return the absolute paths that git ignores, or None outside a repository."""
    ignored = _list(root, "--others", "--ignored", "--exclude-standard", "--directory")
    if ignored is None or "./" in ignored:
        return None
    found = {str(root / PurePosixPath(name)) for name in ignored}
    # Git stops at the edge of a submodule or a nested repository.
    staged = _list(root, "--stage") or []
    nested = [line.partition("\t")[2] for line in staged if line.startswith("160000")]
    nested += [n for n in _list(root, "--others", "--exclude-standard") or [] if n[-1] == "/"]
    for name in nested:
        if (root / name / ".git").exists():
            found |= ignored_by_git(root / name) or set()
    return found


class IgnoredInRepositories:
    """`ignored_by_git` for many folders, which asks git only once for each repository."""

    def __init__(self) -> None:
        self._of_repository = cache(ignored_by_git)

    def __call__(self, root: Path) -> set[str] | None:
        """The answer may also hold paths outside `root`."""
        top = enclosing_repository(root)
        ignored = self._of_repository(top) if top else None
        if ignored is None or not ignored.isdisjoint(map(str, (root, *root.parents))):
            return ignored_by_git(root)
        return ignored


def needed(ignored: Iterable[Path], files: Iterable[Path]) -> set[Path]:
    """Those of the ignored paths that are build output, or that one of the files names."""
    candidates = {path for path in ignored if path.name not in CACHES}
    found = {path for path in candidates if path.name in _BUILD_OUTPUT}
    candidates -= found
    for file in files if candidates else ():
        if file.name.endswith("ignore") or not file.is_file():
            continue
        with file.open("rb") as stream:
            text = stream.read(_MAX_SEARCHED)
        named = {path for path in candidates if _is_named(path, text)}
        found, candidates = found | named, candidates - named
    return found


def _is_named(path: Path, text: bytes) -> bool:
    name = os.fsencode(path.name)
    if name not in text:
        return False
    # A folder's name is often an ordinary word, so it has to look like a path or a string.
    edges = rb"""%s/|/%s\b|["']%s["']""" if path.is_dir() else rb"(?<![\w.-])%s(?![\w-])"
    return re.search(edges.replace(b"%s", re.escape(name)), text) is not None


def _list(root: Path, *options: str) -> list[str] | None:
    try:
        listed = run_git(root, "ls-files", "-z", *options)
    except (OSError, subprocess.CalledProcessError):
        return None
    return [os.fsdecode(name) for name in listed.split(b"\0") if name]
