"""Reading what cua-driver's `get_window_state` returns."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mcp.types import CallToolResult

from runner.surfaces.computer.backend import TEXT_AREA_ROLES, Box, Element, Point, View

_MOST_ELEMENTS = 500
_PARTIAL = "The window has more elements than are listed. Use coordinates for those."
_LONGEST_VALUE = 4096
"""The driver cuts a value here."""
_EDITABLE = re.compile(
    r"(document )?text( box)?|entry|password ?text|spin ?button|(secure)?text(field|area)|combobox"
)
# What cannot be acted on is only in the Markdown, unescaped: `- label = "Name"`.
_STATIC = re.compile(r'^ *- ([\w ]+) = "(.*?)"( \(disabled\))?$(?=\n *- |\s*\Z)', re.M | re.S)
# A row of a GTK list has no name of its own, but a label inside it.
_INNER_LABEL = re.compile(
    r'^( *)- \[(?P<index>\d+)\] (?:list item|\w+ button) .*\n\1 +- label = "(?P<label>.+)"$', re.M
)


@dataclass(frozen=True)
class Geometry:
    """Converts between pixels of the screen and of a window's own screenshot."""

    bounds: Box
    scale: float

    def from_screen(self, box: Box) -> Box:
        return Box(*(round(n * self.scale) for n in box.moved(-self.bounds.x, -self.bounds.y)))

    def to_screen(self, point: Point) -> Point:
        x, y = (round(n / self.scale) for n in point)
        return Point(self.bounds.x + x, self.bounds.y + y)


def png_of(result: CallToolResult) -> bytes | None:
    images = (block for block in result.content if block.type == "image")
    return next((base64.b64decode(image.data) for image in images), None)


def view_of(result: CallToolResult) -> View:
    state, png = result.structured_content or {}, png_of(result)
    width, height = state.get("screenshot_width"), state.get("screenshot_height")
    size = (width, height) if width and height else None
    # Where an app tells nothing, the driver lists the window itself.
    rows = [row for row in state.get("elements") or () if row.get("role") != "window"]
    markdown = state.get("tree_markdown") or ""
    inner = {int(found["index"]): found["label"] for found in _INNER_LABEL.finditer(markdown)}
    rows = [{"label": inner.get(row.get("element_index"))} | row for row in rows]
    elements = in_reading_order(
        element_of(row, _box(row.get("screenshot_frame"), size)) for row in rows
    )
    texts = tuple(
        text.strip() + disabled
        for role, text, disabled in _STATIC.findall(markdown)
        if text.strip() and role != "frame"
    )
    partial = len(elements) > _MOST_ELEMENTS or bool(state.get("truncated"))
    remarks = (_PARTIAL,) if elements and partial else ()
    title = state.get("window_title") or ""
    return View(png, size, tuple(elements[:_MOST_ELEMENTS]), texts, remarks, title, partial)


def geometry_of(result: CallToolResult) -> Geometry | None:
    state = result.structured_content or {}
    if (bounds := state.get("window_bounds")) and (width := state.get("screenshot_width")):
        return Geometry(Box(**bounds), width / bounds["width"])
    return None


def has_unlisted_text(result: CallToolResult) -> bool:
    markdown = (result.structured_content or {}).get("tree_markdown") or ""
    return any(role in TEXT_AREA_ROLES and not off for role, _, off in _STATIC.findall(markdown))


def in_reading_order(elements: Iterable[Element]) -> list[Element]:
    """From the top left. A toolkit's own order may be any, and in a GTK grid it is backwards."""
    return sorted(elements, key=lambda e: (False, e.box.y, e.box.x) if e.box else (True, 0, 0))


def box_of(frame: dict[str, float]) -> Box:
    return Box(*(round(frame[key]) for key in "xywh"))


def element_of(row: dict[str, Any], box: Box | None) -> Element:
    role, label, value = (str(row.get(key) or "") for key in ("role", "label", "value"))
    kind = role.lower().removeprefix("ax")
    editable = bool(_EDITABLE.fullmatch(kind))
    secret = kind.startswith(("password", "secure")) or "Secure" in row.get("subrole", "")
    # A field with no name is labelled with its content, and must not change as it is filled.
    # Anything else with none may be labelled with the driver's advice.
    is_unnamed = (editable and label == value) or label.startswith("off-screen: ")
    return Element(
        handle=row["element_token"],
        role=role,
        label="" if is_unnamed else label.strip(),
        value="" if secret else value,
        box=box,
        selected=bool(row.get("selected")),
        editable=editable,
        readable=not secret and len(value) < _LONGEST_VALUE,
    )


def _box(frame: dict[str, float] | None, size: tuple[int, int] | None) -> Box | None:
    """The part of it that is in the screenshot."""
    if not frame or not size:
        return None
    return box_of(frame).overlap(Box(0, 0, *size))
