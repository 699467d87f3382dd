"""Lets a guest that was started as root act as one of its image's users."""

from __future__ import annotations

import os


def switch_user(user: str, new_folders: list[str], claimed: list[str]) -> str:
    """Act as `NAME`, `UID` or `USER:GROUP` from now on, and return that user's home folder.

    Each of `new_folders` that is missing is made for the user, and all in `claimed` becomes theirs.
    Only the effective ids change, so that the guest can switch again. Its children cannot.
    """
    os.seteuid(0)
    uid, gid, groups, home = _look_up(user)
    for folder in (*new_folders, home):
        if not os.path.exists(folder):
            os.makedirs(folder)
            os.chown(folder, uid, gid)
    for top in claimed if uid else ():
        for folder, _, _ in os.walk(top):
            os.chown(folder, uid, gid)
    os.setgroups(groups)
    os.setegid(gid)
    os.seteuid(uid)
    return home


def _look_up(user: str) -> tuple[int, int, list[int], str]:
    """Read the image's files directly: its name service libraries do not fit our C library."""
    name, _, group = user.partition(":")
    groups = _rows("/etc/group", 4)
    row = next((it for it in _rows("/etc/passwd", 7) if name in (it[0], it[2])), None)
    if row is None and not name.isdigit():
        raise ValueError(f"the image has no user called {name}")
    name, _, uid, gid, _, home, _ = row or [name, "", name, "0", "", f"/home/{name}", ""]
    gid = next((it[2] for it in groups if it[0] == group), group or gid)
    if not gid.isdigit():
        raise ValueError(f"the image has no group called {group}")
    return int(uid), int(gid), [int(it[2]) for it in groups if name in it[3].split(",")], home


def _rows(path: str, width: int) -> list[list[str]]:
    if not os.path.exists(path):
        return []
    with open(path, encoding="utf-8", errors="replace") as file:
        return [row for line in file if len(row := line.rstrip("\n").split(":")) == width]
