"""The Linux backend: works around cua-driver's bugs, and adds popups and text areas from AT-SPI."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import anyio
from mcp.types import CallToolResult

from runner.surfaces.computer.atspi import AccessibilityBus, AccessibleNode, State
from runner.surfaces.computer.backend import (
    ActionError,
    Box,
    Click,
    Drag,
    Element,
    Input,
    NeedsForeground,
    Point,
    Press,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.cua import (
    CuaBackend,
    Geometry,
    box_of,
    call_for,
    element_of,
    geometry_of,
    has_unlisted_text,
    in_reading_order,
    png_of,
    view_of,
)
from runner.surfaces.computer.driver import CuaDriver, DriverRestarted
from runner.surfaces.computer.keys import Chord
from runner.surfaces.computer.rendering import Popup, with_popups

_TALLEST_TOOLTIP_PX = 80
Row = dict[str, Any]

_ITEM_ROLES = ("menu", "list item", "table cell", "tree item", "button", "check box")


class LinuxBackend(CuaBackend):
    def __init__(self, driver: CuaDriver, bus: AccessibilityBus | None) -> None:
        super().__init__(driver)
        self._bus = bus
        self._last_read: dict[int, tuple[Geometry, View]] = {}

    async def read(self, window: Window) -> View:
        result = await self._state(window)
        view, self._last_read = view_of(result), {}
        if geometry := geometry_of(result):
            if has_unlisted_text(result):
                view = await self._with_text_areas(window, view, geometry)
            view = await self._with_popups(window, view, result, geometry)
            self._last_read = {window.id: (geometry, view)}
        return view

    async def picture(self, window: Window) -> bytes | None:
        result = await self._display(window)
        if geometry := geometry_of(result):
            return (await self._with_popups(window, view_of(result), result, geometry)).png
        return png_of(result)

    async def is_read_only(self, window: Window, field: Element) -> bool:
        node = await self._node_of(window, field)
        return node is not None and State.EDITABLE not in node.states

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        if not foreground and (fault := _fault_in_background(what)):
            raise NeedsForeground(fault)
        if foreground and isinstance(what, Type) and what.into:
            # Given an element, the driver takes the bus even in the foreground.
            await self.send(window, Click(what.into), foreground=True)
            if what.into.value:
                await self.send(window, Press(Chord(("ctrl",), "end")), foreground=True)
            what = Type(what.text)
        if isinstance(what, Type) and what.into and what.takes_focus:
            await self._insert_and_focus(window, what.text, what.into)
            return
        if foreground:
            what = _by_coordinates(what)
        what, frame = self._in_drivers_frame(window, what)
        tool, arguments = call_for(what)
        with suppress(DriverRestarted):  # The window will show whether the input arrived.
            await self._deliver(window, tool, arguments | frame, foreground=foreground)

    async def _insert_and_focus(self, window: Window, text: str, field: Element) -> None:
        """Leave the focus and the caret where typing would. An insertion may move neither."""
        bus, node = self._bus, await self._node_of(window, field)
        caret = await bus.caret(node) if bus and node else None
        await self.send(window, Type(text, field), foreground=False)
        if bus and node and caret is not None:
            await bus.focus(node, caret + len(text))

    async def _node_of(self, window: Window, element: Element) -> AccessibleNode | None:
        if self._bus is None or element.box is None or window.id not in self._last_read:
            return None
        geometry, view = self._last_read[window.id]
        centre = geometry.to_screen(view.in_window(element.box.centre))
        return await self._bus.find(window.pid, element.role, centre)

    def _in_drivers_frame(self, window: Window, what: Input) -> tuple[Input, dict[str, Any]]:
        """Use screen coordinates while a popup is open, since it may extend past the window."""
        geometry, view = self._last_read.get(window.id, (None, None))
        if geometry is None or view is None or view.window is None:
            return what, {}

        def on_screen(point: Point) -> Point:
            return geometry.to_screen(view.in_window(point))

        match what:
            case Click(Point() as at) | Scroll(Point() as at):
                what = replace(what, at=on_screen(at))
            case Drag(start, end):
                what = Drag(on_screen(start), on_screen(end))
            case _:
                return what, {}
        return what, {"coordinate_frame": "desktop"}

    async def _with_text_areas(self, window: Window, view: View, geometry: Geometry) -> View:
        """Add the text areas that the driver does not list, since they take only keys."""
        areas = await self._bus.text_areas(window.pid, geometry.bounds) if self._bus else {}
        listed = [each.box for each in view.elements if each.editable and each.box]
        added = []
        for node, text in areas.items():
            box = geometry.from_screen(node.box).overlap(view.parts[0])
            if box and not any(other.holds(box.centre) for other in listed):
                row = {"element_token": "", "role": node.role, "label": node.name, "value": text}
                added.append(element_of(row, box))
        return replace(view, elements=tuple(in_reading_order([*view.elements, *added])))

    async def _with_popups(
        self, window: Window, view: View, result: CallToolResult, geometry: Geometry
    ) -> View:
        state = result.structured_content or {}
        popups, tooltips = [], []
        for row in state.get("popups") or ():
            bounds = Box(**row["bounds"])
            # GTK keeps a tiny window off the screen while a menu holds the pointer.
            if row.get("pid") != window.pid or bounds.x + bounds.width <= 0:
                continue
            nodes = await self._bus.popup(window.pid, bounds) if self._bus else []
            popup = popup_at(bounds, state.get("elements") or [], nodes, geometry)
            # GTK's tooltips are not on the bus, where its menus are.
            is_unlisted = bool(view.elements) and not (nodes or popup.items)
            is_tooltip = any(node.role == "tool tip" for node in nodes[:1])
            if is_tooltip or (is_unlisted and bounds.height <= _TALLEST_TOOLTIP_PX):
                tooltips.append(popup.box)
                continue
            with suppress(ActionError):  # It has closed since.
                shown = await self._display(replace(window, id=row["window_id"]))
                popups.append(replace(popup, png=png_of(shown)))
        view = replace(view, tooltips=tuple(tooltips))
        return await anyio.to_thread.run_sync(with_popups, view, popups)


def _fault_in_background(what: Input) -> str | None:
    """Return why this input would fail in the background while reporting success, if it would."""
    match what:
        case Type(text) if not text.isascii():
            # It gives the length in characters where bytes are meant.
            return "in the background the driver cuts non-ASCII text short"
        case Type(into=None):
            return "in the background the driver ignores what is selected"
        case Click(Element(handle="")) | Scroll(Element(handle="")) | Type(into=Element(handle="")):
            return "the driver does not list this element"
        case Click(in_field=True):
            return "in the background a click in a field acts like Enter"
        case Click(Element(), "middle"):
            return "in the background the driver would make it a left click"
    return None


def _by_coordinates(what: Input) -> Input:
    """Target an element's centre: the driver rejects menu items and Qt text areas by handle."""
    match what:
        case Click(Element(box=Box() as box)) | Scroll(Element(box=Box() as box)):
            return replace(what, at=box.centre)
    return what


def popup_at(
    bounds: Box, rows: list[Row], nodes: list[AccessibleNode], geometry: Geometry
) -> Popup:
    """Build a popup from driver rows and AT-SPI nodes. Nodes lack handles, so take the pointer."""
    popup = Popup(geometry.from_screen(bounds))
    listed = (element_of(row, geometry.from_screen(box)) for row, box in _rows_in(bounds, rows))
    items, texts = {item.box: item for item in listed}, []
    for node in nodes:
        box, name = geometry.from_screen(node.box), node.name.strip()
        if not name or not box.area or not bounds.holds(node.box.centre):
            continue
        if not any(role in node.role for role in _ITEM_ROLES):
            texts.append(name)
        elif State.SENSITIVE not in node.states:
            texts.append(f"{name} (disabled)")
        elif node.role != "popup menu":
            checked = State.CHECKED in node.states
            items.setdefault(box, Element("", node.role, name, box=box, selected=checked))
    return replace(popup, items=tuple(items.values()), texts=tuple(texts))


def _rows_in(popup: Box, rows: list[Row]) -> list[tuple[Row, Box]]:
    """The rows of a window that are really in its popup, with their places on the screen."""
    placed = [(row, box_of(row["frame"])) for row in rows if row.get("frame")]
    # GTK 4 reports a popover at the wrong place but the right size, and its items relative to it.
    for popover, box in placed:
        if box[2:] == popup[2:] and box != popup:
            family, right, down = _family(popover, rows), popup.x - box.x, popup.y - box.y
            return [(row, at.moved(right, down)) for row, at in placed if row in family]
    # The items of a menu bar's menu span it, unlike the entries of the bar that it may cover.
    return [
        (row, box)
        for row, box in placed
        if "menu" in row["role"] and popup.holds(box.centre) and 2 * box.width > popup.width
    ]


def _family(root: Row, rows: list[Row]) -> list[Row]:
    family = {root["element_index"]: root}
    for row in sorted(rows, key=lambda row: row["element_index"]):
        if row.get("parent_index") in family:
            family[row["element_index"]] = row
    return list(family.values())
