"""Reading what cua-driver's `get_window_state` returns."""

import base64
import re
from typing import Any

from mcp.types import CallToolResult

from runner.surfaces.computer.backend import Box, Element, View

_LONGEST_VALUE = 4096
"""The driver cuts a value here."""
_EDITABLE = re.compile(r"text|entry|password ?text|spin ?button|(secure)?text(field|area)|combobox")
# What cannot be acted on is only in the Markdown, unescaped: `- label = "Name"`.
_STATIC = re.compile(r'^ *- ([\w ]+) = "(.*?)"( \(disabled\))?$(?=\n *- |\s*\Z)', re.M | re.S)


def png_of(result: CallToolResult) -> bytes | None:
    images = (block for block in result.content if block.type == "image")
    return next((base64.b64decode(image.data) for image in images), None)


def view_of(result: CallToolResult) -> View:
    state, png = result.structured_content or {}, png_of(result)
    width, height = state.get("screenshot_width"), state.get("screenshot_height")
    size = (width, height) if width and height else None
    # Where an app tells nothing, the driver lists the window itself.
    rows = (row for row in state.get("elements") or () if row.get("role") != "window")
    elements = sorted((_element(row, size) for row in rows), key=_as_read)
    texts = tuple(
        text + disabled
        for role, text, disabled in _STATIC.findall(state.get("tree_markdown") or "")
        if text and role != "frame"
    )
    remarks = []
    if elements and state.get("truncated"):
        remarks.append("The window has more elements than are listed. Use coordinates for those.")
    if any(popup["bounds"]["x"] >= 0 for popup in state.get("popups") or ()):
        remarks.append("A menu is open. Where its items have no numbers, use keys or coordinates.")
    return View(png, size, tuple(elements), texts, tuple(remarks))


def _as_read(element: Element) -> tuple[bool, int, int]:
    """From the top left. A toolkit's own order may be any, and in a GTK grid it is backwards."""
    return (False, element.box.y, element.box.x) if element.box else (True, 0, 0)


def _element(row: dict[str, Any], size: tuple[int, int] | None) -> Element:
    role, label, value = (str(row.get(key) or "") for key in ("role", "label", "value"))
    kind = role.lower().removeprefix("ax")
    editable = bool(_EDITABLE.fullmatch(kind))
    secret = kind.startswith(("password", "secure")) or "Secure" in row.get("subrole", "")
    return Element(
        handle=row["element_token"],
        role=role,
        # A field with no name is labelled with its content, and must not change as it is filled.
        label="" if editable and label == value else label,
        value="" if secret else value,
        box=_box(row.get("screenshot_frame"), size),
        selected=bool(row.get("selected")),
        editable=editable,
        readable=not secret and len(value) < _LONGEST_VALUE,
    )


def _box(frame: dict[str, float] | None, size: tuple[int, int] | None) -> Box | None:
    """The part of it that is in the screenshot."""
    if not frame or not size:
        return None
    left, top = max(0, round(frame["x"])), max(0, round(frame["y"]))
    right = min(size[0], round(frame["x"] + frame["w"]))
    bottom = min(size[1], round(frame["y"] + frame["h"]))
    return Box(left, top, right - left, bottom - top) if right > left and bottom > top else None
