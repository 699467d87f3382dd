"""Tells which case format a folder or file is in, and passes it to that format's reader."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from runner.errors import Problem
from runner.suite.formats import (
    axis,
    evalforge,
    harbor,
    plugin_eval,
    prompt_folder,
    skill_eval,
    unsupported,
)
from runner.suite.model import Suite
from runner.suite.read import shape
from runner.suite.read.node import Findings, SuiteFile
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.suite_file import read_suite_file

_FILE_FORMATS = (axis, evalforge)
_PARTS_OF_A_CASE = {
    *prompt_folder.PROMPTS,
    *prompt_folder.RUBRICS,
    *prompt_folder.CHECKLISTS,
    *skill_eval.FILES,
    *("case.yaml", "scenario.json", "instruction.md", "task.toml"),
}
# A folder with one of these holds more than one case, whatever else is in it.
_HOLDS_MORE = re.compile(
    r"skill\.md|cases|scenarios|evals|(.+[._-])?(evals?|triggers?|suite|cases)\.(jsonl?|ya?ml|csv)"
)


@dataclass(frozen=True)
class CaseFormat:
    """A case folder, or a file of another tool's, and how it is read or why it is not."""

    path: Path
    reader: Callable[[Path, SkillLocator, Findings], Suite | None] | None = None
    refusal: str | None = None
    """Set where the format is known and not read: names it, and says what to do instead."""

    def read(self, locator: SkillLocator, findings: Findings) -> Suite | None:
        """Read the case. Returns None, with the cause in `findings`, where it cannot be read."""
        if self.reader:
            return self.reader(self.path, locator, findings)
        findings.problems.append(Problem(self.path, self.refusal or ""))
        return None


def identify(
    path: Path, names: Collection[str] | None = None, *, named: bool = False
) -> CaseFormat | None:
    """Return the format of a folder that is one case, of a file in it, or of another tool's file.

    None means an ordinary folder, or a file to parse as JSON, YAML or CSV. `names` are a folder's
    entries, where the caller has listed them already. `named` says that the user gave this path.
    """
    if names is not None or os.path.isdir(path):  # noqa: PTH112
        return _of_folder(path, names)
    name = path.name.lower()
    case = _of_folder(path.parent, None) if name in _PARTS_OF_A_CASE else None
    if case and not case.refusal:
        return case
    if named and not case and path.name in plugin_eval.CASE_FILES:
        return CaseFormat(path.parent, plugin_eval.read_case_folder)
    if case:
        return CaseFormat(path, refusal=case.refusal)
    lone = unsupported.LONE_PROMPT if name in prompt_folder.PROMPTS else None
    refusal = lone or unsupported.of_file(path, named=named)
    return CaseFormat(path, refusal=refusal) if refusal and not shape.holds_a_suite(path) else None


def is_suite_file(value: object) -> bool:
    """Whether a parsed file that was merely found in a folder is a suite, in any format."""
    return shape.is_suite(value) or any(module.matches(value) for module in _FILE_FORMATS)


def read_file(file: SuiteFile, locator: SkillLocator) -> tuple[Suite, set[Path]]:
    """Read a parsed JSON, YAML or CSV file. Returns its suite, and the files used as fixtures."""
    for module in _FILE_FORMATS:
        if module.matches(file.document.value):
            suite: Suite = module.read(file, locator)
            return suite, fixture_sources(suite)
    return read_suite_file(file, locator)


def fixture_sources(suite: Suite) -> set[Path]:
    return {file.source for case in suite.cases for file in case.files if file.source}


def _of_folder(folder: Path, entries: Collection[str] | None) -> CaseFormat | None:
    if entries is None:
        entries = [name for part in next(os.walk(folder), ("", [], []))[1:] for name in part]
    names = {name.lower() for name in entries}
    if names.isdisjoint(_PARTS_OF_A_CASE):
        return None
    if layout := harbor.format_of(names):
        return CaseFormat(folder, partial(harbor.read, layout))
    is_one_case = names.isdisjoint(("case.yaml", "graders")) and not any(
        map(_HOLDS_MORE.fullmatch, names)
    )
    if is_one_case and names.issuperset(skill_eval.FILES):
        return CaseFormat(folder, skill_eval.read)
    if is_one_case and (format := prompt_folder.format_of(names)):
        return CaseFormat(folder, partial(prompt_folder.read, format))
    if plugin_eval.is_case_folder(folder):
        return CaseFormat(folder, plugin_eval.read_case_folder)
    refusal = unsupported.of_folder(names) if is_one_case else None
    return CaseFormat(folder, refusal=refusal) if refusal else None
