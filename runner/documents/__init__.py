"""Reading Word, Excel, PowerPoint and PDF files that an agent wrote, and so cannot be trusted."""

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
