"""What the judge is shown of a trial, and the rule by which it is cut to size."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import assert_never

from runner import trace as events
from runner.access.model import Image
from runner.grading.files import listed, read_files
from runner.grading.finding import compact
from runner.grading.images import image_of
from runner.grading.targets import decoded, texts_of
from runner.results.trial import Artifact
from runner.suite.checks import Judge, Target
from runner.text import counted
from runner.trial import Attempt, Trial

# In characters. docs/grading.md states these limits.
EXHIBIT_LIMIT = 30_000
STEP_LIMIT = 4_000
STEPS_LIMIT = 100_000
FILES_LIMIT = 120_000
MOST_IMAGES = 16
MOST_SCREENSHOTS = 8
IMAGE_BYTES = 16 * 2**20
MOST_FILES = 200


@dataclass(frozen=True)
class Exhibit:
    title: str
    content: str | Image


class Material:
    """Exhibits, gathered within the limits, with a note of everything that was cut."""

    def __init__(self, trial: Trial, attempt: Attempt, claims: Sequence[Judge]) -> None:
        self.exhibits: list[Exhibit] = []
        self._trial, self._attempt = trial, attempt
        self._claims = " ".join(claim.criteria for claim in claims)
        self._cut: list[str] = []
        self._left_out: list[str] = []
        self._file_room, self._image_room, self._image_bytes = FILES_LIMIT, MOST_IMAGES, IMAGE_BYTES

    @property
    def notes(self) -> tuple[str, ...]:
        notes = (
            self._cut and f"Cut for the judge: {listed(self._cut, 10)}.",
            self._left_out and f"Not shown to the judge: {listed(self._left_out, 10)}.",
        )
        return tuple(str(note) for note in notes if note)

    def add_text(self, title: str, text: str, limit: int = EXHIBIT_LIMIT) -> None:
        if any(exhibit.title == title for exhibit in self.exhibits):
            return
        # The trial's folder is named after its arm.
        text = text.replace(str(self._attempt.folder), "<trial>")
        if len(text) > limit:
            self._cut.append(f"{title} ({len(text) - limit:,} of {len(text):,} characters)")
        self.exhibits.append(Exhibit(title, cut(text, limit)))

    def add_request(self) -> None:
        case = self._trial.case
        self.add_text("the user's request", "\n\n".join((case.prompt, *case.followups)))

    def add_target(self, target: Target) -> bool:
        """False where it names a file that is not there. Raises TrialError if it cannot be read."""
        if target.source == "file" and target.part == "all":
            found = False
            for path, data in read_files(self._attempt, target.path or ""):
                self._add_file(path, data)
                found = True
            return found
        texts = list(texts_of(target, self._trial, self._attempt))
        for text in texts:
            self.add_text(text.name, text.content, STEPS_LIMIT)
        return bool(texts)

    def add_whole_trial(self) -> None:
        trace = self._attempt.trace
        if trace.source.shows_tools:
            self.add_text("the steps that the agent took", self._steps(), STEPS_LIMIT)
        self.add_target(Target())
        self._add_screenshots()
        if self._attempt.workspace is not None or self._attempt.artifacts:
            self._add_artifacts()

    def _steps(self) -> str:
        steps = [_step(event) for event in self._attempt.trace.events]
        if long := sum(len(step) > STEP_LIMIT for step in steps):
            self._cut.append(f"{counted(long, 'step')} longer than {STEP_LIMIT:,} characters")
        if self._attempt.trace.termination == "max_steps":
            steps.append("[stopped at the turn limit]")
        return "\n".join(cut(step, STEP_LIMIT) for step in steps)

    def _add_screenshots(self) -> None:
        found = (self._attempt.folder / "screenshots").glob("*.png")
        numbered = sorted((int(path.stem), path) for path in found if path.stem.isdecimal())
        shown = _spread(len(numbered), MOST_SCREENSHOTS)
        if hidden := len(numbered) - len(shown):
            self._left_out.append(f"{hidden:,} of {len(numbered):,} screenshots")
        # Last first, so that the final state is the one that is sure to fit.
        start = len(self.exhibits)
        for number, path in (numbered[place] for place in reversed(shown)):
            self._add_image(f"screenshot {number}", _read(path))
        self.exhibits[start:] = reversed(self.exhibits[start:])

    def _add_artifacts(self) -> None:
        artifacts = self._attempt.artifacts
        lines = [f"{item.change}: {item.path} ({item.size:,} bytes)" for item in artifacts]
        self.add_text("the list of changed files", "\n".join(lines) or "No file was changed.")
        kept = sorted((item for item in artifacts if item.change != "deleted"), key=self._priority)
        for artifact in kept[:MOST_FILES]:
            path = self._attempt.folder / "artifacts" / artifact.path
            data = None if artifact.not_kept else _read(path)
            if data is None:
                self._left_out.append(f"{artifact.path} ({artifact.not_kept or 'unreadable'})")
                continue
            if artifact.diff:
                self._add_file_text(f"the changes to {artifact.path}", artifact.diff)
            self._add_file(artifact.path, data)
        if kept[MOST_FILES:]:
            self._left_out.append(counted(len(kept) - MOST_FILES, "more file"))

    def _priority(self, artifact: Artifact) -> tuple[bool, int, int]:
        """Files that a claim names come first, then the least deep, then the smallest."""
        named = artifact.path.rpartition("/")[2] in self._claims
        return not named, artifact.path.count("/"), artifact.size

    def _add_file(self, path: str, data: bytes) -> None:
        title = f"the file {path}"
        if any(exhibit.title == title for exhibit in self.exhibits):
            return
        if image_of(data):
            self._add_image(title, data)
        elif "\0" in (text := decoded(data)) or text.count("\ufffd") > len(text) / 10:
            self._left_out.append(f"{path} (neither text nor an image that it can be sent)")
        else:
            self._add_file_text(title, text)

    def _add_file_text(self, title: str, text: str) -> None:
        limit = min(EXHIBIT_LIMIT, self._file_room)
        if len(text) > limit and limit < STEP_LIMIT:
            self._left_out.append(f"{title} (no room left)")
        else:
            self._file_room -= min(len(text), limit)
            self.add_text(title, text, limit)

    def _add_image(self, title: str, data: bytes | None) -> None:
        if not (image := data and image_of(data)):
            self._left_out.append(f"{title} (not an image that it can be sent)")
        elif not self._image_room or len(image.data) > self._image_bytes:
            self._left_out.append(f"{title} (no room left)")
        else:
            self._image_room -= 1
            self._image_bytes -= len(image.data)
            self.exhibits.append(Exhibit(title, image))


def cut(text: str, limit: int) -> str:
    """The first and the last half of `limit`, saying how much lay between."""
    if len(text) <= limit:
        return text
    gap = f"[… {counted(len(text) - limit, 'character')} cut …]"
    return f"{text[: limit - limit // 2]}\n{gap}\n{text[len(text) - limit // 2 :]}"


def _spread(count: int, most: int) -> list[int]:
    """Evenly spaced places, with the first and the last among them."""
    if count <= most:
        return list(range(count))
    return [round(place * (count - 1) / (most - 1)) for place in range(most)]


def _read(path: Path) -> bytes | None:
    try:
        return None if path.is_symlink() else path.read_bytes()
    except OSError:
        return None


def _step(event: events.Event) -> str:
    match event:
        case events.UserMessage() | events.AssistantMessage() | events.ErrorEvent():
            label, text = str(event.type), event.content
        case events.ToolCall():
            label, text = f"call {event.tool_call_id}", f"{event.tool} {compact(event.params)}"
        case events.ToolResult():
            label = f"{'error from' if event.is_error else 'result of'} {event.tool_call_id}"
            label += "" if event.screenshot is None else f", screenshot {event.screenshot}"
            text = "\n".join(filter(None, (event.result, event.remark)))
        case events.Delegation():
            label, text = "delegation", event.instruction
        case events.DelegationResult():
            label, text = f"delegation ended: {event.status}", event.summary
        case _:
            assert_never(event)
    executor = f"executor {event.executor_id}, " if event.executor_id else ""
    # Indented, so that no text can pass for a step of its own.
    return f"[{executor}{label}] " + "\n  ".join(text.splitlines())
