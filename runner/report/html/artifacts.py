"""Previews of the files that a trial left behind."""

import base64
import hashlib
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from runner.documents import UnreadableDocument, kind_by_name, read_document
from runner.documents.reading import LARGEST_FILE
from runner.report.formatting import excerpt
from runner.report.trial_files import StoredTrial
from runner.results.trial import Artifact
from runner.text import counted, printable

IMAGE_LIMIT = 2_000_000

_IMAGE_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",  # In an <img>, a browser runs none of its scripts.
}
# A browser would run the scripts in other kinds of file that the agent wrote, so those get no link.
_SAFE_TO_OPEN = re.compile(
    r"\.(txt|md|log|csv|tsv|jsonl?|ya?ml|toml|py|js|ts|css|sh|diff|pdf|png|jpe?g|gif|webp|zip"
    r"|docx|xlsx|pptx)$",
    re.IGNORECASE,
)


@dataclass
class DocumentPreviews:
    """Reads documents for the page, until they have taken `seconds_left` between them."""

    seconds_left: float = 60

    def preview(self, path: Path, limit: int) -> tuple[str | None, str | None]:
        """The document's outline, and a note of what it lacks."""
        if self.seconds_left <= 0:
            return None, "Not previewed: the run has too many documents"
        began, data = time.monotonic(), _read(path, LARGEST_FILE + 1)
        try:
            document = read_document(path.name, data)
        except UnreadableDocument as error:
            return None, printable(f"Not previewed: {error}")
        finally:
            self.seconds_left -= time.monotonic() - began
        if document is None:
            return _start_of(path, limit, len(data)), f"Not a real {kind_by_name(path.name)}"
        unread = f"Not read: {'; '.join(document.gaps)}" if document.gaps else None
        return excerpt(document.outline, limit), unread


@dataclass
class Gallery:
    """Embeds each image once, up to `budget` bytes, and then links. Also previews documents."""

    budget: int
    documents: DocumentPreviews = field(default_factory=DocumentPreviews)
    _count: int = 0
    _unwritten: dict[int, str] = field(default_factory=dict)
    _places: dict[bytes, int] = field(default_factory=dict)

    def add(self, path: Path, link: str) -> int:
        """Returns the image's place in the page."""
        data = _read(path, IMAGE_LIMIT + 1) if self.budget else b""
        key = hashlib.sha256(data).digest()
        if key in self._places:
            return self._places[key]
        media_type = _IMAGE_TYPES.get(path.suffix.lower())
        if media_type and 0 < len(data) <= min(self.budget, IMAGE_LIMIT):
            self.budget -= len(data)
            self._places[key] = self._count
            link = f"data:{media_type};base64,{base64.b64encode(data).decode()}"
        elif self.budget < len(data) <= IMAGE_LIMIT:
            self.budget = 0  # So that the images still to come are not read in vain.
        self._unwritten[self._count] = link
        self._count += 1
        return self._count - 1

    def take_new(self) -> dict[int, str]:
        """The sources of the images that were added since the last call, by place."""
        new, self._unwritten = self._unwritten, {}
        return new


@dataclass(frozen=True)
class ArtifactView:
    path: str
    change: str
    size: int
    note: str | None = None
    link: str | None = None
    diff: str | None = None
    text: str | None = None
    image: int | None = None


def artifact_views(
    artifacts: Iterable[Artifact], stored: StoredTrial, gallery: Gallery, budget: int, limit: int
) -> Iterator[ArtifactView]:
    """Text is previewed up to `limit` characters a file, until `budget` is used up."""
    for artifact in artifacts:
        kept = artifact.change != "deleted" and not artifact.not_kept
        name = f"artifacts/{artifact.path}"
        path = stored.file(name) if kept else None
        note = f"Not kept: {artifact.not_kept}" if artifact.not_kept else None
        diff = text = image = None
        if kept and path is None:
            note = "Missing from the run folder"
        if path and path.suffix.lower() in _IMAGE_TYPES:
            image = gallery.add(path, stored.link(name))
        elif path and budget > 0 and kind_by_name(path.name):
            text, note = gallery.documents.preview(path, limit)
        elif artifact.diff and budget > 0:
            diff = excerpt(artifact.diff, limit)
        elif path and budget > 0:
            text = _start_of(path, limit, artifact.size)
        budget -= len(diff or text or "")
        yield ArtifactView(
            path=printable(artifact.path),
            change=artifact.change,
            size=artifact.size,
            note=note,
            link=stored.link(name) if path and _SAFE_TO_OPEN.search(path.name) else None,
            diff=diff,
            text=text,
            image=image,
        )


def _start_of(path: Path, limit: int, size: int) -> str | None:
    """Return the first `limit` bytes as text, or None for a binary file."""
    data = _read(path, limit)
    if b"\0" in data:
        return None
    cut = f"\n[… {counted(size - limit, 'byte')} cut …]" if size > limit else ""
    return printable(data.decode(errors="replace")) + cut


def _read(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError:
        return b""
