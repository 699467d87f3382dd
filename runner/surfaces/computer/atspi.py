"""Reading Linux's accessibility bus (AT-SPI) directly, for what cua-driver does not report.

The driver walks down from a window, and a context menu is often under no window. It can then be
found only from the event that it sends as it appears, so this module listens for those.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Any, NamedTuple, TypeVar

import anyio
from jeepney import (
    DBusAddress,
    DBusErrorResponse,
    MatchRule,
    Properties,
    message_bus,
    new_method_call,
)
from jeepney.io.asyncio import open_dbus_router
from jeepney.io.common import RouterClosed
from jeepney.low_level import HeaderFields
from jeepney.wrappers import unwrap_msg

from runner.surfaces.computer.backend import TEXT_AREA_ROLES, Box, Point

_T = TypeVar("_T")
_R = TypeVar("_R")

_LAUNCHER = DBusAddress("/org/a11y/bus", "org.a11y.Bus", "org.a11y.Bus")
_REGISTRY = DBusAddress(
    "/org/a11y/atspi/registry", "org.a11y.atspi.Registry", "org.a11y.atspi.Registry"
)
_ROOT = "/org/a11y/atspi/accessible/root"
_FAULTS = (DBusErrorResponse, RouterClosed, OSError, EOFError, ValueError, RuntimeError)
_CONNECT_S, _READ_S = 30, 5
_MAX_REMEMBERED = 200
_WIDEST_MARGIN_PX = 12
_MAX_NODES = 2000
_COLLECTIONS = ("list", "table", "tree", "tree table", "menu bar", "tool bar")


class State(IntFlag):
    """The AT-SPI state bits that evalrun reads."""

    CHECKED = 1 << 4
    EDITABLE = 1 << 7
    SENSITIVE = 1 << 24
    SHOWING = 1 << 25


class Reference(NamedTuple):
    """An object on the bus."""

    app: str
    path: str

    def address(self, interface: str) -> DBusAddress:
        return DBusAddress(self.path, self.app, f"org.a11y.atspi.{interface}")


@dataclass(frozen=True)
class AccessibleNode:
    source: Reference
    role: str
    name: str
    states: State
    box: Box
    """In pixels of the screen."""

    @property
    def is_showing(self) -> bool:
        return State.SHOWING in self.states


class AccessibilityBus:
    """An AT-SPI client. An app that has exited or times out gives empty results."""

    def __init__(self, router: Any) -> None:
        self._router = router
        self._appeared: deque[Reference] = deque(maxlen=_MAX_REMEMBERED)

    def put_nowait(self, event: Any) -> None:
        """Note an object that has appeared. The router calls this, as it would on a queue."""
        if event.body[1]:
            fields = event.header.fields
            self._appeared.append(Reference(fields[HeaderFields.sender], fields[HeaderFields.path]))

    async def popup(self, pid: int, bounds: Box) -> list[AccessibleNode]:
        """Return the popup that fills `bounds`, followed by its visible descendants."""
        with anyio.move_on_after(_READ_S):
            appeared = await self._of_process(pid, dict.fromkeys(self._appeared))
            boxes = await _each(self._box, [*await self._top_levels(pid), *appeared])
            for source, box in sorted(boxes.items(), key=lambda found: -found[1].area):
                fills = box.overlap(bounds) == box and 2 * box.area > bounds.area
                if fills and (nodes := await self._walk([source], lambda _: True)):
                    is_qt_menu = nodes[0].role == "popup menu"
                    return await self._qt_menu(nodes[0]) if is_qt_menu else nodes
        return []

    async def find(self, pid: int, role: str, point: Point) -> AccessibleNode | None:
        """The object of that role which shows at a point of the screen."""

        def may_lead_there(node: AccessibleNode) -> bool:
            # In GTK a page's content hangs under its tab, which lies elsewhere.
            return node.box.holds(point) or node.role == "page tab"

        with anyio.move_on_after(_READ_S):
            nodes = await self._walk(await self._top_levels(pid), may_lead_there)
            found = [node for node in nodes if node.role == role and node.box.holds(point)]
            return found[0] if len(found) == 1 else None
        return None

    async def text_areas(self, pid: int, window: Box) -> dict[AccessibleNode, str]:
        """The editable texts of the window at that place on the screen, with what they hold."""

        async def content(node: AccessibleNode) -> str:
            return str(await self._ask(node.source, "Text", "GetText", "ii", (0, -1)))

        with anyio.move_on_after(_READ_S):
            boxes = await _each(self._box, await self._top_levels(pid))
            around = [source for source, box in boxes.items() if box.overlap(window) == window]
            nearest = sorted(around, key=lambda source: boxes[source].area)[:1]
            nodes = await self._walk(nearest, lambda node: node.role not in _COLLECTIONS)
            areas = (n for n in nodes if n.role in TEXT_AREA_ROLES and State.EDITABLE in n.states)
            return await _each(content, areas)
        return {}

    async def caret(self, field: AccessibleNode) -> int | None:
        with anyio.move_on_after(_READ_S), suppress(*_FAULTS):
            return int(await self._property(field.source, "Text", "CaretOffset"))
        return None

    async def focus(self, field: AccessibleNode, caret: int) -> None:
        with anyio.move_on_after(_READ_S), suppress(*_FAULTS):
            await self._ask(field.source, "Component", "GrabFocus")
            # This also clears the selection that a GTK field makes as it takes the focus.
            await self._ask(field.source, "Text", "SetCaretOffset", "i", (caret,))

    async def _qt_menu(self, menu: AccessibleNode) -> list[AccessibleNode]:
        """A Qt menu and its items.

        An item that two menus share reports its place in the first of them, and as hidden. Its
        height is right, so each item is put below the one before it.
        """
        with suppress(*_FAULTS):
            found = await _each(self._node, await self._children(menu.source))
            items = [item for item in found.values() if item.box.area]
            margin = (menu.box.height - sum(item.box.height for item in items)) // 2
            nodes, top = [menu], menu.box.y + margin
            for item in items:
                if not (item.is_showing and menu.box.holds(item.box.centre)):
                    if not 0 <= margin <= _WIDEST_MARGIN_PX:
                        continue  # The items are not one column that fills the menu.
                    item = replace(item, box=menu.box._replace(y=top, height=item.box.height))
                nodes.append(item)
                top = item.box.y + item.box.height
            return nodes
        return [menu]

    async def _top_levels(self, pid: int) -> list[Reference]:
        with suppress(*_FAULTS):
            apps = await self._children(Reference(_REGISTRY.bus_name, _ROOT))
            windows = await _each(self._children, await self._of_process(pid, apps))
            return [each for some in windows.values() for each in some]
        return []

    async def _walk(
        self, level: list[Reference], enters: Callable[[AccessibleNode], bool]
    ) -> list[AccessibleNode]:
        """Return the visible nodes, breadth first, descending where `enters` allows."""
        found: dict[Reference, AccessibleNode] = {}
        budget = _MAX_NODES
        while level := [source for source in level if source not in found][:budget]:
            budget -= len(level)
            nodes = [node for node in (await _each(self._node, level)).values() if node.is_showing]
            found |= {node.source: node for node in nodes}
            children = await _each(self._children, (node.source for node in nodes if enters(node)))
            level = [child for some in children.values() for child in some]
        return list(found.values())

    async def _node(self, source: Reference) -> AccessibleNode:
        states = State((await self._ask(source, "Accessible", "GetState"))[0])
        role = await self._ask(source, "Accessible", "GetRoleName")
        name = await self._property(source, "Accessible", "Name")
        return AccessibleNode(source, role, name, states, await self._box(source))

    async def _property(self, source: Reference, interface: str, name: str) -> Any:
        _, value = await _call(self._router, Properties(source.address(interface)).get(name))
        return value

    async def _box(self, source: Reference) -> Box:
        return Box(*await self._ask(source, "Component", "GetExtents", "u", (0,)))

    async def _children(self, source: Reference) -> list[Reference]:
        return [Reference(*each) for each in await self._ask(source, "Accessible", "GetChildren")]

    async def _of_process(self, pid: int, sources: Iterable[Reference]) -> list[Reference]:
        async def pid_of(app: str) -> Any:
            return await _call(self._router, message_bus.GetConnectionUnixProcessID(app))

        sources = list(sources)
        pids = await _each(pid_of, {source.app for source in sources})
        return [source for source in sources if pids.get(source.app) == pid]

    async def _ask(self, source: Reference, interface: str, *method: Any) -> Any:
        return await _call(self._router, new_method_call(source.address(interface), *method))


@asynccontextmanager
async def open_bus(env: Mapping[str, str]) -> AsyncIterator[AccessibilityBus | None]:
    """Connect to the desktop's bus, which starts it if need be. None where there is no bus."""
    stack, bus = AsyncExitStack(), None
    try:
        with anyio.move_on_after(_CONNECT_S), suppress(KeyError, *_FAULTS):
            address = env.get("AT_SPI_BUS_ADDRESS") or await _address(env)
            router = await stack.enter_async_context(open_dbus_router(address))
            listener = AccessibilityBus(router)
            for state in ("showing", "active"):  # Qt's menus send the first, and GTK's the second.
                rule = MatchRule(interface="org.a11y.atspi.Event.Object", member="StateChanged")
                rule.add_arg_condition(0, state)
                stack.enter_context(router.filter(rule, queue=listener))
                await _call(router, message_bus.AddMatch(rule))
                # Toolkits send only the events that the registry has been asked for.
                event = (f"object:state-changed:{state}",)
                await _call(router, new_method_call(_REGISTRY, "RegisterEvent", "s", event))
            bus = listener
        yield bus
    finally:
        with anyio.CancelScope(shield=True), suppress(*_FAULTS):
            await stack.aclose()


async def start_bus(env: Mapping[str, str]) -> None:
    """Have the bus running. A Qt app that starts before it may never connect."""
    async with open_bus(env):
        pass


async def _address(env: Mapping[str, str]) -> str:
    async with open_dbus_router(env["DBUS_SESSION_BUS_ADDRESS"]) as session:
        return str(await _call(session, new_method_call(_LAUNCHER, "GetAddress")))


async def _call(router: Any, message: Any) -> Any:
    return next(iter(unwrap_msg(await router.send_and_get_reply(message))), None)


async def _each(ask: Callable[[_T], Awaitable[_R]], items: Iterable[_T]) -> dict[_T, _R]:
    """Run `ask` on all items concurrently, and leave out those that fail."""
    items = list(items)
    answers = await asyncio.gather(*map(ask, items), return_exceptions=True)
    pairs = zip(items, answers, strict=True)
    return {item: answer for item, answer in pairs if not isinstance(answer, BaseException)}
