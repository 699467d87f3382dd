"""What came of typing, from the window's fields before and after. The driver's word is no proof."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

from runner.surfaces.computer.backend import Element, Type, View, Window
from runner.surfaces.computer.marks import named, quoted
from runner.surfaces.computer.numbering import identified


@dataclass(frozen=True)
class Readback:
    outcome: Literal["confirmed", "altered", "wrong", "unknown"]
    text: str
    field: Element | None = None
    """The one that holds something other than what was typed."""

    def as_display(self) -> "Readback":
        """The reading where `field` is read-only, so that the app took the keys as commands."""
        shown = f" {_holds(self.field)}" if self.field else ""
        return Readback("unknown", f"The keys went to the app, not into a field.{shown}")


UNKNOWN = Readback("unknown", "The keys were sent, but cannot be read back. Capture to check.")


def read_back(typed: Type, window: Window, before: View, after: View) -> Readback:
    pairs = _paired(_fields(window, before), _fields(window, after))
    changed = [(was, now) for was, now in pairs if was.value != now.value]
    suspects = [(was, now) for was, now in pairs if was == typed.into] if typed.into else changed
    for was, now in suspects:
        if was_inserted(typed.text, was.value, now.value):
            return Readback("confirmed", f"Typed it. {_holds(now)}")
    fields = dict.fromkeys(now for _, now in (*suspects, *changed))
    contents = "".join(f" {_holds(field)}" for field in fields)
    # Enter and Tab may send the text off, or move on to another field.
    if not suspects or {"\n", "\t"} & {*typed.text}:
        return Readback("unknown", UNKNOWN.text + contents)
    was, now = suspects[0]
    # As long as what was typed, or longer: the app has completed, formatted or respelled it.
    if _length_of_change(was.value, now.value) >= len(typed.text):
        return Readback("altered", f"The app altered the text as it arrived.{contents}", now)
    return Readback("wrong", f"The text did not arrive as given.{contents}", now)


def was_inserted(text: str, before: str, after: str) -> bool:
    """Whether `after` is `before` with the text put in, perhaps in place of a selection."""
    if before == after:
        return after == text
    starts = (at for at in range(len(after)) if after.startswith(text, at))
    return len(after) - len(text) <= len(before) and any(
        before.startswith(after[:at]) and before.endswith(after[at + len(text) :]) for at in starts
    )


def _length_of_change(before: str, after: str) -> int:
    """How much of `after` is left without the start and the end that it shares with `before`."""
    start = _shared_length(before, after)
    return len(after) - start - _shared_length(before[start:][::-1], after[start:][::-1])


def _shared_length(one: str, other: str) -> int:
    return sum(takewhile(bool, map(str.__eq__, one, other)))


def _paired(
    old: dict[Hashable, Element], new: dict[Hashable, Element]
) -> list[tuple[Element, Element]]:
    """Each field before and after. One that has grown or been renamed is known by its corner."""
    corners = {
        (now.role, now.box[:2]): now for key, now in new.items() if now.box and key not in old
    }
    found = (
        (was, new.get(key) or (corners.get((was.role, was.box[:2])) if was.box else None))
        for key, was in old.items()
    )
    return [(was, now) for was, now in found if now]


def _fields(window: Window, view: View) -> dict[Hashable, Element]:
    elements = identified(window, view).items()
    return {key: element for key, element in elements if element.editable and element.readable}


def _holds(field: Element) -> str:
    return f"The {named(field)} now holds {quoted(field.value)}."
