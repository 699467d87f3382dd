"""The real desktop, through cua-driver."""

from typing import Any, assert_never

from mcp.types import CallToolResult

from runner.surfaces.computer.backend import (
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
from runner.surfaces.computer.cua_state import png_of, view_of
from runner.surfaces.computer.driver import CuaDriver

# Small enough that no provider shrinks it, which would shift the model's coordinates.
_LONGEST_EDGE = {"max_image_dimension": 1280}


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
