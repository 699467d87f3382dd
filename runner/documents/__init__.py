"""Reads untrusted Word, Excel, PowerPoint and PDF files as text. Start with reading.py."""

from runner.documents.model import Damaged, Document, DocumentKind, UnreadableDocument, kind_by_name
from runner.documents.reading import read_document

__all__ = [
    "Damaged",
    "Document",
    "DocumentKind",
    "UnreadableDocument",
    "kind_by_name",
    "read_document",
]
