"""Showing, and making, the one change to SKILL.md."""

import os
import shutil
from difflib import unified_diff
from pathlib import Path

from runner.catalog.skill import load_skill, with_description
from runner.errors import EvalrunError


def diff_of(file: Path, description: str) -> str:
    before = file.read_bytes()
    old, new = (
        [f"{line}\n" for line in data.decode(errors="replace").removesuffix("\n").split("\n")]
        for data in (before, with_description(before, description))
    )
    name = os.path.relpath(file)
    return "".join(unified_diff(old, new, name, name, n=1))


def apply_description(file: Path, original: str, description: str) -> None:
    """All or nothing. Other edits made in the meantime, links and permissions are kept."""
    by_hand = "Copy the description from the diff."
    if load_skill(file).description != original:
        raise EvalrunError(f"The description in {file} was edited meanwhile.", fix=by_hand)
    real = file.resolve()
    partial = real.with_name(f".{real.name}.partial")
    try:
        real.open("r+b").close()  # A rename would replace even a file that is read-only.
        partial.write_bytes(with_description(real.read_bytes(), description))
        shutil.copymode(real, partial)
        partial.replace(real)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise EvalrunError(f"{file} cannot be written: {error.strerror}.", fix=by_hand) from error
