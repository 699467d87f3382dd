"""The windows that the agent may see and act on."""

from collections.abc import Sequence

from runner.surfaces.computer.backend import ActionError, ActionRefused, ComputerBackend, Window
from runner.surfaces.computer.marks import quoted


class Apps:
    def __init__(self, backend: ComputerBackend, allowed: Sequence[str] = ()) -> None:
        self._backend = backend
        self._allowed = allowed

    async def windows(self) -> list[Window]:
        """By the app's whole name, never by a title, which any page or document can set."""
        names = {name.casefold() for name in self._allowed}
        windows = await self._backend.windows()
        return [window for window in windows if not names or window.app.casefold() in names]

    async def listing(self) -> str:
        lines = [f"{window.app}: {quoted(window.title)}" for window in await self.windows()]
        only = [f"You may use only: {', '.join(self._allowed)}."] if self._allowed else []
        return "\n".join([*(lines or ["No window is open."]), *only])

    async def choose(self, name: str, current: Window | None) -> Window:
        """With no name, the front window of the current app, which may be a new dialog."""
        windows = await self.windows()
        if name:
            return await self._named(name, windows)
        if current:
            windows = [window for window in windows if window.pid == current.pid]
            if not windows:
                raise ActionError(f"{current.app} has closed. Name another app, from list_apps.")
        if not windows:
            raise ActionError(await self.listing())
        return windows[0]

    async def still_open(self, window: Window) -> Window:
        for now in await self.windows():
            if (now.id, now.pid) == (window.id, window.pid):
                return now
        raise ActionError(f"The window {quoted(window.title)} has closed. Capture again.")

    async def _named(self, name: str, windows: list[Window]) -> Window:
        wanted = name.casefold()
        whole = [each for each in windows if wanted in (each.app.casefold(), each.title.casefold())]
        part = [each for each in windows if wanted in f"{each.app}: {each.title}".casefold()]
        if whole or part:
            return (whole or part)[0]
        if self._allowed and wanted not in map(str.casefold, self._allowed):
            allowed = ", ".join(self._allowed)
            raise ActionRefused(
                f"Refused: {quoted(name)} is not among the apps allowed: {allowed}."
            )
        raise ActionError(f"No window of {quoted(name)} is open.\n{await self.listing()}")
