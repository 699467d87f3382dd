"""The real desktop, through cua-driver."""

import sys
from typing import Any, assert_never

from runner.surfaces.computer.backend import (
    Click,
    Drag,
    Element,
    Input,
    NeedsForeground,
    Point,
    Press,
    Raise,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.cua_state import png_of, view_of
from runner.surfaces.computer.driver import Driver
from runner.surfaces.computer.keys import Chord

# Small enough that no provider shrinks it, which would shift the model's coordinates.
_LONGEST_EDGE = {"max_image_dimension": 1280}


class CuaBackend:
    dry = False

    def __init__(self, driver: Driver) -> None:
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
        # Always with a screenshot, without which the driver refuses coordinates.
        hints = {"tree_format": "both", "max_elements": 500, "timeout_ms": 5000, **_LONGEST_EDGE}
        return view_of(await self._driver.call("get_window_state", _address(window), hints))

    async def picture(self, window: Window) -> bytes | None:
        hints = {"display_only": True, "include_accessibility_tree": False, **_LONGEST_EDGE}
        return png_of(await self._driver.call("get_window_state", _address(window), hints))

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        if sys.platform == "linux":
            what = await self._around_linux_faults(window, what, foreground)
        tool, arguments = _call_for(what)
        if foreground and not isinstance(what, Raise):
            arguments["delivery_mode"] = "foreground"
        await self._driver.call(tool, {"pid": window.pid, **arguments}, _address(window))

    async def _around_linux_faults(self, window: Window, what: Input, foreground: bool) -> Input:
        """Some input goes wrong through the accessibility bus, and is reported as a success."""
        match what:
            case Type(text) if not foreground and not text.isascii():
                # It gives the length in characters where bytes are meant.
                raise NeedsForeground("in the background the driver cuts non-ASCII text short")
            case Type(into=None) if not foreground:
                raise NeedsForeground("in the background the driver ignores what is selected")
            case Type(text, Element() as field) if foreground:
                # Given an element, it takes the bus even in the foreground.
                await self.send(window, Click(field), foreground=True)
                if field.value:
                    await self.send(window, Press(Chord(("ctrl",), "end")), foreground=True)
                return Type(text)
            case Click(in_field=True) if not foreground:
                raise NeedsForeground("in the background a click in a field acts like Enter")
            case Click(Element(), "middle") if not foreground:
                raise NeedsForeground("in the background the driver would make it a left click")
        return what


def _call_for(what: Input) -> tuple[str, dict[str, Any]]:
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
