"""Helpers that make untrusted or long text safe to print."""

import os
import re
from pathlib import Path

# C0 and C1 controls but tab and newline, the bidirectional overrides, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out every character that a terminal would act on."""
    text = text.replace("\r\n", "\n")
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def one_line(text: str, limit: int = 120) -> str:
    line = " ".join(text[: limit * 20].split())
    return line if len(line) <= limit else line[: limit - 1] + "…"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def short_path(path: Path) -> str:
    """Relative to the current folder, where that is shorter."""
    return min(os.path.relpath(path), str(path), key=len)


def shortened(text: str, limit: int) -> str:
    """The first three quarters of `limit` and the last quarter, saying how much lay between."""
    if len(text) <= limit:
        return text
    tail = limit // 4
    cut = f"[… {counted(len(text) - limit, 'character')} cut …]"
    return f"{text[: limit - tail]}\n{cut}\n{text[len(text) - tail :]}"
