"""From a call to the input that it means in a window, as that window is now."""

from dataclasses import dataclass
from typing import assert_never

from runner.surfaces.computer.backend import (
    ActionError,
    Click,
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
from runner.surfaces.computer.marks import named, quoted
from runner.surfaces.computer.numbering import Numbering
from runner.surfaces.computer.tool import ComputerCall


@dataclass(frozen=True)
class Aim:
    window: Window
    view: View
    numbering: Numbering
    captured: View | None
    """The one that the agent's coordinates are from."""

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
    """None for an element that is out of view."""
    if isinstance(place, Element):
        return place.box.centre if place.box else None
    return place


def chord_of(call: ComputerCall) -> Chord:
    try:
        return parse_chord(call.keys)
    except ValueError as error:
        raise ActionError(str(error)) from None


def describe(what: Input) -> str:
    """Whole, since the user approves it by this."""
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
