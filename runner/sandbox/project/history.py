"""The project's git history for the snapshot: its branches and tags, less what is hidden."""

import io
import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from runner.sandbox.project.git import git_lines, run_git

_git = partial(run_git, isolated=True)

# Where HEAD is kept while the history is copied, since it may be on no branch.
_HEAD = "refs/evalrun/head"
_REFS = [f"refs/{kind}/*:refs/{kind}/*" for kind in ("heads", "remotes", "tags")]
_FETCH = ("fetch", "--quiet", "--update-shallow", "--no-write-fetch-head", "--update-head-ok")
_CHANGE = re.compile(rb"(?:M \d+ \w+|D) (.*)\n")
_COMMIT_ID = re.compile(r"\b[0-9a-f]{7,40}\b")


@dataclass(frozen=True)
class History:
    repository: Path
    hidden: frozenset[str] = frozenset()
    """Relative paths that no commit may show."""
    suite_text: str = ""
    """Commit ids in it still resolve where leaving paths out has changed them."""

    @property
    def exists(self) -> bool:
        return (self.repository / ".git").exists() and bool(self._ask("rev-list", "-1", "HEAD"))

    def copy_into(self, target: Path) -> None:
        """It is fetched, not copied, so that remotes' addresses, tokens and hooks stay behind."""
        with TemporaryDirectory(dir=target.parent) as folder:
            staging = Path(folder)
            _git(staging, "init", "--quiet", "--bare")
            _git(staging, *_FETCH, str(self.repository), *_REFS, f"HEAD:{_HEAD}")
            renamed = self._leave_out_hidden(staging)
            _git(target, *_FETCH, str(staging), *_REFS, f"{_HEAD}:{_HEAD}")
        self._set_heads(target)
        for word in set(_COMMIT_ID.findall(self.suite_text)):
            for old in (old for old in renamed if old.startswith(word)):
                ref = f"refs/replace/{old}" if word == old else f"refs/{word}"
                _git(target, "update-ref", ref, renamed[old])
        _git(target, "read-tree", "HEAD")
        # What the snapshot left out would otherwise show as deleted.
        deleted = _git(target, "ls-files", "-z", "--deleted").split(b"\0")
        kept = (name for name in deleted if os.path.lexists(self.repository / os.fsdecode(name)))
        missing = b"\0".join(filter(None, kept))
        _git(target, "update-index", "-z", "--skip-worktree", "--stdin", stdin=missing)

    def _ask(self, *arguments: str) -> list[str]:
        with suppress(OSError, subprocess.CalledProcessError):
            return git_lines(self.repository, *arguments)
        return []

    def _set_heads(self, target: Path) -> None:
        if branch := self._ask("symbolic-ref", "HEAD"):
            _git(target, "symbolic-ref", "HEAD", branch[0])
        else:
            _git(target, "update-ref", "--no-deref", "HEAD", _HEAD)
        _git(target, "update-ref", "-d", _HEAD)
        for line in self._ask("for-each-ref", "--format=%(refname) %(symref)", "refs/remotes"):
            if len(names := line.split()) == 2:
                _git(target, "symbolic-ref", *names)

    def _leave_out_hidden(self, staging: Path) -> dict[str, str]:
        """Rewrite the commits, if any has a hidden path. Gives each changed commit's new id."""
        log = ("log", "--all", "-m", "--root", "--no-renames", "--format=", "--name-only", "-z")
        ever = {name for name in os.fsdecode(_git(staging, *log)).split("\0") if name}
        hidden = self._with_earlier_places(ever)
        if not any(_is_under(name, hidden) for name in ever):
            return {}
        marks = [staging / name for name in ("old-marks", "new-marks")]
        options = ("--signed-tags=strip", "--tag-of-filtered-object=drop", "--reencode=no")
        export = ("fast-export", "--all", "--no-data", *options, f"--export-marks={marks[0]}")
        stream = b"".join(_without(hidden, _git(staging, *export)))
        load = ("fast-import", "--quiet", "--force", f"--export-marks={marks[1]}")
        _git(staging, *load, stdin=stream)
        old, new = (dict(map(str.split, file.read_text().splitlines())) for file in marks)
        return {old[mark]: new[mark] for mark in old if old[mark] != new[mark]}

    def _with_earlier_places(self, ever: set[str]) -> frozenset[str]:
        """A hidden skill may once have lain elsewhere, under the same folder name."""
        skills = [PurePosixPath(name).parent for name in ever if name.endswith("/SKILL.md")]
        names = {PurePosixPath(name).name for name in self.hidden}
        names |= {skill.name for skill in skills if _is_under(str(skill), self.hidden)}
        gone = (skill for skill in skills if not (self.repository / skill).exists())
        return self.hidden | {str(skill) for skill in gone if skill.name in names}


def _without(hidden: frozenset[str], exported: bytes) -> Iterator[bytes]:
    """A `git fast-export` stream, less its changes to hidden paths."""
    stream = io.BytesIO(exported)
    while line := stream.readline():
        change = _CHANGE.fullmatch(line)
        if not (change and _is_under(_unquoted(change[1]), hidden)):
            yield line
        if line.startswith(b"data "):
            yield stream.read(int(line[5:]))


def _unquoted(path: bytes) -> str:
    if path.startswith(b'"'):
        path = path[1:-1].decode("unicode_escape").encode("latin-1")
    return os.fsdecode(path)


def _is_under(name: str, folders: frozenset[str]) -> bool:
    path = PurePosixPath(name)
    return any(str(folder) in folders for folder in (path, *path.parents))
