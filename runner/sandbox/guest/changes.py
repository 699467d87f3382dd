"""What has changed in the workspace since a mark."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import suppress

from runner.sandbox.guest.files import is_passed_over

Listing = dict[str, os.stat_result]
Change = tuple[str, str, str, int]
"""The path, what happened to it, its kind and its size."""


class ChangeTracker:
    """Where the workspace is an overlay of `upper` on `lower`, only touched folders are read.

    The cost then follows the size of the agent's work, and not that of the project.
    """

    def __init__(self, root: str, lower: str | None = None, upper: str | None = None) -> None:
        self._root = root
        self._lower = lower
        self._upper = upper
        self._marked: dict[str, Listing] = {}

    def mark(self) -> int | None:
        """Record the workspace's state. Return its number of entries, or None on an overlay."""
        self._marked = {}
        folders = [("", False)]
        while folders:
            folder, whole = folders.pop()
            given = self._given(folder)
            self._marked[folder] = _list(self._root, folder)
            for name, now in self._marked[folder].items():
                differs = whole or not _same_folder(given.get(name), now)
                if _is_folder(now) and (differs or self._touched(folder + name)):
                    folders.append((f"{folder}{name}/", differs))
        return None if self._upper else sum(map(len, self._marked.values()))

    def changes(self) -> Iterator[Change]:
        folders = [("", True, True, False)]
        while folders:
            folder, was_there, is_there, whole = folders.pop()
            before = self._before(folder) if was_there else {}
            after = _list(self._root, folder) if is_there else {}
            for name in before.keys() | after.keys():
                was, now, path = before.get(name), after.get(name), folder + name
                differs = whole or not _same_folder(was, now)
                if (_is_folder(was) or _is_folder(now)) and (differs or self._touched(path)):
                    folders.append((f"{path}/", _is_folder(was), _is_folder(now), differs))
                yield from _of_file(path, _unless_folder(was), _unless_folder(now))

    def _before(self, folder: str) -> Listing:
        return self._marked[folder] if folder in self._marked else self._given(folder)

    def _given(self, folder: str) -> Listing:
        return _list(self._lower, folder) if self._lower else {}

    def _touched(self, folder: str) -> bool:
        return self._upper is None or os.path.lexists(f"{self._upper}/{folder}")


def _list(root: str, folder: str) -> Listing:
    """Stat a folder's entries, except .git, without following links."""
    found = {}
    with suppress(OSError), os.scandir(f"{root}/{folder}") as entries:
        for entry in entries:
            with suppress(OSError):
                if not is_passed_over(root, folder + entry.name):
                    found[entry.name] = entry.stat(follow_symlinks=False)
    return found


def _is_folder(status: os.stat_result | None) -> bool:
    return status is not None and stat.S_ISDIR(status.st_mode)


def _unless_folder(status: os.stat_result | None) -> os.stat_result | None:
    return None if _is_folder(status) else status


def _same_folder(was: os.stat_result | None, now: os.stat_result | None) -> bool:
    """An overlay keeps a folder's inode number when it copies it up; one moved here has another."""
    return was is not None and now is not None and was.st_ino == now.st_ino


def _of_file(path: str, was: os.stat_result | None, now: os.stat_result | None) -> Iterator[Change]:
    if now is None:
        if was is not None:
            yield path, "deleted", "file", 0
    elif was is None or _stamp(was) != _stamp(now):
        kinds = {stat.S_IFREG: "file", stat.S_IFLNK: "link"}
        kind = kinds.get(stat.S_IFMT(now.st_mode), "special")
        yield path, "created" if was is None else "modified", kind, now.st_size


def _stamp(status: os.stat_result) -> tuple[int, int, int, int]:
    # A program can set a file's modification time back, but not its change time.
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
