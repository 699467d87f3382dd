"""The one copy of the project that all of a run's trials start from."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from runner.errors import UnavailableError
from runner.sandbox.project import Selection
from runner.sandbox.scratch import scratch_folder

_CONFIG = """\
[core]
\trepositoryformatversion = 0
\tbare = false
\t# Copying changes inodes and change times; git would otherwise read every file again.
\tcheckStat = minimal
\ttrustctime = false
[user]
\tname = evalrun
\temail = evalrun@example.invalid
"""
# A fixed date gives the same commit id in every run, and that id is part of the prompt.
_DATE = "2000-01-01T00:00:00Z"


def take_snapshot(selection: Selection, target: Path, *, git_history: bool = False) -> Path:
    target.mkdir(mode=0o755)
    try:
        if selection.root:
            _copy(selection.root, selection.files, target)
        _make_repository(target, history_from=selection.root if git_history else None)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"").decode(errors="replace").strip() or error
        raise UnavailableError(
            f"The project's snapshot could not be taken: {cause}",
            fix=f"Check that there is room in {target.parent.parent}, or pass --project.",
        ) from error
    return target


@contextmanager
def empty_project() -> Iterator[Path]:
    """A snapshot of nothing, in a temp folder that local sandboxes can share."""
    with scratch_folder() as scratch:
        yield take_snapshot(Selection(), scratch / "project")


def _copy(root: Path, files: list[str], target: Path) -> None:
    for folder in {name.rpartition("/")[0] for name in files}:
        (target / folder).mkdir(parents=True, exist_ok=True)
    for name in files:
        source, copy = root / name, target / name
        if source.is_symlink():
            # Made relative, or in a local sandbox it would lead back to the real project.
            copy.symlink_to(os.path.relpath(os.path.realpath(source), source.parent))
            continue
        status = source.stat()
        shutil.copyfile(source, copy)
        copy.chmod(0o755 if status.st_mode & 0o100 else 0o644)
        os.utime(copy, (int(status.st_mtime),) * 2)


def _make_repository(target: Path, history_from: Path | None) -> None:
    """Even an empty one matters: it stops Claude Code looking in the folders above."""
    store = target / ".git"
    for folder in ("objects", "refs", "info"):
        (store / folder).mkdir(parents=True)
    (store / "HEAD").write_text("ref: refs/heads/main\n")
    (store / "config").write_text(_CONFIG)
    (store / "info" / "exclude").write_text("/.claude/skills/\n")
    if shutil.which("git") is None:
        return
    if history_from and (history_from / ".git").exists():
        # Fetched, not copied, so that remotes, their tokens and hooks stay behind.
        fetch = ("fetch", "--quiet", "--tags", "--update-shallow", "--no-write-fetch-head")
        _git(target, *fetch, "--update-head-ok", str(history_from), "HEAD:refs/heads/main")
        _git(target, "read-tree", "HEAD")
        # What the snapshot left out would otherwise show as deleted.
        missing = _git(target, "ls-files", "-z", "--deleted")
        _git(target, "update-index", "-z", "--skip-worktree", "--stdin", stdin=missing)
    else:
        # The threshold sends every file straight into one pack, which copies far faster.
        _git(target, "-c", "core.bigFileThreshold=1", "-c", "pack.compression=1", "add", "--all")
        _git(target, "commit", "--quiet", "--allow-empty", "--message", "Project snapshot")


def _git(folder: Path, *arguments: str, stdin: bytes = b"") -> bytes:
    env = {
        "PATH": os.environ.get("PATH", os.defpath),
        "GIT_CONFIG_NOSYSTEM": "1",
        "GIT_AUTHOR_DATE": _DATE,
        "GIT_COMMITTER_DATE": _DATE,
    }
    quiet = ("-c", "maintenance.auto=false", "-c", "gc.auto=0", "-c", "core.logAllRefUpdates=false")
    command = ["git", *quiet, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=env, input=stdin, capture_output=True, check=True
    )
    return done.stdout
