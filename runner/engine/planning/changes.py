"""`--changed-since`: which cases a branch's changes can affect, and why."""

import os
import re
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pydantic import BaseModel

from runner.catalog.frontmatter import read_frontmatter
from runner.catalog.scan import EVAL_FOLDERS
from runner.catalog.skill import Skill
from runner.errors import UsageError
from runner.paths import canonical
from runner.sandbox.project.git import cause_of, git_lines, run_git
from runner.sandbox.project.selection import select
from runner.suite.checks import ScriptHome
from runner.suite.model import Case, Include, Kind
from runner.text import short_path
from runner.trial import Arm, Trial

_SETTINGS_FILE = "evalrun.yaml"
_PLUGIN_PARTS = re.compile(
    r"(\.claude-plugin|commands|agents|hooks|bin|scripts|servers?|output-styles)/.+"
    r"|\.mcp\.json|\.lsp\.json|settings\.json"
)


@dataclass(frozen=True)
class ChosenCases:
    reasons: dict[str, str]
    """By case id."""
    unrelated: list[Path]
    """The changed files that chose no case."""


class BranchChanges:
    """The files that differ from where the branch left `ref`, with uncommitted work."""

    def __init__(self, ref: str, near: Path) -> None:
        try:
            self._root = canonical(Path(git_lines(near, "rev-parse", "--show-toplevel")[0]))
            verify = ("rev-parse", "--verify", "--end-of-options", f"{ref}^{{commit}}")
            (commit,) = git_lines(self._root, *verify)
            self._base = git_lines(self._root, "merge-base", commit, "HEAD")[0]
            listed = run_git(self._root, "diff", "--name-only", "--no-renames", "-z", self._base)
            listed += run_git(self._root, "ls-files", "--others", "--exclude-standard", "-z")
        except (OSError, subprocess.CalledProcessError) as error:
            raise UsageError(
                f"--changed-since {ref}: no commit in common with it was found in {near} "
                f"({cause_of(error)}).",
                fix="Give a branch, tag or commit. In CI, check out with `fetch-depth: 0`.",
            ) from error
        self.files = [self._root / os.fsdecode(name) for name in listed.split(b"\0") if name]
        self._under = cache(self._find_under)
        self._text_of = cache(_text_of)
        self._of_skill = cache(self._find_in_skill)
        self._listing_changed = cache(self._compare_frontmatter)

    def choose(self, trials: Sequence[Trial], suite_files: dict[str, Path]) -> ChosenCases:
        reasons, used = {}, set()
        paths = {path for trial in trials for path in _paths_in(trial.case)}
        fixtures = {file for path in paths for file in self._under(path)}
        for trial in trials:
            case = trial.case
            found = [
                *self._of_suite(case, suite_files.get(case.id), fixtures),
                *self._of_case(case),
                *self._of_skills(trial),
            ]
            used |= {file for file, _ in found}
            if found:
                reasons[case.id] = f"{short_path(found[0][0])} changed, {found[0][1]}"
        return ChosenCases(reasons, [file for file in self.files if file not in used])

    def _of_suite(
        self, case: Case, suite: Path | None, fixtures: set[Path]
    ) -> Iterator[tuple[Path, str]]:
        if suite is None:
            return
        yield from ((file, "which is its suite") for file in self._under(suite))
        # The text of a script, rubric or snapshot is read into the case, which keeps no path.
        for file in self._under(suite.parent) if case.kind is not Kind.TRIGGER else ():
            if file not in fixtures and file.name in self._text_of(suite):
                yield file, "which its suite names"

    def _of_case(self, case: Case) -> Iterator[tuple[Path, str]]:
        for path in _paths_in(case):
            yield from ((file, "which the case uses") for file in self._under(path))
        text = case.model_dump_json(include={"prompt", "followups", "checks", "setup"})
        for file in self.files:
            if file.name == _SETTINGS_FILE:
                yield file, "which has the run's settings"
            elif case.kind is not Kind.TRIGGER and file.name != "SKILL.md" and file.name in text:
                yield file, "which the case names"

    def _of_skills(self, trial: Trial) -> Iterator[tuple[Path, str]]:
        """A query sees only descriptions. A task also uses its own skill, and any that it names."""
        arm, is_task = trial.arm, trial.case.kind is not Kind.TRIGGER
        own = trial.subjects or arm.all_skills
        texts = [trial.case.model_dump_json(), *(s.read().decode(errors="replace") for s in own)]
        for skill in arm.all_skills:
            changed, name = self._of_skill(skill.path), re.escape(skill.name)
            is_used = (
                is_task
                and changed
                and (skill in own or re.search(rf"[`/\"]{name}\b", " ".join(texts)))
            )
            if is_used:
                yield from ((file, f"in the skill {skill.name}") for file in changed)
            elif (not is_task) and self._listing_changed(skill.path / "SKILL.md"):
                yield skill.path / "SKILL.md", f"in the frontmatter of {skill.name}"
        yield from self._of_plugins(arm, is_task, " ".join(texts))
        homes = {skill.path.parent for skill in arm.all_skills}
        for file in self.files if not is_task else ():
            if file.name == "SKILL.md" and file.parent.parent in homes and not file.exists():
                yield file, "which was a neighbouring skill"

    def _of_plugins(self, arm: Arm, is_task: bool, text: str) -> Iterator[tuple[Path, str]]:
        skills: Sequence[Skill] = arm.all_skills
        for plugin in arm.plugins:
            for file in self._under(plugin.path):
                name = file.relative_to(plugin.path).as_posix()
                is_part = _PLUGIN_PARTS.fullmatch(name) or (is_task and name in text)
                if is_part and not any(file.is_relative_to(skill.path) for skill in skills):
                    yield file, f"in the plugin {plugin.name}"

    def _find_under(self, path: Path) -> list[Path]:
        path = canonical(path)
        return [file for file in self.files if file.is_relative_to(path)]

    def _find_in_skill(self, folder: Path) -> list[Path]:
        """Its changed files, also those behind its links, but not its suites."""
        suites = [folder / name for name in EVAL_FOLDERS]
        linked = select(folder, Include(), dict.fromkeys(suites, "")).followed.values()
        found = (file for root in (folder, *linked) for file in self._under(root))
        return [file for file in found if not any(map(file.is_relative_to, suites))]

    def _compare_frontmatter(self, file: Path) -> bool:
        if not self._under(file):
            return False
        try:
            old = run_git(
                self._root, "show", f"{self._base}:{canonical(file).relative_to(self._root)}"
            )
        except subprocess.CalledProcessError:
            return True  # It is new.
        before, after = (
            read_frontmatter(it.decode(errors="replace")) for it in (old, file.read_bytes())
        )
        # With no description, the agent lists the first line of the body.
        return before.fields != after.fields or not after.fields.get("description")


def _paths_in(value: object) -> Iterator[Path]:
    """Every file and folder that a case points at: fixtures, overlays, scripts and so on."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, ScriptHome):
        yield from (value.folder / name for name in value.scripts.values())
    elif isinstance(value, BaseModel | tuple):
        for item in dict(value).values() if isinstance(value, BaseModel) else value:
            yield from _paths_in(item)


def _text_of(suite: Path) -> str:
    return suite.read_text(errors="replace") if suite.is_file() else ""
