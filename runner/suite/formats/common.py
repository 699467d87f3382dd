"""Helpers that the format readers share."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from runner.catalog.skill import is_plugin, is_skill
from runner.suite.model import Case, Fixture, Suite
from runner.suite.read.case_files import open_data, open_markdown, open_text
from runner.suite.read.file_resolver import FileResolver, exists
from runner.suite.read.node import Findings, Format, Node
from runner.suite.read.settings import Settings
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.suite_file import default_name

_WORKSPACE = re.compile("inputs?|fixtures?|files|context|workspace|repo|resources|setup")
_FOR_PEOPLE = re.compile(r"\..*|(.*[-_])?(readme|notes?|license|capability)(\.\w+)?", re.IGNORECASE)


class CaseSource:
    """The skill and the file resolver for one reader's cases. Builds their Suite."""

    def __init__(
        self, root: Node, locator: SkillLocator, skill: Node | None = None, base: Path | None = None
    ) -> None:
        """`skill` names the skill, if the format does. Relative paths start at `base`."""
        self.root = root
        self.subject = locator.subject(skill.file.path if skill else root.file.path, skill)
        if not (skill or self.subject.path or locator.doubt):
            self.subject = locator.subject(_entry_of_evals(root.file.path))
        usual = locator.resolver(root.file, self.subject.path)
        self.resolver = replace(usual, bases=(base or root.file.path.parent, *usual.bases))
        self._named = self._find_skill(skill) if skill else None

    def _find_skill(self, node: Node) -> Path | None:
        written = node.text().replace("\0", "").removesuffix("SKILL.md")
        places = (base / written for base in self.resolver.bases)
        place = next((at for at in places if exists(at) and (is_skill(at) or is_plugin(at))), None)
        return self.resolver.find(node, str(place)) if place else None

    def other_skills(self, named: Iterable[Node]) -> tuple[Path, ...]:
        """Return the folders of the skills that are to be installed beside the one under test."""
        found = []
        for node in named:
            path = self._find_skill(node)
            if not path:
                node.fail("is not a skill in this repository. Copy it here, and give its path")
            elif path != self._named:
                found.append(path)
        return tuple(found)

    def suite(self, path: Path, cases: Iterable[Case], *, empty_workspace: bool = True) -> Suite:
        return Suite(
            name=self.subject.name or default_name(path),
            path=path,
            format=self.root.file.format.value,
            cases=tuple(cases),
            sources=tuple(sorted({path, *self.resolver.sources})),
            skill=self.subject.path,
            empty_workspace=empty_workspace,
        )


def _entry_of_evals(file: Path) -> Path:
    """Return `evals/X` for a file in `evals/X/` or `evals/cases/X/`.

    Such cases are about the skills beside `evals/`, as a file directly in it would be.
    """
    folder = file.parent
    return folder.parent if folder.parent.name in ("cases", "scenarios", "tasks") else folder


class CaseFolder:
    """A folder that is one case. Tracks which entries were read, to warn about the others."""

    def __init__(self, path: Path, format: Format, findings: Findings) -> None:
        self.path = path
        self._format = format
        self._findings = findings
        self._unused = {name.lower(): name for name in sorted(os.listdir(path))}  # noqa: PTH208

    def take(self, *names: str) -> Path | None:
        """Return the first of these entries that is there, in any letter case."""
        found = next((name for name in names if name in self._unused), None)
        return self.path / self._unused.pop(found) if found else None

    def markdown(self, *names: str) -> tuple[Node, str] | None:
        """Return a file's frontmatter and body, or None if it is absent or cannot be read."""
        path = self.take(*names)
        return open_markdown(path, self._findings, self._format) if path else None

    def data(self, *names: str) -> Node | None:
        """Return a JSON or YAML file's value, or None if it is absent or cannot be read."""
        path = self.take(*names)
        text = open_text(path, self._findings) if path else None
        if path is None or text is None:
            return None
        return open_data(path, text, self._findings, self._format)

    def origin(
        self, root: Node, locator: SkillLocator, skill: Node | None = None
    ) -> CaseSource | None:
        """Return the case's source, or None if a link in the folder leads outside."""
        origin = CaseSource(root, locator, skill)
        return origin if origin.resolver.find(root, str(self.path)) else None

    def inputs(self, root: Node, prompt: str, resolver: FileResolver) -> Settings:
        """Return the settings that put the rest of the folder in the workspace.

        A folder such as `input/` is the workspace, unless the prompt gives a path through it. Any
        other entry may be an answer key, and so goes in only if the prompt names it.
        """
        overlays: list[Path] = []
        files: list[Fixture] = []
        for name in self._unused.values():
            is_folder = (self.path / name).is_dir()
            if self.path / name in resolver.inputs | resolver.sources:
                continue
            if re.search(rf"(?<![\w.-]){re.escape(name)}" + ("/" if is_folder else r"\b"), prompt):
                files += resolver.fixtures(Node(name, root.file))
            elif is_folder and _WORKSPACE.fullmatch(name.lower()):
                overlays += filter(None, [resolver.find(root, name)])
            elif name == "answers.md":
                root.warn(
                    "answers.md is not used: no model plays the user, so no question is answered"
                )
            elif not _FOR_PEOPLE.fullmatch(name):
                root.warn(f"{name!r} beside it is not used. Put a case's input files in input/")
        return {"overlays": tuple(overlays), "files": tuple(files)}
