"""The desktop surface, where every action passes the guards and approvals."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import anyio

from runner.llm.model import Image
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.computer.approvals import Approvals
from runner.surfaces.computer.backend import (
    ActionError,
    ActionRefused,
    Click,
    ComputerBackend,
    Input,
    NeedsForeground,
    Press,
    Raise,
    Scroll,
    Type,
    View,
    Window,
)
from runner.surfaces.computer.guards import Guard
from runner.surfaces.computer.inputs import Aim, Apps, Numbering, describe, input_for
from runner.surfaces.computer.observer import Observer
from runner.surfaces.computer.rendering import draw_marks, index, quoted
from runner.surfaces.computer.tool import TOOL, ComputerCall, guidance, parse_call
from runner.trace import Note

_SYSTEM = "macOS" if sys.platform == "darwin" else "Linux"
FIRST_ELEMENT_S = 3
_ASKED = "the agent asked for it"
_MAY_NEED_FOREGROUND = "Some apps take this only in the foreground, which the user has not allowed."


class Computer(Surface):
    """Carries out one agent's `computer_use` calls on a backend."""

    def __init__(
        self,
        backend: ComputerBackend,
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
        self._owns_desktop = virtual and foreground
        self._guard = Guard(confined=bool(apps))
        self._numbering = Numbering()
        self._window: Window | None = None
        self._captured: View | None = None
        self._awaited: set[int] = set()
        self._just_shown: bytes | None = None

    async def tools(self) -> Sequence[Tool]:
        return [TOOL]

    async def call(self, name: str, arguments: dict[str, Any]) -> Result:
        self._just_shown = None
        if name != TOOL.name:
            return Result.error(f"There is no tool {name}. Use {TOOL.name}.")
        try:
            return await self._dispatch(parse_call(arguments))
        except ActionRefused as refusal:
            return Result.refused(str(refusal))
        except ActionError as error:
            return Result.error(str(error))

    async def screenshot(self) -> bytes | None:
        """Capture only the agent's window, since the rest of the screen is the user's."""
        if self._just_shown or self._window is None:
            return self._just_shown
        try:
            return await self._backend.picture(self._window)
        except ActionError:
            return None  # The step closed the window.

    async def _dispatch(self, call: ComputerCall) -> Result:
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

    async def _capture(self, call: ComputerCall) -> Result:
        window = await self._apps.choose(call.app, self._window)
        view = await self._read_when_ready(window)
        self._window, self._captured = window, view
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

    async def _read_when_ready(self, window: Window) -> View:
        """Read the window, waiting briefly for a new one to report its elements."""
        deadline = anyio.current_time() + (0 if window.id in self._awaited else FIRST_ELEMENT_S)
        self._awaited.add(window.id)
        while not (view := await self._backend.read(window)).elements:
            if anyio.current_time() >= deadline:
                break
            await anyio.sleep(0.2)
        return view

    async def _focus(self, call: ComputerCall) -> Result:
        window = await self._apps.choose(call.app, None)
        result = Result(f"Actions now go to {window.app}, window {quoted(window.title)}.")
        if call.foreground:
            await self._approve(call, window, Raise())
            why = await self._send(call, window, Raise(), _ASKED)
            result = self._result(call, Raise(), why, result.text)
        if self._window is None or window.id != self._window.id:
            self._window, self._captured = window, None
        return result

    async def _act(self, call: ComputerCall) -> Result:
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
        observer = Observer(self._backend, self._apps, window, view, await self._apps.windows())
        why = await self._send(call, window, what, self._reason_for_foreground(call, what))
        self._guard.record(call)
        if self._backend.dry:
            return self._result(call, what, why, f"Dry run. Recorded, not done: {describe(what)}.")
        outcome = await observer.outcome(what)
        if why is None and outcome.was_lost:
            if self._foreground:
                what, _ = await self._aim(call, window)
                why = await self._send(call, window, what, "it had no effect in the background")
                outcome = await observer.outcome(what)
            else:
                outcome = replace(outcome, text=f"{outcome.text} {_MAY_NEED_FOREGROUND}")
        result = self._result(call, what, why, outcome.text)
        return replace(result, is_error=outcome.failed, structured=result.structured | outcome.seen)

    async def _aim(self, call: ComputerCall, window: Window) -> tuple[Input, View]:
        view = await self._backend.read(window)
        what = input_for(call, Aim(window, view, self._numbering, self._captured))
        if isinstance(what, Type) and self._owns_desktop:
            what = replace(what, takes_focus=True)
        return what, view

    async def _approve(self, call: ComputerCall, window: Window, what: Input) -> bool:
        if call.foreground and not self._foreground:
            raise ActionRefused(
                "Refused: foreground input is off. The user has not given --foreground."
            )
        return await self._approvals.require(window.app, call.action, describe(what))

    def _reason_for_foreground(self, call: ComputerCall, what: Input) -> str | None:
        if call.foreground:
            return _ASKED
        # After a click in the background, a GTK dialog has no elements until it is closed.
        points = isinstance(what, Scroll) or (isinstance(what, Click) and what.in_view)
        if self._owns_desktop and points:
            return "a virtual desktop is clicked with its own pointer"
        # Qt takes some keys in the background, and ignores others.
        if self._owns_desktop and isinstance(what, Press):
            return "a virtual desktop takes keys from its own keyboard"
        return None

    async def _send(
        self, call: ComputerCall, window: Window, what: Input, why: str | None
    ) -> str | None:
        """Send in the background unless `why` gives a reason. Returns the reason, if one arose."""
        try:
            await self._backend.send(window, what, foreground=why is not None)
        except NeedsForeground as need:
            if not self._foreground:
                raise ActionRefused(
                    f"Refused: this {call.action} needs the user's pointer and focus, since "
                    f"{need}. The user has not given --foreground."
                ) from None
            why = str(need)
            await self._backend.send(window, what, foreground=True)
        return why

    def _result(self, call: ComputerCall, what: Input, why: str | None, text: str) -> Result:
        if self._backend.dry:
            return Result(text, structured={"delivery": "none", "recorded": describe(what)})
        if why is None:
            return Result(text, structured={"delivery": "background"})
        note = Note(source="computer", message=f"Foreground input for {call.action}: {why}.")
        delivery = {"delivery": "foreground", "because": why}
        return Result(text, structured=delivery, notes=() if self._virtual else (note,))
