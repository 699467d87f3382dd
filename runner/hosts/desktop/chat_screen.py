"""Finding a trial's prompt and its answer among the elements of Chat's window."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from runner.hosts.desktop.window import TEXT, Element, common_address, text_as_shown

_HEADING = "Claude responded:"
"""For screen readers. It repeats the answer's first sentence."""
_CONTROLS = ("button", "pop up button", "menu button", "text area", "toolbar")
_BELOW_THE_ANSWER = (
    re.compile(
        r"(Write a message|Reply to Claude|Reply)(…|\.\.\.)|Write a message|Reply to Claude"
    ),
    re.compile(r"Claude is AI and can make mistakes\b.*"),
)


@dataclass(frozen=True)
class Exchange:
    prompt: str
    """The piece of it by which it was found. What is above that is the user's own."""
    answer: str | None = None


def find_exchange(window: Sequence[Element], sign: str) -> Exchange | None:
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


def _content(window: Sequence[Element]) -> Iterator[Element]:
    """The text that is not a control's. A summary of thinking is a button, and then repeated."""
    named = [Element((("window", "1"),)), *(each for each in window if each.name)]
    for before, text in pairwise(named):
        is_button = before.kind == "button" or before.is_inside_any("button")
        repeats = is_button and before.name == text.name
        if text.kind == TEXT and not (repeats or text.is_inside_any(*_CONTROLS)):
            yield text


def _message(below: list[Element], heading: Element, prompt: Element) -> list[Element]:
    """The texts below the heading that belong to its message, and not to the foot of the page."""
    message = heading.address[: len(common_address(heading, prompt)) + 1]
    inside = [text for text in below if text.is_within(message)]
    if (
        any(p.fullmatch(text.name) for p in _BELOW_THE_ANSWER for text in below[len(inside) :])
        and inside
    ):
        return inside
    texts = inside or below
    # The answer may have the same words, so only the last of each counts.
    found = (
        [n for n, text in enumerate(texts) if p.fullmatch(text.name)] for p in _BELOW_THE_ANSWER
    )
    return texts[: min((places[-1] for places in found if places), default=None)]


def _without_summary(body: str, opening: str) -> str:
    """Drop one line, which may be repeated, that stands before the answer's first sentence."""
    lines = body.split("\n")
    start = opening.rstrip("…")[:30]
    if not start or start.startswith(lines[0][:30]) or lines[0].startswith(start):
        return body
    rest = "\n".join(lines[2 if lines[1:2] == lines[:1] else 1 :])
    return rest if " ".join(rest[:200].split()).startswith(start) else body
