"""Chooses and opens a backend. This module can be imported without the `computer` extra."""

import io
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from runner.errors import UnavailableError, UsageError
from runner.extras import install_fix
from runner.surfaces.computer.backend import Box, ComputerBackend, Element, Input, View, Window
from runner.surfaces.computer.cua import CuaBackend
from runner.surfaces.computer.driver import find_driver, start_driver

BackendName = Literal["cua", "noop"]
_SIZE = (640, 400)
_ELEMENTS = (
    Element("field", "text", "Field", box=Box(40, 40, 400, 32), editable=True),
    Element("button", "push button", "OK", box=Box(40, 100, 80, 32)),
)


def driver_for(backend: BackendName, chosen: Path | None) -> Path | None:
    """Return the driver's path, or None for the noop backend."""
    if backend == "noop" and chosen:
        raise UsageError("The noop backend starts no driver.", fix="Drop --driver.")
    if find_spec("PIL") is None:
        raise UnavailableError("Computer use is not installed.", fix=install_fix("computer"))
    return find_driver(chosen) if backend == "cua" else None


@asynccontextmanager
async def open_backend(
    driver: Path | None, env: Mapping[str, str], apps: Sequence[str]
) -> AsyncIterator[ComputerBackend]:
    if driver is None:
        yield NoopBackend(apps)
        return
    async with start_driver(driver, env) as started:
        if sys.platform != "linux":
            yield CuaBackend(started)
            return
        from runner.surfaces.computer.atspi import open_bus
        from runner.surfaces.computer.cua_linux import LinuxBackend

        async with open_bus(env) as bus:
            yield LinuxBackend(started, bus)


async def driver_version(driver: Path) -> str:
    """Start the driver without a desktop to get its version. This also checks its tools."""
    async with start_driver(driver, {}) as started:
        return started.version


class NoopBackend:
    """A backend for dry runs: it shows a made-up window, and only records input."""

    dry = True

    def __init__(self, apps: Sequence[str] = ()) -> None:
        self._apps = apps or ("Noop",)
        self.sent: list[Input] = []

    async def windows(self) -> list[Window]:
        return [Window(number, number, app, "Dry run") for number, app in enumerate(self._apps, 1)]

    async def read(self, window: Window) -> View:
        remark = "This is a dry run: the window is made up, and actions are only recorded."
        return View(await self.picture(window), _SIZE, _ELEMENTS, remarks=(remark,))

    async def picture(self, window: Window) -> bytes:
        from PIL import Image

        Image.new("RGB", _SIZE, "white").save(png := io.BytesIO(), "PNG")
        return png.getvalue()

    async def is_read_only(self, window: Window, field: Element) -> bool:
        return False

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        self.sent.append(what)
