"""Reads a file as text, and detects its encoding."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from runner.parsing.tree import MAX_BYTES, LimitError, ParseError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_CODE_PAGES = ["cp932", "cp949", "gb18030", "cp950", "cp874", *_ALPHABETS]
_SAVE_AS_UTF8 = "Save the file as UTF-8"


@dataclass(frozen=True)
class Decoded:
    text: str
    """With no byte-order mark, and with \\n for every line end."""
    doubt: str | None = None
    """A warning, set where the encoding had to be guessed."""


def read_text(path: Path) -> Decoded:
    try:
        if not path.is_file():
            raise ParseError("this is not a file")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ParseError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise LimitError(f"the file is larger than {MAX_BYTES // 2**20} MB. Split it")
    return decode(data)


def decode(data: bytes) -> Decoded:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ParseError("this is a workbook or an archive. Export it as CSV")
    marked = _marked_encoding(data)
    doubt = None
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked or _mostly_utf8(data):
            name = (marked or "utf-8").upper()
            raise ParseError(f"a byte here is not {name}. {_SAVE_AS_UTF8}", line) from None
        page = _code_page(data, line)
        text = data.decode(page)
        sample = re.search(r"\w{0,12}[^\x00-\x7f]\w{0,12}", text)
        doubt = (
            f"the file is not UTF-8, so it was read as code page {page}, which gives "
            f"{sample[0] if sample else ''!r} on line {line}. {_SAVE_AS_UTF8} if that is wrong"
        )
    # Old DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ParseError(f"this is not a text file. {_SAVE_AS_UTF8}")
    return Decoded(re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text, doubt)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Keys and punctuation are ASCII, so UTF-16 with no mark has a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data[:200_000].decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(re.findall(r"[^\x00-\x7f]", text)) - broken >= broken


def _code_page(data: bytes, line: int) -> str:
    runs = re.findall(rb"[\x80-\xff]+", data[:200_000])
    # Western text has its accents one or two at a time; other scripts come in long runs.
    if sum(map(len, runs)) <= 1.6 * len(runs):
        page = "cp1252"
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(
            b" ".join(re.findall(rb"[\x80-\xff][ -\xff]*", data[:200_000])),
            cp_isolation=_ALPHABETS if _look_like_words(runs) else _CODE_PAGES,
        ).best()
        page = best.encoding if best else "ascii"
    try:
        data.decode(page)
    except UnicodeDecodeError:
        raise ParseError(
            f"the file is not UTF-8, and its encoding cannot be told. {_SAVE_AS_UTF8}", line
        ) from None
    return page


def _look_like_words(runs: list[bytes]) -> bool:
    """Whether the bytes fit a one-byte alphabet. Two-byte scripts give a jumble of letter cases."""
    words = [run.decode("cp1251", "replace") for run in runs if len(run) > 1]
    return all(word.isalpha() and word[1:].islower() for word in words)
