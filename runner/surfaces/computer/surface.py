"""One agent's use of a desktop. Every action passes the guards and approvals here."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import anyio

from runner.access.model import Image
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.computer.approvals import Approvals
from runner.surfaces.computer.apps import Apps
from runner.surfaces.computer.backend import (
    ActionError,
    Backend,
    Click,
    Input,
    NeedsForeground,
    Raise,
    Refusal,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.guards import Guard
from runner.surfaces.computer.inputs import Aim, describe, input_for
from runner.surfaces.computer.marks import draw_marks, index, quoted
from runner.surfaces.computer.numbering import Numbering
from runner.surfaces.computer.readback import UNKNOWN, Readback, read_back
from runner.surfaces.computer.tool import TOOL, Call, guidance, parse_call
from runner.trace import Note

_SYSTEM = "macOS" if sys.platform == "darwin" else "Linux"


class Computer(Surface):
    def __init__(
        self,
        backend: Backend,
        approvals: Approvals,
        *,
        apps: Sequence[str] = (),
        foreground: bool = False,
        virtual: bool = False,
    ) -> None:
        """`apps`, if any, are the only ones allowed. `foreground` permits taking the focus, which
        on a `virtual` desktop disturbs nobody."""
        self.guidance = f"{guidance()}\n\nThis desktop runs {_SYSTEM}."
        self._apps = Apps(backend, apps)
        self._backend = backend
        self._approvals = approvals
        self._foreground = foreground
        self._virtual = virtual
        self._guard = Guard(confined=bool(apps))
        self._numbering = Numbering()
        self._window: Window | None = None
        self._captured_size: tuple[int, int] | None = None
        self._just_shown: bytes | None = None

    async def tools(self) -> Sequence[Tool]:
        return [TOOL]

    async def call(self, name: str, arguments: dict[str, Any]) -> Result:
        self._just_shown = None
        if name != TOOL.name:
            return Result.error(f"There is no tool {name}. Use {TOOL.name}.")
        try:
            return await self._dispatch(parse_call(arguments))
        except Refusal as refusal:
            return Result.refused(str(refusal))
        except ActionError as error:
            return Result.error(str(error))

    async def screenshot(self) -> bytes | None:
        """Of the agent's window alone, since the rest of the screen is the user's."""
        if self._just_shown or self._window is None:
            return self._just_shown
        try:
            return await self._backend.picture(self._window)
        except ActionError:
            return None  # The step closed the window.

    async def _dispatch(self, call: Call) -> Result:
        match call.action:
            case "capture":
                return await self._capture(call)
            case "wait":
                await anyio.sleep(call.seconds)
                return Result(f"Waited {call.seconds:g} s.")
            case "list_apps":
                return Result(await self._apps.listing())
            case "focus_app":
                return await self._focus(call)
            case _:
                return await self._act(call)

    async def _capture(self, call: Call) -> Result:
        window = await self._apps.choose(call.app, self._window)
        view = await self._backend.read(window)
        self._window, self._captured_size = window, view.size
        numbered = None if call.mode == "vision" else self._numbering.assign(window, view)
        text = index(window, view, numbered)
        if call.mode == "ax":
            return Result(text)
        if view.png is None:
            return Result(f"{text}\nNo screenshot could be taken.")
        png = view.png
        if numbered:
            png = await anyio.to_thread.run_sync(draw_marks, png, numbered)
        self._just_shown = png
        return Result(text, (Image("image/png", png),))

    async def _focus(self, call: Call) -> Result:
        window = await self._apps.choose(call.app, None)
        result = Result(f"Actions now go to {window.app}, window {quoted(window.title)}.")
        if call.foreground:
            await self._approve(call, window, Raise())
            result = replace(await self._send(call, window, Raise()), text=result.text)
        if self._window is None or window.id != self._window.id:
            self._window, self._captured_size = window, None
        return result

    async def _act(self, call: Call) -> Result:
        self._guard.check(call)
        if self._window is None:
            raise ActionError("No window is chosen yet. Capture one first.")
        window = await self._apps.still_open(self._window)
        if call.app and (await self._apps.choose(call.app, window)).pid != window.pid:
            raise ActionError(f"Actions go to {window.app}. Capture {quoted(call.app)} first.")
        what, view = await self._aim(call, window)
        if await self._approve(call, window, what):
            # The user took their time, and the window may have moved on meanwhile.
            what, view = await self._aim(call, window)
        result = await self._send(call, window, what)
        if self._backend.dry or not isinstance(what, Type):
            return result
        typed = await self._read_back(what, window, view)
        return replace(
            result,
            text=typed.text,
            is_error=typed.outcome == "wrong",
            structured=result.structured | {"typed": typed.outcome},
        )

    async def _aim(self, call: Call, window: Window) -> tuple[Input, View]:
        view = await self._backend.read(window)
        return input_for(call, Aim(window, view, self._numbering, self._captured_size)), view

    async def _approve(self, call: Call, window: Window, what: Input) -> bool:
        if call.foreground and not self._foreground:
            raise Refusal("Refused: foreground input is off. The user has not given --foreground.")
        return await self._approvals.require(window.app, call.action, describe(what))

    async def _send(self, call: Call, window: Window, what: Input) -> Result:
        why = "the agent asked for it" if call.foreground else None
        if self._virtual and self._foreground and isinstance(what, Click) and what.in_view:
            # After a click in the background, a GTK dialog has no elements until it is closed.
            why = why or "a virtual desktop is clicked with its own pointer"
        try:
            await self._backend.send(window, what, foreground=why is not None)
        except NeedsForeground as need:
            if not self._foreground:
                raise Refusal(
                    f"Refused: this {call.action} needs the user's pointer and focus, since "
                    f"{need}. The user has not given --foreground."
                ) from None
            why = str(need)
            await self._backend.send(window, what, foreground=True)
        self._guard.record(call)
        if self._backend.dry:
            recorded = {"delivery": "none", "recorded": describe(what)}
            return Result(f"Dry run. Recorded, not done: {describe(what)}.", structured=recorded)
        sent = f"Sent: {describe(what)}. Capture to see the effect."
        if why is None:
            return Result(sent, structured={"delivery": "background"})
        note = Note(source="computer", message=f"Foreground input for {call.action}: {why}.")
        delivery = {"delivery": "foreground", "because": why}
        return Result(sent, structured=delivery, notes=() if self._virtual else (note,))

    async def _read_back(self, what: Type, window: Window, before: View) -> Readback:
        typed = UNKNOWN
        # A busy app takes a moment to show the keys.
        for pause in (0, 0.2, 0.8):
            await anyio.sleep(pause)
            try:
                typed = read_back(what, window, before, await self._backend.read(window))
            except ActionError:
                break
            if typed.outcome == "confirmed":
                break
        return typed
