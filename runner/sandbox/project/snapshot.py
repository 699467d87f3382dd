"""The one copy of the project that all of a run's trials start from."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from runner.errors import UnavailableError
from runner.sandbox.project.git import cause_of, run_git
from runner.sandbox.project.history import History
from runner.sandbox.project.selection import Selection
from runner.sandbox.scratch import scratch_folder

GIT_IDENTITY = "[user]\n\tname = evalrun\n\temail = evalrun@example.invalid\n"
_CONFIG = f"""\
[core]
\trepositoryformatversion = 0
\tbare = false
\t# Copying changes inodes and change times; git would otherwise read every file again.
\tcheckStat = minimal
\ttrustctime = false
{GIT_IDENTITY}"""


def take_snapshot(
    selection: Selection, target: Path, *, history: History | None = None, git_excludes: str = ""
) -> Path:
    """Copy the selected files to `target`, and make it a git repository.

    Without `history` it has one commit, on `main`. `git_excludes` goes into .git/info/exclude.
    """
    target.mkdir(mode=0o755)
    try:
        _copy(selection, target)
        _make_repository(target, history, git_excludes)
    except (OSError, subprocess.CalledProcessError) as error:
        raise UnavailableError(
            f"The project's snapshot could not be taken: {cause_of(error)}",
            fix=f"Check that there is room in {target.parent.parent}, or pass --project.",
        ) from error
    return target


@contextmanager
def empty_project() -> Iterator[Path]:
    """A snapshot of nothing, in a temp folder that local sandboxes can share."""
    with scratch_folder() as scratch:
        yield take_snapshot(Selection(), scratch / "project")


def _copy(selection: Selection, target: Path) -> None:
    parents = {name.rpartition("/")[0] for name in selection.files}
    for folder in (*parents, *selection.empty_folders):
        (target / folder).mkdir(parents=True, exist_ok=True)
    for name in selection.files:
        source, copy = Path(selection.root or "", name), target / name
        if name in selection.links:
            copy.symlink_to(selection.links[name])
            continue
        status = source.stat()
        shutil.copyfile(source, copy)
        copy.chmod(0o755 if status.st_mode & 0o100 else 0o644)
        os.utime(copy, (int(status.st_mtime),) * 2)


def _make_repository(target: Path, history: History | None, excludes: str) -> None:
    """Make `target` a repository. Even an empty one stops an agent looking in parent folders."""
    store = target / ".git"
    for folder in ("objects", "refs", "info"):
        (store / folder).mkdir(parents=True)
    (store / "HEAD").write_text("ref: refs/heads/main\n")
    (store / "config").write_text(_CONFIG)
    (store / "info" / "exclude").write_text(excludes)
    if shutil.which("git") is None:
        return
    if history:
        history.copy_into(target)
    else:
        # The threshold sends every file straight into one pack, which copies far faster.
        packing = ("-c", "core.bigFileThreshold=1", "-c", "pack.compression=1")
        run_git(target, *packing, "add", "--all", isolated=True)
        commit = ("commit", "--quiet", "--allow-empty", "--message", "Project snapshot")
        run_git(target, "-c", "core.logAllRefUpdates=false", *commit, isolated=True)
