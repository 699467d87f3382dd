"""Tells which case format a path is in, from file names alone."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from runner.errors import Problem
from runner.suite.formats import unread
from runner.suite.model import Suite
from runner.suite.read import plugin_eval
from runner.suite.read.node import Findings, Format
from runner.suite.read.subject import Neighbourhood

Reader = Callable[[Path, Neighbourhood, Findings], Suite | None]


@dataclass(frozen=True)
class CaseFormat:
    """A case folder, or a file of another tool's, and how it is read or why it is not."""

    name: str
    path: Path
    reader: Reader | None = None
    refusal: str | None = None
    """Set where the format is known and not read: names it, and says what to do instead."""

    def read(self, around: Neighbourhood, findings: Findings) -> Suite | None:
        """Read the case. Returns None, with the cause in `findings`, where it cannot be read."""
        if self.reader:
            return self.reader(self.path, around, findings)
        findings.problems.append(Problem(self.path, self.refusal or ""))
        return None


def identify(path: Path, names: Collection[str] | None = None) -> CaseFormat | None:
    """Return the format of a folder that is one case, of a file in it, or of another tool's file.

    None means an ordinary folder, or a file to parse as JSON, YAML or CSV. `names` are a folder's
    entries, where the caller has listed them already.
    """
    if names is not None or os.path.isdir(path):  # noqa: PTH112
        return _of_folder(path)
    if path.name in plugin_eval.CASE_FILES:
        return CaseFormat(Format.PLUGIN_EVAL, path.parent, plugin_eval.read_case_folder)
    known = unread.by_file_name(path)
    return CaseFormat(known.name, path, refusal=known.refusal) if known else None


def _of_folder(folder: Path) -> CaseFormat | None:
    if plugin_eval.is_case_folder(folder):
        return CaseFormat(Format.PLUGIN_EVAL, folder, plugin_eval.read_case_folder)
    return None
