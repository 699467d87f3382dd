"""The backend for a real desktop: it calls cua-driver and parses the window state it returns."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, assert_never

from mcp.types import CallToolResult

from runner.surfaces.computer.backend import (
    TEXT_AREA_ROLES,
    Box,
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
from runner.surfaces.computer.driver import CuaDriver

# Small enough that no provider shrinks it, which would shift the model's coordinates.
_LONGEST_EDGE = {"max_image_dimension": 1280}
_MAX_ELEMENTS = 500
_PARTIAL = "The window has more elements than are listed. Use coordinates for those."
_MAX_VALUE_LENGTH = 4096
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


class CuaBackend:
    dry = False

    def __init__(self, driver: CuaDriver) -> None:
        self._driver = driver

    async def windows(self) -> list[Window]:
        # Not list_apps, which on Linux lists every process.
        result = await self._driver.call("list_windows", {}, {"on_screen_only": True})
        found = (result.structured_content or {}).get("windows", [])
        return [
            Window(row["window_id"], row["pid"], row.get("app_name") or "", row.get("title") or "")
            for row in sorted(found, key=lambda row: -(row.get("z_index") or 0))
            if row.get("pid")
        ]

    async def read(self, window: Window) -> View:
        return view_of(await self._state(window))

    async def picture(self, window: Window) -> bytes | None:
        return png_of(await self._display(window))

    async def is_read_only(self, window: Window, field: Element) -> bool:
        return False

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        await self._deliver(window, *call_for(what), foreground=foreground)

    async def _state(self, window: Window) -> CallToolResult:
        # Always with a screenshot, without which the driver refuses coordinates.
        hints = {"tree_format": "both", "max_elements": 2000, "timeout_ms": 20000, **_LONGEST_EDGE}
        return await self._driver.call("get_window_state", _address(window), hints)

    async def _display(self, window: Window) -> CallToolResult:
        hints = {"display_only": True, "include_accessibility_tree": False, **_LONGEST_EDGE}
        return await self._driver.call("get_window_state", _address(window), hints)

    async def _deliver(
        self, window: Window, tool: str, arguments: dict[str, Any], *, foreground: bool
    ) -> None:
        if foreground and tool != "bring_to_front":
            arguments = arguments | {"delivery_mode": "foreground"}
        await self._driver.call(tool, {"pid": window.pid, **arguments}, _address(window))


def call_for(what: Input) -> tuple[str, dict[str, Any]]:
    """The driver's tool for an input, and its arguments."""
    match what:
        case Click(at, double=True):
            return "double_click", _place(at)
        case Click(at, "right"):
            return "right_click", _place(at)
        case Click(at, "middle"):
            return "click", _place(at) | {"button": "middle"}
        case Click(at):
            return "click", _place(at)
        case Drag(start, end):
            return "drag", {"from_x": start.x, "from_y": start.y, "to_x": end.x, "to_y": end.y}
        case Scroll(at, direction, amount):
            return "scroll", _place(at) | {"direction": direction, "amount": amount}
        case Type(text, into):
            return "type_text", _place(into) | {"text": text}
        case Press(chord) if chord.modifiers:
            return "hotkey", {"keys": list(chord.names)}
        case Press(chord):
            return "press_key", {"key": chord.key}
        case Raise():
            return "bring_to_front", {}
        case _:
            assert_never(what)


def _address(window: Window) -> dict[str, Any]:
    return {"pid": window.pid, "window_id": window.id}


def _place(at: Element | Point | None) -> dict[str, Any]:
    if isinstance(at, Element):
        return {"element_token": at.handle}
    return at._asdict() if at else {}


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
    partial = len(elements) > _MAX_ELEMENTS or bool(state.get("truncated"))
    remarks = (_PARTIAL,) if elements and partial else ()
    title = state.get("window_title") or ""
    return View(png, size, tuple(elements[:_MAX_ELEMENTS]), texts, remarks, title, partial)


def geometry_of(result: CallToolResult) -> Geometry | None:
    state = result.structured_content or {}
    if (bounds := state.get("window_bounds")) and (width := state.get("screenshot_width")):
        return Geometry(Box(**bounds), width / bounds["width"])
    return None


def has_unlisted_text(result: CallToolResult) -> bool:
    markdown = (result.structured_content or {}).get("tree_markdown") or ""
    return any(role in TEXT_AREA_ROLES and not off for role, _, off in _STATIC.findall(markdown))


def in_reading_order(elements: Iterable[Element]) -> list[Element]:
    """Sort from the top left. A toolkit's order is arbitrary, and backwards in a GTK grid."""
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
        readable=not secret and len(value) < _MAX_VALUE_LENGTH,
    )


def _box(frame: dict[str, float] | None, size: tuple[int, int] | None) -> Box | None:
    """Clip a frame to the screenshot."""
    return box_of(frame).overlap(Box(0, 0, *size)) if frame and size else None
