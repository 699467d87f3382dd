"""What a document holds, and how its kind is told."""

import io
import zipfile
from dataclasses import dataclass
from enum import StrEnum
from pathlib import PurePosixPath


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
    """Tell a document by its content. The name counts only where that leaves doubt."""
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
