"""File operations that the guest performs inside the sandbox."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import suppress


def is_passed_over(root: str, path: str) -> bool:
    """Git's own store and, in a workspace that is the whole file system, what is not the task's."""
    not_the_tasks = ("proc", "sys", "dev", "opt/evalrun", "tmp/.evalrun")
    return path.rpartition("/")[2] == ".git" or (root == "/" and path in not_the_tasks)


def paths(root: str, under: str) -> Iterator[str]:
    """Everything but folders and git's own store. No link is followed."""
    folders = [f"{under}/" if under else ""]
    while folders:
        folder = folders.pop()
        with suppress(OSError), os.scandir(f"{root}/{folder}") as entries:
            for entry in entries:
                if not entry.is_dir(follow_symlinks=False):
                    yield folder + entry.name
                elif not is_passed_over(root, folder + entry.name):
                    folders.append(f"{folder}{entry.name}/")


def read(root: str, path: str, limit: int) -> bytes | None:
    """A regular file that lies inside `root`, else None."""
    real = os.path.realpath(os.path.join(root, path))
    if not real.startswith(os.path.join(os.path.realpath(root), "")) or not os.path.isfile(real):
        return None
    with open(os.open(real, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        data = file.read(limit + 1) or b""
    if len(data) > limit:
        raise OSError(errno.EFBIG, f"it is larger than {limit // 2**20} MB", path)
    return data


def write(path: str, data: bytes, mode: int, append: bool) -> None:
    """A file, a folder or a link, as `mode` says. A link's data is its target."""
    if stat.S_ISDIR(mode):
        os.makedirs(path, exist_ok=True)
        return
    if not append:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        if stat.S_ISLNK(mode) and os.path.isdir(path) and not os.path.islink(path):
            remove_tree(path)
        with suppress(FileNotFoundError):
            os.unlink(path)  # Replace a link, rather than write through it.
    if stat.S_ISLNK(mode):
        os.symlink(os.fsdecode(data), path)
        return
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, mode), "wb") as file:
        file.write(data)


def remove_tree(root: str) -> None:
    """Remove a folder, even if the agent took away the permissions to do so."""
    import shutil

    shutil.rmtree(root, ignore_errors=True)
    if os.path.lexists(root):
        import subprocess

        subprocess.run(["chmod", "-R", "u+rwX", root], capture_output=True)
        subprocess.run(["rm", "-rf", root], capture_output=True)
