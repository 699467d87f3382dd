"""The `computer_use` tool: its schema, and the parsing of calls to it."""

import math
from functools import cache
from typing import Any, Literal

from runner.paths import shipped
from runner.record import Record
from runner.surfaces.base import Tool
from runner.surfaces.computer.backend import ActionError, Point
from runner.surfaces.validation import argument_error

# Harmless where they mean nothing. A stray place or text would not be, so that is an error.
_SETTINGS = {"action", "app", "mode", "direction", "amount", "seconds", "foreground"}
_PLACE = "element coordinate"
_TAKES = {
    "capture": "",
    "click": _PLACE,
    "double_click": _PLACE,
    "right_click": _PLACE,
    "middle_click": _PLACE,
    "drag": f"{_PLACE} to_element to_coordinate",
    "scroll": _PLACE,
    "type": "text element",
    "key": "keys",
    "wait": "",
    "list_apps": "",
    "focus_app": "",
}
_NEEDS = {"scroll": "direction", "type": "text", "key": "keys", "focus_app": "app"}


def _field(kind: str, description: str, **more: Any) -> dict[str, Any]:
    return {"type": kind, "description": description, **more}


_PAIR = {"items": {"type": "integer"}, "minItems": 2, "maxItems": 2}
# Flat, with no anyOf, $ref or default, since some providers take none of those.
_FIELDS = {
    "action": _field("string", "What to do.", enum=list(_TAKES)),
    "mode": _field(
        "string",
        "capture: som (the default) is a screenshot with numbered marks and their index, vision "
        "the plain screenshot, ax the index alone.",
        enum=["som", "vision", "ax"],
    ),
    "app": _field("string", "capture, focus_app: an app's name or a window's title."),
    "element": _field("integer", "A number from a capture: where to click, type, scroll or drag."),
    "coordinate": _field("array", "[x, y] in the screenshot, in place of element.", **_PAIR),
    "to_element": _field("integer", "drag: the element to drop on."),
    "to_coordinate": _field("array", "drag: [x, y] to drop at.", **_PAIR),
    "direction": _field("string", "scroll: which way.", enum=["up", "down", "left", "right"]),
    "amount": _field("integer", "scroll: how many lines; 3 unless given.", minimum=1, maximum=50),
    "text": _field(
        "string",
        "type: what to add to element, or with no element, to type where the focus is.",
        minLength=1,
        maxLength=4000,
    ),
    "keys": _field("string", "key: one key or combination, like enter or ctrl+s.", maxLength=100),
    "seconds": _field("number", "wait: how long; 1 unless given.", minimum=0, maximum=30),
    "foreground": _field(
        "boolean", "Take the user's real pointer and focus. Only where an action had no effect."
    ),
}
TOOL = Tool(
    "computer_use",
    "See and operate the windows of desktop apps. Capture a window, then act on its elements by "
    "number, then capture again to see what happened. Actions go to the window last captured or "
    "chosen with focus_app.",
    {
        "type": "object",
        "properties": _FIELDS,
        "required": ["action"],
        "additionalProperties": False,
    },
)


class ComputerCall(Record):
    action: str
    mode: Literal["som", "vision", "ax"] = "som"
    app: str = ""
    element: int | None = None
    coordinate: Point | None = None
    to_element: int | None = None
    to_coordinate: Point | None = None
    direction: str = ""
    amount: int = 3
    text: str = ""
    keys: str = ""
    seconds: float = 1
    foreground: bool = False


def parse_call(arguments: dict[str, Any]) -> ComputerCall:
    # Some models fill in every field, with an empty value for those that they do not mean.
    given = {k: v for k, v in arguments.items() if v is not False and v not in (None, "", [])}
    if fault := argument_error(TOOL, given):
        raise ActionError(fault)
    action = given["action"]
    if extra := sorted(given.keys() - _SETTINGS - {*_TAKES[action].split()}):
        raise ActionError(f"{action} does not take {' or '.join(extra)}. Nothing was done.")
    if action in _NEEDS and _NEEDS[action] not in given:
        raise ActionError(f"{action} needs {_NEEDS[action]}.")
    if math.isnan(given.get("seconds", 0)):  # No bound in a schema excludes it.
        raise ActionError("seconds must be a number.")
    text = given.get("text", "")
    if any((char < " " and char not in "\n\t") or "\ud800" <= char <= "\udfff" for char in text):
        raise ActionError("The text has a control character in it. Press keys with key.")
    return ComputerCall(**given)


@cache
def guidance() -> str:
    """The body of the shipped skill, so that the two cannot differ."""
    skill = shipped("assets/computer-use/SKILL.md").read_text(encoding="utf-8")
    return skill.split("---\n", 2)[2].strip()
