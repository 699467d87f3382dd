"""Finding a trial's prompt and its answer among the elements of Chat's window."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from runner.hosts.desktop.window import TEXT, WindowElement, common_address, text_as_shown

_HEADING = "Claude responded:"
"""For screen readers. It repeats the answer's first sentence."""
_CONTROLS = ("pop up button", "menu button", "text area", "toolbar")
_FOOT = (
    re.compile(r"(Write a message|Reply to Claude)(…|\.\.\.)?"),
    re.compile(r"Claude is AI and can make mistakes\b.*"),
)


@dataclass(frozen=True)
class Exchange:
    prompt: str
    """The piece of it by which it was found. What is above that is the user's own."""
    answer: str | None = None


def find_exchange(window: Sequence[WindowElement], sign: str) -> Exchange | None:
    """The prompt that holds `sign`, and the answer under it. None until the prompt is sent."""
    texts = list(_content(window))
    headings = [index for index, text in enumerate(texts) if text.name.startswith(_HEADING)]
    # The answer may quote the prompt, and a title in the sidebar may too.
    prompts = [index for index, text in enumerate(texts) if sign in text.name]
    answered = [index for index in prompts if headings and index < headings[-1]]
    if not answered:
        return Exchange(texts[prompts[-1]].name) if prompts else None
    prompt = texts[answered[-1]]
    start = next(index for index in headings if index > answered[-1])
    heading = texts[start]
    body = text_as_shown(_message(texts[start + 1 :], heading, prompt), window, heading)
    opening = heading.name.removeprefix(_HEADING).strip()
    return Exchange(prompt.name, _without_summary(body, opening).strip() or opening or None)


def _content(window: Sequence[WindowElement]) -> Iterator[WindowElement]:
    """The text that is not a control's. A summary of thinking is a button, and then repeated."""
    label = None
    for element in window:
        if element.kind == "button" or element.is_inside_any("button"):
            label = element.name or label
        elif element.kind == TEXT and element.name:
            if element.name != label and not element.is_inside_any(*_CONTROLS):
                yield element
            label = None


def _message(
    below: list[WindowElement], heading: WindowElement, prompt: WindowElement
) -> list[WindowElement]:
    """The texts below the heading that belong to its message, and not to the foot of the page."""
    message = heading.address[: len(common_address(heading, prompt)) + 1]
    inside = [text for text in below if text.is_within(message)]
    if inside and _start_of_foot(below[len(inside) :]) is not None:
        return inside
    # The message is not grouped apart from the foot, so only the words tell where it ends.
    texts = inside or below
    return texts[: _start_of_foot(texts)]


def _start_of_foot(texts: Sequence[WindowElement]) -> int | None:
    """An answer may have the same words as the foot, so only the last of each counts."""
    last = {p: n for n, text in enumerate(texts) for p in _FOOT if p.fullmatch(text.name)}
    return min(last.values(), default=None)


def _without_summary(body: str, opening: str) -> str:
    """Drop one line, which may be repeated, that stands before the answer's first sentence."""
    lines = body.split("\n")
    start = opening.rstrip("…")[:30]
    if not start or start.startswith(lines[0][:30]) or lines[0].startswith(start):
        return body
    rest = "\n".join(lines[2 if lines[1:2] == lines[:1] else 1 :])
    return rest if " ".join(rest[:200].split()).startswith(start) else body
