"""Gathers the judge's evidence for a trial: the task, its input files and the agent's work."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from posixpath import normpath
from typing import assert_never

from runner import trace as events
from runner.documents import (
    Damaged,
    Document,
    DocumentKind,
    UnreadableDocument,
    kind_by_name,
    read_document,
)
from runner.errors import TrialError
from runner.grading.checks.files import read_files
from runner.grading.checks.outcome import compact
from runner.grading.checks.targets import decoded, is_binary, texts_of
from runner.grading.judge.exhibits import (
    MAX_IMAGES,
    NOT_THE_AGENTS,
    ContextBudget,
    FittedExhibits,
    ImageExhibit,
    Passage,
    Priority,
    fit,
)
from runner.questions import questions_of
from runner.results.trial import Artifact
from runner.sandbox.base import LARGEST_READ
from runner.suite.checks import Target
from runner.suite.model import Case
from runner.text import counted
from runner.trial import Attempt, Trial

# docs/reference/judge.md states these limits.
MAX_FILES = 200
MAX_SCREENSHOTS = 16
MAX_PAGES = 20
MAX_NAMED_FILES = 20

_IMAGE = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP", re.DOTALL)
_LOCK_FILE = re.compile(r"(\.lock|-lock\.(json|yaml))$")
# Installed packages, and the agent's own set-up, which would give away the arm.
NOT_CONTENT = frozenset({".git", ".claude", "node_modules", ".venv", "venv", "__pycache__"})

_FILE_NAME = re.compile(r"(?<![\w./-])[\w./-]{1,200}\.[A-Za-z]\w{1,7}\b")


class TrialEvidence:
    """Collects a trial's evidence in full. `fitted` cuts it to the judge's context window."""

    def __init__(self, trial: Trial, attempt: Attempt, claims: str, *, owner: str = "") -> None:
        """Files that `claims` name come first. `owner` begins each title: "output A: "."""
        self._trial, self._attempt, self._claims, self._owner = trial, attempt, claims, owner
        self._request = "\n\n".join((trial.case.prompt, *trial.case.followups))
        self._items: dict[str, Passage | ImageExhibit] = {}
        self._withheld: dict[str, str] = {}

    def fitted(self, budget: ContextBudget) -> FittedExhibits:
        withheld = [f"{self._owner}{title} ({why})" for title, why in self._withheld.items()]
        return fit(list(self._items.values()), withheld, budget)

    def add_text(
        self,
        title: str,
        *pieces: str,
        priority: Priority = Priority.ESSENTIAL,
        path: str | None = None,
    ) -> None:
        # The trial's folder is named after its arm.
        pieces = tuple(piece.replace(str(self._attempt.folder), "<trial>") for piece in pieces)
        self._items.setdefault(title, Passage(self._owner + title, pieces, priority, path))

    def add_task(self) -> None:
        """The request, the files that came with it, and what the suite expects."""
        case = self._trial.case
        self.add_text("the user's request", self._request)
        if case.expected_output:
            title = f"the suite's account of a good result (background, {NOT_THE_AGENTS})"
            self.add_text(title, case.expected_output)
        inputs = input_files(case)
        named = {path for path, file in inputs.items() if file.listed or self._is_named(path)}
        ranked = sorted(inputs, key=lambda path: (path not in named, path.count("/")))
        for path in ranked[:MAX_FILES]:
            content = inputs[path].content
            data = content if isinstance(content, bytes) else _read(content)
            priority = Priority.NORMAL if path in named else Priority.BACKGROUND
            self._add_file(f"the input file {path} ({NOT_THE_AGENTS})", path, data, priority)
        if more := ranked[MAX_FILES:]:
            self._withheld[counted(len(more), "more input file")] = "too many"
        self._add_named_files(skip={*inputs, *(it.path for it in self._attempt.artifacts)})

    def add_target(self, target: Target) -> list[str | None]:
        """Returns the path of each file that it matches, or None for a text that is no file.

        Raises TrialError where the workspace cannot be read.
        """
        if target.source == "file" and target.part == "all":
            paths: list[str | None] = []
            for path, data in read_files(self._attempt, target.path or ""):
                if len(paths) == MAX_FILES:
                    self._withheld[f"more files that match {target.path}"] = "too many"
                    break
                self._add_file(f"the file {path}", path, data, Priority.ESSENTIAL, is_work=True)
                paths.append(path)
            return paths
        texts = list(texts_of(target, self._trial, self._attempt))
        for text in texts:
            self.add_text(text.name, text.damage or text.content)
            if text.unread:
                self._withheld[f"some of {text.name}"] = text.unread
        return [None] * len(texts)

    def add_steps(self) -> None:
        title, trace = "the steps that the agent took", self._attempt.trace
        if trace.source.shows_tools:
            self.add_text(title, *steps_of(trace))
            if asked := [it for it in questions_of(trace) if it.reply or it.how != "message"]:
                lines = (compact({"question": it.text, "reply": it.reply}) for it in asked)
                self.add_text("the agent's questions, and the user's replies", *lines)
            if trace.command_calls:
                lines = (compact(call.model_dump()) for call in trace.command_calls)
                self.add_text("the calls of mocked commands", *lines, priority=Priority.NORMAL)
        else:
            self._withheld[title] = "this host does not record them"

    def add_output(self, *, has_files: bool = False) -> None:
        """The answer, the screenshots and the files that the agent changed."""
        self.add_target(Target())
        self._add_screenshots()
        if has_files or self._attempt.workspace is not None or self._attempt.artifacts:
            self._add_artifacts()

    def _is_named(self, path: str) -> bool:
        name = path.rpartition("/")[2]
        return name in self._claims or name in self._request

    def _add_named_files(self, skip: set[str]) -> None:
        """Add project or setup files that the request or the claims name."""
        if (workspace := self._attempt.workspace) is None:
            return
        named = [
            path for path in paths_named_in(f"{self._request} {self._claims}") if path not in skip
        ]
        for path in named[:MAX_NAMED_FILES]:
            title = f"the file {path}, which the agent left unchanged ({NOT_THE_AGENTS})"
            try:
                if (data := workspace.read(path)) is not None:
                    self._add_file(title, path, data, Priority.NORMAL)
            except TrialError as error:
                self._withheld[title] = error.message

    def _add_screenshots(self) -> None:
        found = (self._attempt.folder / "screenshots").glob("*.png")
        numbered = sorted((int(path.stem), path) for path in found if path.stem.isdecimal())
        shown = _spread(len(numbered), MAX_SCREENSHOTS)
        if hidden := len(numbered) - len(shown):
            self._withheld[f"{hidden:,} of {len(numbered):,} screenshots"] = "too many"
        for order, (number, path) in enumerate(numbered[place] for place in shown):
            # The final state is the one that is surest to fit.
            rank = len(shown) - 1 - order
            self._add_picture(f"screenshot {number}", _read(path) or b"", rank, None)

    def _add_artifacts(self) -> None:
        artifacts = sorted(self._attempt.artifacts, key=self._order)
        lines = [f"{it.change}: {it.path} ({it.size:,} bytes)" for it in artifacts[: 5 * MAX_FILES]]
        lines += [f"and {len(artifacts) - len(lines):,} more"] * (len(artifacts) > len(lines))
        self.add_text("the list of changed files", "\n".join(lines) or "No file was changed.")
        # Running a skill's Python script leaves byte code, which is not worth a warning.
        present = [
            it for it in artifacts if it.change != "deleted" and not it.path.endswith(".pyc")
        ]
        kept = [it for it in present if not self._is_generated(it)]
        if generated := len(present) - len(kept):
            self._withheld[counted(generated, "file")] = "installed packages, caches or lock files"
        for artifact in kept[:MAX_FILES]:
            self._add_artifact(artifact)
        if more := kept[MAX_FILES:]:
            self._withheld[counted(len(more), "more file")] = "too many"

    def _add_artifact(self, artifact: Artifact) -> None:
        path, title = artifact.path, f"the file {artifact.path}"
        if artifact.not_kept:
            self._withheld[title] = artifact.not_kept
            return
        priority = Priority.ESSENTIAL if self._is_named(path) else Priority.NORMAL
        if artifact.diff:
            self.add_text(f"the changes to {path}", artifact.diff, priority=priority)
        stored = self._attempt.folder / "artifacts" / path
        data = None if stored.is_symlink() else _read(stored)
        self._add_file(title, path, data, priority, is_work=True)

    def _is_generated(self, artifact: Artifact) -> bool:
        folders = set(artifact.path.split("/")[:-1]) - {".claude"}
        is_bulk = folders & NOT_CONTENT or _LOCK_FILE.search(artifact.path)
        named = artifact.path if folders & NOT_CONTENT else artifact.path.rpartition("/")[2]
        return bool(is_bulk) and named not in self._claims

    def _order(self, artifact: Artifact) -> tuple[bool, bool, int, int]:
        """Files that are named come first, then the least deep, then the smallest."""
        path = artifact.path
        depth = path.count("/")
        return self._is_generated(artifact), not self._is_named(path), depth, artifact.size

    def _add_file(
        self,
        title: str,
        path: str,
        data: bytes | None,
        priority: Priority,
        *,
        is_work: bool = False,
    ) -> None:
        if title in self._items:
            return
        if data is None:
            self._withheld[title] = "it is too large, or cannot be read"
            return
        source = path if is_work else None
        # Pictures of the agent's work go before those of its inputs.
        rank = {Priority.BACKGROUND: MAX_IMAGES}.get(priority, 0 if is_work else 2)
        pictures = sum(isinstance(item, ImageExhibit) for item in self._items.values())
        try:
            document = read_document(path, data, pictures=MAX_PAGES if pictures < 100 else 1)
        except Damaged as error:
            fault = f"[This file is damaged, and does not open: {error}.]"
            self.add_text(title, fault, priority=priority, path=source)
            return
        except UnreadableDocument as error:
            self._withheld[title] = str(error)
            return
        if document:
            self._add_document(title, document, priority, rank, source)
        elif _IMAGE.match(data):
            self._add_picture(title, data, rank, source)
        elif is_binary(text := decoded(data)):
            self._withheld[title] = "neither text, an image nor a document that evalrun reads"
        else:
            kind = kind_by_name(path)
            warning = [f"[Despite its name, this file is plain text and no {kind}.]"] * bool(kind)
            self.add_text(title, *warning, text, priority=priority, path=source)

    def _add_document(
        self, title: str, document: Document, priority: Priority, rank: int, path: str | None
    ) -> None:
        # A scan's outline says nothing of it, so it counts as seen only by its pages.
        seen_as_text = path if document.text or not document.gaps else None
        text = f"[{document.kind}, converted to text]\n{document.outline}"
        self.add_text(title, text, priority=priority, path=seen_as_text)
        for number, picture in enumerate(document.pictures):
            self._add_picture(f"{picture.name} of {title}", picture.data, rank + number, path)
        noun = "page" if document.kind is DocumentKind.PDF else "picture"
        if more := document.picture_count - len(document.pictures):
            self._withheld[f"the look of the last {counted(more, noun)} of {title}"] = "too many"
        if document.gaps:
            self._withheld[f"some text of {title}"] = "; ".join(document.gaps)

    def _add_picture(self, title: str, data: bytes, rank: int, path: str | None) -> None:
        self._items.setdefault(title, ImageExhibit(self._owner + title, data, rank, path))


def _spread(count: int, most: int) -> list[int]:
    """Evenly spaced places, with the first and the last among them."""
    if count <= most:
        return list(range(count))
    return [round(place * (count - 1) / (most - 1)) for place in range(most)]


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.stat().st_size <= LARGEST_READ else None
    except OSError:
        return None


def steps_of(trace: events.Trace) -> list[str]:
    steps = [_step(event) for event in trace.events]
    return [*steps, "[stopped at the turn limit]"] if trace.termination == "max_steps" else steps


def _step(event: events.Event) -> str:
    match event:
        case events.UserEvent() | events.AssistantEvent() | events.ErrorEvent():
            label, text = str(event.type), event.content
        case events.ToolCall():
            label, text = f"call {event.tool_call_id}", f"{event.tool} {compact(event.params)}"
        case events.ToolResult():
            label = f"{'error from' if event.is_error else 'result of'} {event.tool_call_id}"
            label += "" if event.screenshot is None else f", screenshot {event.screenshot}"
            text = "\n".join(filter(None, (event.result, _structured(event), event.remark)))
        case events.Delegation():
            label, text = "delegation", event.instruction
        case events.DelegationResult():
            label, text = f"delegation ended: {event.status}", event.summary
        case _:
            assert_never(event)
    executor = f"executor {event.executor_id}, " if event.executor_id else ""
    # Indented, so that no text can pass for a step of its own.
    return f"[{executor}{label}] " + "\n  ".join(text.splitlines())


def _structured(event: events.ToolResult) -> str | None:
    """The structured content, which an agent reads, unless the result's text is the same."""
    if event.structured is None:
        return None
    as_json = compact(event.structured)
    return None if "".join(as_json.split()) == "".join(event.result.split()) else as_json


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
