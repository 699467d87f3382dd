"""Collects what a reader finds in a document, as plain text and as an outline."""

from collections.abc import Iterable

from runner.documents.model import Picture

LONGEST_TEXT = 5_000_000


class Full(Exception):
    """Ends the reading of a document that has more text than is kept."""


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
            raise Full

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
