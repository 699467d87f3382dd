"""The numbers by which the agent names elements.

A backend counts from the top at every reading, so an old number would silently hit something else.
Here an element keeps its number from capture to capture, and no other is ever given it.
"""

from collections import Counter
from collections.abc import Hashable

from runner.surfaces.computer.backend import ActionError, Element, View, Window


class Numbering:
    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}

    def assign(self, window: Window, view: View) -> dict[int, Element]:
        return {
            self._numbers.setdefault(identity, len(self._numbers) + 1): element
            for identity, element in identified(window, view).items()
        }

    def find(self, number: int, window: Window, view: View) -> Element:
        """The element as it is in a fresh view."""
        if not 1 <= number <= len(self._numbers):
            raise ActionError(f"No capture has shown an element {number}. Capture, and use those.")
        for identity, element in identified(window, view).items():
            if self._numbers.get(identity) == number:
                return element
        raise ActionError(
            f"Element {number} is stale: it has changed or gone, or is in another window than "
            f"{window.title!r}. Nothing was done. Capture again, and use the new numbers."
        )


def identified(window: Window, view: View) -> dict[Hashable, Element]:
    """Each element by what stays the same about it. Lookalikes are told apart by their place."""
    alike = Counter((element.role, element.label) for element in view.elements)
    found: dict[Hashable, Element] = {}
    seen: Counter[Hashable] = Counter()
    for element in view.elements:
        name = (element.role, element.label)
        # With the count, since the next row's button takes the place of one that was deleted.
        box = element.box and element.box.moved(-view.corner.x, -view.corner.y)
        place = (box, alike[name]) if alike[name] > 1 else None
        seen[name, place] += 1
        found[window.pid, window.id, name, place, seen[name, place]] = element
    return found
