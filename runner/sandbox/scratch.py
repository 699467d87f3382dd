"""A run's temp folder."""

import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from runner.errors import UnavailableError
from runner.sandbox import owner
from runner.sandbox.guest.files import remove_tree

_PREFIX = "evalrun-"


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield a private temp folder outside the home. The next run removes it if this one dies."""
    parent = parent or _outside_home()
    _clear_dead_runs(parent)
    folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{owner.this_run()}-", dir=parent))
    try:
        yield folder
    finally:
        remove_tree(str(folder))


def _outside_home() -> Path:
    home = Path.home().resolve()
    for candidate in (tempfile.gettempdir(), "/tmp", "/var/tmp"):
        folder = Path(candidate).resolve()
        in_home = folder.is_relative_to(home) and home != home.parent
        if not in_home and os.access(folder, os.W_OK):
            return folder
    raise UnavailableError(
        "There is no temp folder outside your home folder.", fix="Set TMPDIR to one."
    )


def _clear_dead_runs(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*-*"):
        with suppress(OSError):
            ours = folder.lstat().st_uid == os.getuid() and not folder.is_symlink()
            if ours and owner.is_alive(folder.name.split("-")[1]) is False:
                end_strays(folder)
                remove_tree(str(folder))


def end_strays(*folders: Path) -> None:
    """Kill the processes that live in any of these folders, and their descendants."""
    strays = []
    for process in psutil.process_iter():
        if _lives_in(process, folders):
            with suppress(psutil.Error):  # All are listed first, since an orphan has no lineage.
                strays += [process, *process.children(recursive=True)]
    for stray in strays:
        with suppress(psutil.Error):
            stray.kill()


def _lives_in(process: psutil.Process, folders: Sequence[Path]) -> bool:
    """Whether its HOME or working folder is in `folders`. macOS hides some processes' HOME."""

    def inside(path: str) -> bool:
        return any(map(Path(path).is_relative_to, folders))

    # On macOS, psutil raises SystemError for the environment of some processes.
    with suppress(psutil.Error, OSError, SystemError):
        if inside(process.environ().get("HOME", "/")):
            return True
    with suppress(psutil.Error, OSError):
        # One with a terminal is the user's own shell, having a look around.
        return inside(process.cwd()) and not _has_terminal(process.pid)
    return False


def _has_terminal(pid: int) -> bool:
    """psutil knows only the terminals that were open when it was first asked."""
    listed = subprocess.run(["ps", "-o", "tty=", "-p", str(pid)], capture_output=True)
    return not listed.stdout.strip().startswith(b"?")
