"""Finding what is in a popup on Linux, from the driver's rows and the accessibility bus."""

from dataclasses import replace
from typing import Any

from runner.surfaces.computer.atspi import AccessibleNode, State
from runner.surfaces.computer.backend import Box, Element
from runner.surfaces.computer.cua_state import Geometry, box_of, element_of
from runner.surfaces.computer.popups import Popup

Row = dict[str, Any]

_ITEM_ROLES = ("menu", "list item", "table cell", "tree item", "button", "check box")


def popup_at(
    bounds: Box, rows: list[Row], nodes: list[AccessibleNode], geometry: Geometry
) -> Popup:
    """An item that only the bus knows has no handle, so it takes the pointer to click it."""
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
