"""Compares a window before and after an input, since the driver's report of success is no proof."""

import io
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

import anyio
from PIL import Image, ImageChops, ImageDraw

from runner.surfaces.computer.backend import (
    ActionError,
    Click,
    ComputerBackend,
    Element,
    Input,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.inputs import Apps, describe, identified, point_of
from runner.surfaces.computer.rendering import named, quoted

_FAINT = 48
"""Of 255. A pixel that changes by less is taken for a hover highlight or a shadow."""
_CARET_PX, _SCROLL_BAR_PX = 4, 24
EFFECT_TIMEOUT_S = 1.5
"""How long an app has to show an effect."""
_PAUSE_S = 0.1


@dataclass(frozen=True)
class Effect:
    """`changed`: windows or elements differ. `redrawn`: only pixels do. `none`: nothing does."""

    kind: Literal["changed", "redrawn", "none", "unknown"]
    text: str = ""


NO_EFFECT = Effect("none")
REDRAWN = Effect("redrawn", "The window looks different, but none of its elements changed.")
UNREADABLE = Effect("unknown", "The window cannot be read now.")


def effect_of(before: View, after: View, scroll: Scroll | None = None) -> Effect:
    if before.popups != after.popups:
        if len(after.popups) < len(before.popups):
            return Effect("changed", "The menu closed.")
        return Effect("changed", "A menu or popup opened.")
    if before.title != after.title:
        return Effect("changed", f"The window's title is now {quoted(after.title)}.")
    if scroll and _scroll_positions(before) != _scroll_positions(after):
        return Effect("changed", "It scrolled.")
    if scroll and _has_own_bar(scroll, before):
        return NO_EFFECT  # Whatever else has changed, such as a clock, is not its doing.
    redrawn = _is_redrawn(before, after, _SCROLL_BAR_PX if scroll else _CARET_PX)
    # Scrolling always shows, and two partial readings can differ merely in where they stopped.
    must_show = scroll or before.partial or after.partial
    if _content(before) != _content(after) and (redrawn or not must_show):
        return Effect("changed", "The window changed.")
    return REDRAWN if redrawn else NO_EFFECT


def _content(view: View) -> object:
    others = (each for each in view.elements if not _is_scroll_bar(each))
    states = Counter((each.role, each.label, each.value, each.selected) for each in others)
    return view.size, view.texts, states, _scroll_positions(view)


def _scroll_positions(view: View) -> list[str]:
    """List scroll bar values, except zeros: those bars come and go with the pointer."""
    values = (each.value for each in view.elements if _is_scroll_bar(each))
    return sorted(value for value in values if value.strip("0."))


def _has_own_bar(scroll: Scroll, view: View) -> bool:
    """Whether a scroll bar runs along the scrolled element, in the direction of the scroll."""
    if not isinstance(scroll.at, Element) or not (area := scroll.at.box):
        return False
    bars = (each.box for each in view.elements if _is_scroll_bar(each) and each.box)
    along = [bar for bar in bars if bar.overlap(area)]
    if scroll.direction in ("up", "down"):
        return any(bar.height > 0.8 * area.height for bar in along)
    return any(bar.width > 0.8 * area.width for bar in along)


def _is_scroll_bar(element: Element) -> bool:
    return element.role == "scroll bar" or element.label == "GtkRange"


def _is_redrawn(before: View, after: View, thinnest: int) -> bool:
    """Whether pixels differ, apart from tooltips and strips as thin as a blinking caret."""
    if not before.png or not after.png or before.png == after.png:
        return False
    old, new = (Image.open(io.BytesIO(png)).convert("RGB") for png in (before.png, after.png))
    red, green, blue = ImageChops.difference(old, new).split()
    strongest = ImageChops.lighter(red, ImageChops.lighter(green, blue))
    changed = strongest.point(lambda level: 255 * (level >= _FAINT))
    for x, y, width, height in (*before.tooltips, *after.tooltips):
        ImageDraw.Draw(changed).rectangle((x, y, x + width, y + height), fill=0)
    return min(map(sum, changed.getprojection())) > thinnest


@dataclass(frozen=True)
class Readback:
    """What came of typing, judged from the window's fields before and after."""

    outcome: Literal["confirmed", "altered", "wrong", "unknown"]
    text: str
    field: Element | None = None
    """The field that holds something other than what was typed."""

    def as_display(self) -> "Readback":
        """Reinterpret for a read-only `field`, whose app took the keys as commands."""
        shown = f" {_holds(self.field)}" if self.field else ""
        return Readback("unknown", f"The keys went to the app, not into a field.{shown}")


UNKNOWN = Readback("unknown", "The keys were sent, but cannot be read back. Capture to check.")


def read_back(typed: Type, window: Window, before: View, after: View) -> Readback:
    pairs = _paired(_fields(window, before), _fields(window, after))
    changed = [(was, now) for was, now in pairs if was.value != now.value]
    suspects = [(was, now) for was, now in pairs if was == typed.into] if typed.into else changed
    for was, now in suspects:
        if was_inserted(typed.text, was.value, now.value):
            return Readback("confirmed", f"Typed it. {_holds(now)}")
    fields = dict.fromkeys(now for _, now in (*suspects, *changed))
    contents = "".join(f" {_holds(field)}" for field in fields)
    # Enter and Tab may send the text off, or move on to another field.
    if not suspects or {"\n", "\t"} & {*typed.text}:
        return Readback("unknown", UNKNOWN.text + contents)
    was, now = suspects[0]
    # As long as what was typed, or longer: the app has completed, formatted or respelled it.
    if _length_of_change(was.value, now.value) >= len(typed.text):
        return Readback("altered", f"The app altered the text as it arrived.{contents}", now)
    return Readback("wrong", f"The text did not arrive as given.{contents}", now)


def was_inserted(text: str, before: str, after: str) -> bool:
    """Whether `after` is `before` with the text put in, perhaps in place of a selection."""
    if before == after:
        return after == text
    starts = (at for at in range(len(after)) if after.startswith(text, at))
    return len(after) - len(text) <= len(before) and any(
        before.startswith(after[:at]) and before.endswith(after[at + len(text) :]) for at in starts
    )


def _length_of_change(before: str, after: str) -> int:
    """How much of `after` is left without the start and the end that it shares with `before`."""
    start = _shared_length(before, after)
    return len(after) - start - _shared_length(before[start:][::-1], after[start:][::-1])


def _shared_length(one: str, other: str) -> int:
    return sum(takewhile(bool, map(str.__eq__, one, other)))


def _paired(
    old: dict[Hashable, Element], new: dict[Hashable, Element]
) -> list[tuple[Element, Element]]:
    """Pair each field before and after. One that has grown or been renamed is matched by corner."""
    corners = {
        (now.role, now.box[:2]): now for key, now in new.items() if now.box and key not in old
    }
    found = (
        (was, new.get(key) or (corners.get((was.role, was.box[:2])) if was.box else None))
        for key, was in old.items()
    )
    return [(was, now) for was, now in found if now]


def _fields(window: Window, view: View) -> dict[Hashable, Element]:
    elements = identified(window, view).items()
    return {key: element for key, element in elements if element.editable and element.readable}


def _holds(field: Element) -> str:
    return f"The {named(field)} now holds {quoted(field.value)}."


@dataclass(frozen=True)
class InputOutcome:
    """What the agent is told about an input's effect."""

    text: str
    effect: str
    failed: bool = False
    """True only where the input is known not to have worked. A click can work and show nothing."""
    typed: str | None = None
    was_lost: bool = False
    """Known to have changed nothing, so that sending it again cannot do anything twice."""

    @property
    def seen(self) -> dict[str, str]:
        """For the result's structured part."""
        return {"effect": self.effect} | ({"typed": self.typed} if self.typed else {})


@dataclass(frozen=True)
class Observer:
    """Watches a window after an input, to tell the agent what came of it."""

    backend: ComputerBackend
    apps: Apps
    window: Window
    before: View
    windows_before: list[Window]

    async def outcome(self, what: Input) -> InputOutcome:
        if isinstance(what, Type):
            return await self._of_typing(what)
        effect, _ = await self._watch(scroll=what if isinstance(what, Scroll) else None)
        if effect.kind != "none":
            caution = " The click may have done no more." if self._was_beside_menu(what) else ""
            text = f"Sent: {describe(what)}. {effect.text}{caution} Capture to check the result."
            return InputOutcome(text, effect.kind)
        if isinstance(what, Scroll):
            text = f"Nothing moved on: {describe(what)}. It is at its end, or does not scroll here."
            return InputOutcome(text, effect.kind, failed=True, was_lost=True)
        if isinstance(what, Click) and what.only_moves_focus:
            return InputOutcome(
                f"Sent: {describe(what)}. The focus cannot be read back.", "unknown"
            )
        return InputOutcome(_no_effect(what), effect.kind)

    async def _of_typing(self, what: Type) -> InputOutcome:
        def is_confirmed(view: View) -> bool:
            return read_back(what, self.window, self.before, view).outcome == "confirmed"

        effect, after = await self._watch(until=is_confirmed)
        if what.into and after is None:  # The text has opened a window, such as a list of matches.
            with suppress(ActionError):
                after = await self.backend.read(self.window)
        typed = read_back(what, self.window, self.before, after) if after else UNKNOWN
        was_lost = effect.kind == "none" and typed.field is not None
        if typed.field and await self.backend.is_read_only(self.window, typed.field):
            was_lost = what.into is not None and typed.field.value == what.into.value
            typed = typed.as_display()
        text = typed.text
        if typed.outcome == "unknown":
            text = _no_effect(what) if effect.kind == "none" else f"{text} {effect.text}"
        return InputOutcome(text, effect.kind, typed.outcome == "wrong", typed.outcome, was_lost)

    async def _watch(
        self, *, scroll: Scroll | None = None, until: Callable[[View], bool] | None = None
    ) -> tuple[Effect, View | None]:
        """Watch until `until` holds of the window, or with none, until its elements change.

        A reading can take seconds, so one is made only when a new picture has come to rest.
        """
        deadline = anyio.current_time() + EFFECT_TIMEOUT_S
        view, last_read = None, self.before.png
        picture: bytes | None = None
        while True:
            await anyio.sleep(_PAUSE_S)
            late = anyio.current_time() >= deadline
            # First, since a window that has opened a dialog may not answer until that is closed.
            if change := await self._change_of_windows():
                return change, view
            try:
                previous, picture = picture, await self.backend.picture(self.window)
                if not late and (picture != previous or picture == last_read):
                    continue
                view, last_read = await self.backend.read(self.window), picture
            except ActionError:
                return await self._change_of_windows() or UNREADABLE, view
            effect = await anyio.to_thread.run_sync(effect_of, self.before, view, scroll)
            if late or (until(view) if until else effect.kind == "changed"):
                return await self._change_of_windows() or effect, view

    async def _change_of_windows(self) -> Effect | None:
        """Report a new window, or a closed one of this app. The user may be closing others."""
        now = {window.id: window for window in await self.apps.windows()}
        was = {window.id: window for window in self.windows_before}
        if opened := [window for key, window in now.items() if key not in was]:
            return Effect("changed", f"A window opened: {quoted(opened[0].title)}.")
        for key, window in was.items():
            if key not in now and window.pid == self.window.pid:
                return Effect("changed", f"A window closed: {quoted(window.title)}.")
        return None

    def _was_beside_menu(self, what: Input) -> bool:
        point = point_of(what.at) if isinstance(what, Click) else None
        menus = self.before.popups
        return bool(point and menus and not any(menu.holds(point) for menu in menus))


def _no_effect(what: Input) -> str:
    return (
        f"No effect was seen of: {describe(what)}. Nothing in the window changed. Unless its "
        "effect is invisible or slow, it did not work. Capture before you try it again."
    )
