"""Finds the files that the agent was given, so that the judge can hold its work against them."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from posixpath import normpath

from runner.suite.model import Case

# Installed packages, and the agent's own set-up, which would give away the arm.
NOT_CONTENT = frozenset({".git", ".claude", "node_modules", ".venv", "venv", "__pycache__"})

_FILE_NAME = re.compile(r"(?<![\w./-])[\w./-]{1,200}\.[A-Za-z]\w{1,7}\b")


@dataclass(frozen=True)
class InputFile:
    content: bytes | Path
    listed: bool
    """Whether the case names this very file, and not just a folder that holds it."""


def input_files(case: Case) -> dict[str, InputFile]:
    """The case's overlays and fixtures, by their paths in the workspace."""
    files = {path: file for overlay in case.overlays for path, file in _in_folder(overlay, "")}
    for fixture in case.files:
        if fixture.content is not None:
            files[fixture.path] = InputFile(fixture.content.encode(errors="replace"), listed=True)
        elif fixture.source and fixture.source.is_dir():
            files.update(_in_folder(fixture.source, fixture.path))
        elif fixture.source:
            files[fixture.path] = InputFile(fixture.source, listed=True)
    return files


def _in_folder(root: Path, place: str) -> Iterator[tuple[str, InputFile]]:
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(set(folders) - NOT_CONTENT)
        for path in (Path(folder, name) for name in sorted(names)):
            if path.is_file() and not path.name.startswith(".env"):
                yield normpath(f"{place or '.'}/{path.relative_to(root)}"), InputFile(path, False)


def paths_named_in(text: str) -> list[str]:
    """Whatever looks like the path of a file in the workspace."""
    paths = (normpath(name.removeprefix("/workspace/")) for name in _FILE_NAME.findall(text))
    inside = (path for path in paths if not path.startswith(("/", "..")))
    return list(dict.fromkeys(path for path in inside if NOT_CONTENT.isdisjoint(path.split("/"))))
