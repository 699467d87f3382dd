"""Resolves the file names in a suite, and keeps them within the folders that it may read."""

import os
import posixpath
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from runner.catalog import EVAL_FOLDERS as EVAL_FOLDERS
from runner.parsing.decoding import read_text
from runner.parsing.tree import ParseError
from runner.suite.checks import Script
from runner.suite.model import Fixture
from runner.suite.read.keys import FILE, SCRIPT
from runner.suite.read.node import Node

_ABSOLUTE = re.compile(r"/|~/|[A-Za-z]:/")
_SCRIPT_NAME = re.compile(r"[\w./-]+\.(?:sh|bash|py|js|mjs)")
_INTERPRETERS = {".py": "python3", ".js": "node", ".mjs": "node"}
_LOOKS_BESIDE_ITSELF = re.compile(
    r"(dirname|realpath|readlink)\b.{0,12}\$\{?0|\$\{0%|BASH_SOURCE|__file__|__dirname|import\.meta"
)


def real(path: Path) -> Path:
    """Resolve every link. Unlike `Path.resolve`, this does not raise on a loop."""
    return Path(os.path.realpath(path))


def exists(path: Path) -> bool:
    """Like `Path.exists`, but returns False for an overlong name instead of raising."""
    return os.path.exists(path)  # noqa: PTH110


def workspace_path(node: Node, written: str | None = None) -> str:
    """Read a path or glob, and report it if it leaves the workspace."""
    written = (node.text() if written is None else written).strip().replace("\\", "/")
    path = posixpath.normpath(written.removeprefix("/workspace/"))
    if _ABSOLUTE.match(path) or path.split("/")[0] == ".." or "\0" in path:
        node.fail(f"{written!r} is outside the workspace. Give a path within it, such as out/a.md")
    return path


@dataclass
class FileResolver:
    """Finds the fixtures and scripts that one suite names, and records which were used."""

    file: Path
    bases: tuple[Path, ...]
    """The folders that a relative name is tried in, in order."""
    roots: tuple[Path, ...]
    """Nothing outside these folders may be read."""
    sources: set[Path] = field(default_factory=set)
    """What has been used that the agent must not see."""
    inputs: set[Path] = field(default_factory=set)
    """What has been used as a fixture."""
    _found: dict[str, Path | None] = field(default_factory=dict)

    def find(self, node: Node, written: str | None = None) -> Path | None:
        """Return the path, or None if it is missing or out of bounds. The latter is reported."""
        name = (node.text() if written is None else written).strip().replace("\\", "/")
        if name not in self._found:
            self._found[name] = self._search(node, name)
        return self._found[name]

    def _search(self, node: Node, name: str) -> Path | None:
        if not name or "\0" in name:
            node.must_be("a path")
            return None
        forms = dict.fromkeys((name, *(unicodedata.normalize(f, name) for f in ("NFC", "NFD"))))
        for place in (base / form for base in self.bases for form in forms):
            if exists(place) and self._holds(found := real(place)):
                return found if self._links_stay_inside(node, found) else None
        near = [real(base / name) for base in self.bases if self._holds(base)]
        outside = [place for place in near if not self._holds(place)]
        if _ABSOLUTE.match(name) or outside == near or any(map(exists, outside)):
            node.fail(
                f"{name!r} reaches outside the suite's folder, its skill and the project. "
                "Copy it beside the suite"
            )
        return None

    def _holds(self, path: Path) -> bool:
        return any(map(path.is_relative_to, self.roots))

    def _links_stay_inside(self, node: Node, found: Path) -> bool:
        if not found.is_dir() and not found.is_file():
            node.fail(f"{found} is neither a file nor a folder")
            return False
        waiting, seen = [found], {found}
        while waiting:
            for folder, folders, files in os.walk(waiting.pop()):
                for link in filter(Path.is_symlink, (Path(folder, n) for n in folders + files)):
                    if not self._holds(target := real(link)):
                        node.fail(f"the link {link} reaches outside. Replace it with a copy")
                        return False
                    waiting += {target} - seen
                    seen.add(target)
        return True

    def need(self, node: Node, written: str | None = None) -> Path | None:
        """Like `find`, but a missing file is reported too."""
        found = self.find(node, written)
        if found is None:
            node.fail(f"{written or node.value!r} was not found beside the suite")
        return found

    def read_hidden(self, node: Node, written: str | None = None) -> str:
        """Read a file that is part of the answer key, and mark it as hidden from the agent."""
        if found := self.need(node, written):
            self.sources.add(found)
            try:
                return read_text(found).text
            except ParseError as error:
                node.fail(f"{found}: {error}")
        return ""

    def script(self, node: Node) -> Script:
        """Shell text, the name of a script file, or a mapping that says which."""
        if not node.is_mapping:
            text = node.text()
            beside = _SCRIPT_NAME.fullmatch(text) and exists(self.file.parent / text)
            return self.script_file(node) if beside else Script(text=text)
        fields = SCRIPT.read(node)
        if ("run" in fields) == ("script" in fields):
            node.fail("needs either `run` (shell text) or `script` (a file beside the suite)")
            return Script(text="")
        timeout = fields.pick(timeout=Node.seconds)
        if "run" in fields:
            return Script(text=fields["run"].text(), **timeout)
        return self.script_file(fields["script"]).replace(**timeout)

    def script_file(self, node: Node) -> Script:
        text = self.read_hidden(node)
        interpreter = _INTERPRETERS.get(Path(node.text()).suffix)
        if not text.strip():
            node.fail("names an empty script")
        if interpreter and not text.startswith("#!"):
            text = f"#!/usr/bin/env {interpreter}\n{text}"
        file = self.find(node)
        if not file or not _LOOKS_BESIDE_ITSELF.search(text):
            return Script(text=text)
        # Cases often share helpers and fixtures, which lie further up in the evals folder.
        homes = (up for up in file.parents if up.name in EVAL_FOLDERS and self._holds(up))
        folder = self.find(node, str(next(homes, file.parent)))
        return Script(text=text, folder=folder, name=str(file.relative_to(folder or file.parent)))

    def fixtures(self, node: Node) -> tuple[Fixture, ...]:
        if node.is_mapping and not any(map(FILE.meaning, node.value)):
            return tuple(
                Fixture(path=workspace_path(entry, name), content=entry.text(blank=True))
                for name, entry in node.entries().items()
            )
        return tuple(map(self._fixture, node.items()))

    def _fixture(self, node: Node) -> Fixture:
        if not node.is_mapping:
            return self._copy(node, None)
        fields = FILE.read(node)
        path, source, content = fields["path"], fields["source"], fields["content"]
        if content and source:
            node.fail("has both `source` and `content`. Keep one")
        if content:
            return Fixture(path=workspace_path(path), content=content.text(blank=True))
        return self._copy(source or path, workspace_path(path) if path and source else None)

    def _copy(self, source: Node, path: str | None) -> Fixture:
        name = source.text().strip().replace("\\", "/")
        found = self.fixture(source, name)
        if path is None:
            inside = re.sub(r"^(\.\./)+", "", posixpath.normpath(name))
            path = found.name if found and _ABSOLUTE.match(name) else workspace_path(source, inside)
        return Fixture(path=path, source=found)

    def fixture(self, node: Node, name: str) -> Path | None:
        findings, before = node.file.findings, len(node.file.findings.problems)
        found = self.find(node, name)
        if found is None:
            node.warn(f"the fixture {name!r} was not found, so its case cannot run")
        elif real(self.file).is_relative_to(found):
            node.fail(f"{name!r} holds the suite itself, answers included. Name the files in it")
        else:
            self.inputs.add(found)
        findings.of_fixtures.update(findings.problems[before:])
        return found

    def overlay(self, node: Node, case_id: str | None = None) -> tuple[Path, ...]:
        """`setup/` beside the suite, or `<id>/setup/` for one case, if there is one."""
        if case_id is not None and case_id not in self._folders_beside:
            return ()
        folder = self.file.parent / (case_id or "") / "setup"
        found = self.find(node, str(folder)) if folder.is_dir() else None
        self.sources.update([found] if found else [])
        return (found,) if found else ()

    @cached_property
    def _folders_beside(self) -> set[str]:
        return set(next(os.walk(self.file.parent), ("", [], []))[1])
