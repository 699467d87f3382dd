"""A run's temp folder."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from runner.errors import UnavailableError
from runner.sandbox import owner
from runner.sandbox.guest.files import remove_tree

_PREFIX = "evalrun-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Private, outside the user's home, and removed afterwards: by the next run, if need be."""
    parent = _outside_home()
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


def end_strays(folder: Path) -> None:
    """Kill the processes whose HOME lies in `folder`, and their children."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if Path(process.environ().get("HOME", "/")).is_relative_to(folder):
                for stray in (*process.children(recursive=True), process):
                    with suppress(psutil.Error):
                        stray.kill()
