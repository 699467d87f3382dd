"""What came of typing, from the window's fields before and after. The driver's word is no proof."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

from runner.surfaces.computer.backend import Element, Type, View, Window
from runner.surfaces.computer.marks import named, quoted
from runner.surfaces.computer.numbering import identified


@dataclass(frozen=True)
class Readback:
    outcome: Literal["confirmed", "wrong", "unknown"]
    text: str


UNKNOWN = Readback("unknown", "The keys were sent, but cannot be read back. Capture to check.")


def read_back(typed: Type, window: Window, before: View, after: View) -> Readback:
    old, new = _fields(window, before), _fields(window, after)
    pairs = [(old[key], new[key]) for key in old if key in new]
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
    return Readback("wrong", f"The text did not arrive as given.{contents}")


def was_inserted(text: str, before: str, after: str) -> bool:
    """Whether `after` is `before` with the text put in, perhaps in place of a selection."""
    if before == after:
        return after == text
    starts = (at for at in range(len(after)) if after.startswith(text, at))
    return len(after) - len(text) <= len(before) and any(
        before.startswith(after[:at]) and before.endswith(after[at + len(text) :]) for at in starts
    )


def _fields(window: Window, view: View) -> dict[Hashable, Element]:
    elements = identified(window, view).items()
    return {key: element for key, element in elements if element.editable and element.readable}


def _holds(field: Element) -> str:
    return f"The {named(field)} now holds {quoted(field.value)}."
