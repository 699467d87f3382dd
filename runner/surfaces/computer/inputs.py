"""Resolves the app, element numbers and coordinates of a call into an input for a window."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import assert_never

from runner.surfaces.computer.backend import (
    ActionError,
    ActionRefused,
    Click,
    ComputerBackend,
    Drag,
    Element,
    Input,
    Point,
    Press,
    Raise,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.keys import Chord, parse_chord
from runner.surfaces.computer.rendering import named, quoted
from runner.surfaces.computer.tool import ComputerCall


class Apps:
    """The windows that the agent may see and act on."""

    def __init__(self, backend: ComputerBackend, allowed: Sequence[str] = ()) -> None:
        self._backend = backend
        self._allowed = allowed

    async def windows(self) -> list[Window]:
        """List allowed windows, matched by full app name: any page or document can set a title."""
        names = {name.casefold() for name in self._allowed}
        windows = await self._backend.windows()
        return [window for window in windows if not names or window.app.casefold() in names]

    async def listing(self) -> str:
        lines = [f"{window.app}: {quoted(window.title)}" for window in await self.windows()]
        only = [f"You may use only: {', '.join(self._allowed)}."] if self._allowed else []
        return "\n".join([*(lines or ["No window is open."]), *only])

    async def choose(self, name: str, current: Window | None) -> Window:
        """Find a window by name, or else the current app's front window, perhaps a new dialog."""
        windows = await self.windows()
        if name:
            return await self._named(name, windows)
        if current:
            windows = [window for window in windows if window.pid == current.pid]
            if not windows:
                raise ActionError(f"{current.app} has closed. Name another app, from list_apps.")
        if not windows:
            raise ActionError(await self.listing())
        return windows[0]

    async def still_open(self, window: Window) -> Window:
        for now in await self.windows():
            if (now.id, now.pid) == (window.id, window.pid):
                return now
        raise ActionError(f"The window {quoted(window.title)} has closed. Capture again.")

    async def _named(self, name: str, windows: list[Window]) -> Window:
        wanted = name.casefold()
        whole = [each for each in windows if wanted in (each.app.casefold(), each.title.casefold())]
        part = [each for each in windows if wanted in f"{each.app}: {each.title}".casefold()]
        if whole or part:
            return (whole or part)[0]
        if self._allowed and wanted not in map(str.casefold, self._allowed):
            allowed = ", ".join(self._allowed)
            raise ActionRefused(
                f"Refused: {quoted(name)} is not among the apps allowed: {allowed}."
            )
        raise ActionError(f"No window of {quoted(name)} is open.\n{await self.listing()}")


class Numbering:
    """Gives each element a number that is stable across captures and never reused.

    A backend renumbers on every read, so one of its old numbers could silently hit another element.
    """

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}

    def assign(self, window: Window, view: View) -> dict[int, Element]:
        return {
            self._numbers.setdefault(identity, len(self._numbers) + 1): element
            for identity, element in identified(window, view).items()
        }

    def find(self, number: int, window: Window, view: View) -> Element:
        """Return the numbered element from a fresh view. Raises ActionError if it is stale."""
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
    """Key each element by role and label, and by position where those are not unique."""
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


@dataclass(frozen=True)
class Aim:
    """Resolves element numbers and coordinates against a window's current view."""

    window: Window
    view: View
    numbering: Numbering
    captured: View | None
    """The capture that the agent's coordinates refer to."""

    def element(self, number: int) -> Element:
        element = self.numbering.find(number, self.window, self.view)
        if element.covered:
            raise ActionError(f"Element {number} is under the open menu. Press escape first.")
        return element

    def place(self, number: int | None, point: Point | None, prefix: str = "") -> Element | Point:
        if number is not None and point is None:
            return self.element(number)
        if point is None or number is not None:
            raise ActionError(f"Give either {prefix}element or {prefix}coordinate.")
        seen, now = self.captured, self.view
        if seen is None or seen.size is None or seen.window_size != now.window_size:
            raise ActionError("Coordinates need a capture of the window at its present size.")
        width, height = seen.size
        if not (0 <= point.x < width and 0 <= point.y < height):
            raise ActionError(f"{point.x},{point.y} is outside the {width}x{height} screenshot.")
        # A popup that has opened or closed since shifts the window within the screenshot.
        x, y = seen.in_window(point)
        point = Point(x + now.corner.x, y + now.corner.y)
        if not any(part.holds(point) for part in now.parts):
            raise ActionError("That point is in neither the window nor a popup. Capture again.")
        return point

    def point(self, number: int | None, point: Point | None, prefix: str = "") -> Point:
        if found := point_of(self.place(number, point, prefix)):
            return found
        raise ActionError(f"Element {number} is out of view. Scroll to it first.")

    def field_at(self, point: Point) -> Element | None:
        if any(popup.holds(point) for popup in self.view.popups):
            return None
        fields = (each for each in self.view.elements if each.editable)
        return next((each for each in fields if each.box and each.box.holds(point)), None)


def input_for(call: ComputerCall, aim: Aim) -> Input:
    match call.action:
        case "key":
            return Press(chord_of(call))
        case "type":
            return Type(call.text, None if call.element is None else aim.element(call.element))
        case "drag":
            start = aim.point(call.element, call.coordinate)
            return Drag(start, aim.point(call.to_element, call.to_coordinate, "to_"))
        case "scroll":
            placed = call.element is not None or call.coordinate
            over = aim.place(call.element, call.coordinate) if placed else None
            return Scroll(over, call.direction, call.amount)
    at = aim.place(call.element, call.coordinate)
    match call.action:
        case "right_click":
            return Click(at, "right")
        case "middle_click":
            return Click(at, "middle")
        case "double_click":
            return Click(at, double=True)
    return Click(at, in_field=isinstance(at, Point) and aim.field_at(at) is not None)


def point_of(place: Element | Point | None) -> Point | None:
    """Return the point or the element's centre, or None if the element is out of view."""
    if isinstance(place, Element):
        return place.box.centre if place.box else None
    return place


def chord_of(call: ComputerCall) -> Chord:
    try:
        return parse_chord(call.keys)
    except ValueError as error:
        raise ActionError(str(error)) from None


def describe(what: Input) -> str:
    """Describe an input without truncating it, since the user approves it by this text."""
    match what:
        case Click(at, button, double):
            kind = "double-" if double else "" if button == "left" else f"{button}-"
            return f"{kind}click {_place(at)}"
        case Drag(start, end):
            return f"drag from {start.x},{start.y} to {end.x},{end.y}"
        case Scroll(at, direction, amount):
            return f"scroll {direction} by {amount}" + (f" {_place(at)}" if at else "")
        case Type(text, into):
            return f"type {quoted(text, len(text))}" + (f" into the {named(into)}" if into else "")
        case Press(chord):
            return f"press {chord}"
        case Raise():
            return "bring the window to the front"
        case _:
            assert_never(what)


def _place(at: Element | Point) -> str:
    return f"on the {named(at)}" if isinstance(at, Element) else f"at {at.x},{at.y}"
