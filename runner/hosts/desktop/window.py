"""Reading a window's elements from AppleScript, and joining their text as the window shows it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

TEXT = "static text"

_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
_REFERENCE = re.compile(rf'(?:[^",]++|{_QUOTED})++', re.DOTALL)
_STEP = re.compile(rf"\s*(?:of )?([A-Za-z][A-Za-z ]*?) ({_QUOTED}|\d+)", re.DOTALL)
_ESCAPES = {"n": "\n", "r": "\n", "t": "\t"}
_NEVER_INLINE = ("list", "table", "button")

Address = tuple[tuple[str, str], ...]
"""The way from the window down to an element: each step's kind, and its quoted name or index."""


@dataclass(frozen=True)
class WindowElement:
    """An accessibility element of the app's window."""

    address: Address

    @property
    def kind(self) -> str:
        return self.address[-1][0]

    @property
    def name(self) -> str:
        """Empty for an element that AppleScript knows only by its index."""
        written = self.address[-1][1]
        if not written.startswith('"'):
            return ""
        return re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), written[1:-1], flags=re.DOTALL)

    def is_within(self, address: Address) -> bool:
        return self.address[: len(address)] == address

    def is_inside_any(self, *kinds: str) -> bool:
        return any(kind in kinds for kind, _ in self.address[:-1])


def elements(contents: str) -> Iterator[WindowElement]:
    """Parse a list such as `{static text "Hi" of group 1 of window 1, …}`, in reading order."""
    for reference in _REFERENCE.findall(contents, 1):
        if steps := _STEP.findall(reference):
            element = WindowElement(tuple(reversed(steps)))
            if not element.is_inside_any(TEXT):  # Text within text only repeats it.
                yield element


def common_address(one: WindowElement, other: WindowElement) -> Address:
    """The innermost element that holds both."""
    pairs = zip(one.address[:-1], other.address[:-1], strict=False)
    return tuple(step for step, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def text_as_shown(
    texts: Sequence[WindowElement], window: Sequence[WindowElement], outside: WindowElement
) -> str:
    """Join pieces of text, with a line break only between paragraphs and other blocks.

    Styles and links cut a sentence into pieces. Chromium makes a `group` of a paragraph and of a
    bold word alike, but only the bold word has text directly beside it. `outside` is known to be
    a block of its own, so nothing that holds it is a paragraph.
    """
    paragraphs = {text.address[:-1] for text in texts}
    blocks = {
        element.address[:depth]
        for element in window
        if element.kind in _NEVER_INLINE
        for depth in range(len(element.address) + 1)
    }

    def separator(before: WindowElement, after: WindowElement) -> str:
        shared = common_address(before, after)
        sides = {before.address[: len(shared) + 1], after.address[: len(shared) + 1]}
        if shared and shared[-1][0] == "row":
            return "\t"
        if before.name.endswith("\n"):
            return ""
        if outside.is_within(shared):
            are_siblings = sides == {before.address, after.address}
            return "" if are_siblings and _runs_on(before.name, after.name) else "\n"
        is_inline = shared in paragraphs or before.name.endswith(" ")
        return "" if is_inline and sides.isdisjoint(blocks) else "\n"

    rest = (separator(before, after) + after.name for before, after in pairwise(texts))
    return "".join([texts[0].name, *rest]) if texts else ""


def _runs_on(before: str, after: str) -> bool:
    """Guess from the text alone whether `after` continues the line of `before`."""
    if before[-1] in " \t([$£€#/-" or after[0] in " \t\n.,;:!?)]}%/":
        return True
    # Highlighted code comes as single tokens, and prose as whole sentences.
    ends_a_sentence = before[-1] in ".!?…" and not (before == "." and after[0].islower())
    return not (ends_a_sentence or " " in before.strip() or (before[-1] + after[0]).isalnum())
