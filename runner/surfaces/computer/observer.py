"""Watching a window after an input, to tell the agent what came of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import anyio

from runner.surfaces.computer.apps import Apps
from runner.surfaces.computer.backend import (
    ActionError,
    Click,
    ComputerBackend,
    Input,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.effects import UNREADABLE, Effect, effect_of
from runner.surfaces.computer.inputs import describe, point_of
from runner.surfaces.computer.marks import quoted
from runner.surfaces.computer.readback import UNKNOWN, read_back

PATIENCE_S = 1.5
"""How long an app has to show an effect."""
_PAUSE_S = 0.1


@dataclass(frozen=True)
class InputOutcome:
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
        give_up = anyio.current_time() + PATIENCE_S
        view, last_read = None, self.before.png
        picture: bytes | None = None
        while True:
            await anyio.sleep(_PAUSE_S)
            late = anyio.current_time() >= give_up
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
        """Another app's windows do not count, unless they are new: the user may be at work."""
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
