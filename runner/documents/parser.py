"""The process that parses documents. `reading` starts it, with a socket as its standard input."""

import signal
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pkgutil import resolve_name

import orjson

from runner.documents.model import (
    Contents,
    Damaged,
    DocumentKind,
    TextLimitReached,
    UnreadableDocument,
)
from runner.text import one_line

# By name, so that only the library that is needed is loaded.
_READERS = {
    DocumentKind.WORD: "runner.documents.word:read",
    DocumentKind.WORKBOOK: "runner.documents.workbook:read",
    DocumentKind.SLIDES: "runner.documents.slides:read",
    DocumentKind.PDF: "runner.documents.pdf:read",
}


def parse(kind: DocumentKind, data: bytes, pictures: int) -> Contents:
    """Parse a document in this process. Raises only UnreadableDocument."""
    read: Callable[[bytes, Contents], None] = resolve_name(_READERS[kind])
    contents = Contents(pictures)
    try:
        with suppress(TextLimitReached):
            read(data, contents)
    except UnreadableDocument:
        raise
    except (zipfile.BadZipFile, zlib.error) as error:
        raise Damaged(f"it is not a whole ZIP archive: {one_line(str(error))}") from error
    except Exception as error:  # The libraries raise whatever a strange file makes them meet.
        raise UnreadableDocument(f"its reader failed: {one_line(repr(error))}") from error
    return contents


def _serve(connection: Connection) -> None:
    while True:
        kind, pictures, seconds = orjson.loads(connection.recv_bytes())
        data = connection.recv_bytes()
        signal.alarm(seconds)  # In case evalrun is killed, and cannot end this process.
        try:
            found = parse(DocumentKind(kind), data, pictures)
        except UnreadableDocument as error:
            fault = {"fault": str(error), "damaged": isinstance(error, Damaged)}
            messages = [orjson.dumps(fault)]
        else:
            reply = {
                "text": found.text,
                "outline": found.outline,
                "gaps": found.gaps,
                "names": [picture.name for picture in found.pictures],
                "count": found.picture_count,
            }
            messages = [orjson.dumps(reply), *(picture.data for picture in found.pictures)]
        signal.alarm(0)
        for message in messages:
            connection.send_bytes(message)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        _serve(Connection(0))
