"""Taking secrets out of whatever is stored or shown.

This catches a secret that an agent prints or saves in the usual ways. It cannot catch one that is
disguised on purpose; a sealed trial, which never holds the secret, is the answer to that.
"""

import base64
import json
import re
import threading
from collections.abc import Iterator
from urllib.parse import quote

MARK = "[redacted]"

_SHORTEST_SECRET = 8
_SHORTEST_WORDLIKE_SECRET = 16
# Pieces this long are sought too, so that a secret is caught when it is cut off or wrapped.
_PIECE = 24
_OPEN_ESCAPE = re.compile(rb"\\(u[0-9a-fA-F]{0,3})?\Z")
_LONGEST_OPEN_ESCAPE = len(rb"\u123")


class Redactor:
    """Replaces secrets in text and bytes. Thread-safe; new secrets apply to open streams too."""

    def __init__(self) -> None:
        # Replaced whole and never changed, so that readers need no lock.
        self._marks: dict[bytes, bytes] = {}
        self._known: set[str] = set()
        self._lock = threading.Lock()

    def add(self, *secrets: str) -> None:
        with self._lock:
            for secret in set(filter(could_be_real, secrets)) - self._known:
                self._marks = self._marks | dict(_encodings(secret))
                self._known.add(secret)

    def text(self, text: str) -> str:
        return self.data(_bytes(text)).decode(errors="surrogatepass")

    def data(self, data: bytes) -> bytes:
        return self.stream().feed(data, last=True)

    def stream(self) -> "RedactingStream":
        return RedactingStream(self)


class RedactingStream:
    """Gives the same bytes as `Redactor.data` however the input is cut into chunks."""

    def __init__(self, redactor: Redactor) -> None:
        self._redactor = redactor
        self._tail = b""
        self._settled = 0
        """How much of the tail has been passed on, and is kept only to see an open escape."""
        self._secret_end = -1
        """Where in the tail the last secret ends."""

    def feed(self, chunk: bytes, *, last: bool = False) -> bytes:
        """Redact a chunk. Only text after the last newline is buffered, as no match spans one."""
        marks = self._redactor._marks
        data = self._tail + chunk
        undecided = 0 if last else max(map(len, marks), default=0)
        stop = max(data.rfind(b"\n") + 1, len(data) - undecided, self._settled)

        parts: list[bytes] = []
        position = max(self._settled, self._secret_end)
        for start, encoding in sorted(_occurrences(marks, data, self._settled, stop)):
            if start > self._secret_end:
                parts += data[position : _past_escape(data, start)], marks[encoding]
            position = self._secret_end = max(self._secret_end, start + len(encoding))
        parts.append(data[position:stop])

        dropped = max(stop - _LONGEST_OPEN_ESCAPE, 0)
        self._tail = data[dropped:]
        self._settled = stop - dropped
        self._secret_end -= dropped
        return b"".join(parts)

    def flush(self) -> bytes:
        return self.feed(b"", last=True)


def _occurrences(
    marks: dict[bytes, bytes], data: bytes, start: int, stop: int
) -> Iterator[tuple[int, bytes]]:
    for encoding in marks:
        found = data.find(encoding, start)
        while 0 <= found < stop:
            yield found, encoding
            found = data.find(encoding, found + 1)


def _past_escape(data: bytes, start: int) -> int:
    """Return `start`, moved past any JSON escape that it falls in, to keep that escape whole."""
    escape = _OPEN_ESCAPE.search(data, max(start - _LONGEST_OPEN_ESCAPE, 0), start)
    if escape is None:
        return start
    is_unicode = data.startswith(rb"\u", escape.start())
    return escape.start() + len(rb"\u1234" if is_unicode else rb"\n")


def could_be_real(secret: str) -> bool:
    """Whether a secret is worth redacting. Dummy keys such as "test" occur in ordinary text."""
    is_wordlike = secret.isalpha() or secret.isdigit()
    shortest = _SHORTEST_WORDLIKE_SECRET if is_wordlike else _SHORTEST_SECRET
    return len(secret) >= shortest and len(set(secret)) > 2


def _encodings(secret: str) -> Iterator[tuple[bytes, bytes]]:
    """Each way that the secret may be written, with what replaces it."""
    raw, mark = _bytes(secret), MARK.encode()
    for form in (*raw.splitlines(), raw.hex().encode(), raw.hex().upper().encode(), *_base64(raw)):
        if len(form) >= _SHORTEST_SECRET:
            yield from ((piece, mark) for piece in (form, *_pieces(form)))

    escaped = _json_escaped(secret)
    for text in (escaped, _json_escaped(escaped), escaped.replace("/", r"\/")):
        yield text.encode(), mark
    for safe in ("", "/"):
        yield quote(raw, safe=safe).encode(), mark

    # Zeros between the characters but not around them match UTF-16 in either byte order.
    if secret.isascii() and "\n" not in secret:
        yield "\0".join(secret).encode(), "\0".join(MARK).encode()
        yield _json_escaped("\0".join(secret)).encode(), mark


def _pieces(form: bytes) -> Iterator[bytes]:
    if len(form) <= _PIECE or not form.isascii() or b"\\" in form or b'"' in form:
        return  # A piece could end in the middle of a character or an escape.
    for start in (*range(0, len(form) - _PIECE, _PIECE), len(form) - _PIECE):
        piece = form[start : start + _PIECE]
        if len(set(piece)) > 4:  # Filler, such as a run of zeros, says nothing of the secret.
            yield piece


def _base64(raw: bytes) -> Iterator[bytes]:
    """At each alignment, the characters that do not depend on what is around the secret."""
    for offset in range(3):
        first, end = (offset * 8 + 5) // 6, (offset + len(raw)) * 8 // 6
        for encode in (base64.b64encode, base64.urlsafe_b64encode):
            yield encode(bytes(offset) + raw)[first:end]


def _json_escaped(text: str) -> str:
    return json.dumps(text)[1:-1]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
