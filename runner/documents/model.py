"""A parsed document, the `Contents` that readers fill in, and detection of a file's kind."""

import io
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import PurePosixPath

LONGEST_TEXT = 5_000_000


class DocumentKind(StrEnum):
    WORD = "Word document"
    WORKBOOK = "Excel workbook"
    SLIDES = "PowerPoint deck"
    PDF = "PDF"


_SUFFIXES = {
    **dict.fromkeys((".docx", ".docm", ".dotx"), DocumentKind.WORD),
    **dict.fromkeys((".xlsx", ".xlsm", ".xltx"), DocumentKind.WORKBOOK),
    **dict.fromkeys((".pptx", ".pptm", ".potx"), DocumentKind.SLIDES),
    ".pdf": DocumentKind.PDF,
}
_OTHER_SUFFIXES = (".doc", ".xls", ".xlsb", ".ppt", ".odt", ".ods", ".odp", ".epub")
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAIN_PARTS = {
    "word/document.xml": DocumentKind.WORD,
    "xl/workbook.xml": DocumentKind.WORKBOOK,
    "ppt/presentation.xml": DocumentKind.SLIDES,
}


@dataclass(frozen=True)
class Picture:
    name: str
    data: bytes


@dataclass(frozen=True)
class Document:
    kind: DocumentKind
    text: str
    """The document's own words, with nothing added: what a text check searches."""
    outline: str
    """The same words with their structure and formatting in square brackets, for a reader."""
    gaps: tuple[str, ...] = ()
    """The parts whose words could not be read, such as scanned pages."""
    pictures: tuple[Picture, ...] = ()
    """A PDF's first pages, or the first pictures in an Office file. Only where asked for."""
    picture_count: int = 0
    """How many pages or pictures there are in all."""


class UnreadableDocument(Exception):
    """The file may be sound, but evalrun cannot read it. The message is a clause that says why."""


class Damaged(UnreadableDocument):
    """The file is broken, so that no program would open it as it is."""


def kind_by_name(path: str) -> DocumentKind | None:
    return _SUFFIXES.get(PurePosixPath(path).suffix.lower())


def kind_of(path: str, data: bytes) -> DocumentKind | None:
    """Detect a document's kind from its content, using the name only if that is ambiguous."""
    named = kind_by_name(path)
    if data.startswith(b"%PDF-") or (named is DocumentKind.PDF and b"%PDF-" in data[:1024]):
        return DocumentKind.PDF
    if not data.startswith(_ZIP):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return named
    return next((kind for part, kind in _MAIN_PARTS.items() if part in names), named)


def is_other_document(path: str, data: bytes) -> bool:
    """Whether it is an older, an OpenDocument or an encrypted Office file, which is not read."""
    is_named = path.lower().endswith(_OTHER_SUFFIXES) or kind_by_name(path) is not None
    return is_named and data.startswith((_ZIP, _OLE))


class TextLimitReached(Exception):
    """Raised to stop reading a document once the text limit is reached."""


class Contents:
    def __init__(self, wanted_pictures: int) -> None:
        self.wanted_pictures = wanted_pictures
        self.pictures: list[Picture] = []
        self.picture_count = 0
        self.gaps: list[str] = []
        self._text: list[str] = []
        self._outline: list[str] = []
        self._length = 0

    def add(self, text: str, outline: str | None = None) -> None:
        """Add a line of the document's words, and the same line as the outline shows it."""
        outline = text if outline is None else outline
        self._text += [text] if text.strip() else []
        self._outline += [outline] if outline.strip() else []
        self._length += max(len(text), len(outline))
        if self._length > LONGEST_TEXT:
            self.gaps.append(f"all after its first {LONGEST_TEXT:,} characters")
            raise TextLimitReached

    def note(self, *facts: object) -> None:
        """Add a line to the outline alone."""
        self.add("", bracketed(facts))

    @property
    def text(self) -> str:
        return _joined(self._text)

    @property
    def outline(self) -> str:
        return _joined(self._outline)


def bracketed(facts: Iterable[object]) -> str:
    """Such as `[Heading 1, center] `, or nothing where every fact is empty."""
    shown = ", ".join(str(fact) for fact in facts if fact)
    return f"[{shown}] " if shown else ""


def with_formats(labels: Iterable[object], line: str, runs: Iterable[tuple[str, str]]) -> str:
    """A paragraph for the outline. `runs` are its pieces of text, each with its formatting.

    Formatting that differs within it is listed after it, so that its sentences stay whole.
    """
    merged: list[tuple[str, str]] = []
    for text, style in runs:
        if merged and (merged[-1][1] == style or not text.strip()):
            merged[-1] = (merged[-1][0] + text, merged[-1][1])
        elif text.strip():
            merged.append((text, style))
    if len(merged) < 2:
        return bracketed([*labels, *(style for _, style in merged)]) + line if line.strip() else ""
    spans = "; ".join(f"“{_start(text)}” {style}" for text, style in merged if style)
    return f"{bracketed(labels)}{line} [{spans}]"


def _start(text: str) -> str:
    words = " ".join(text.split())
    return words if len(words) <= 30 else f"{words[:29]}…"


def _joined(lines: list[str]) -> str:
    text = "\n".join(line.rstrip(" ") for line in lines)
    return text[: LONGEST_TEXT * 2].encode(errors="replace").decode()
