"""A backend for dry runs: it shows a made-up window, and only records what it is sent."""

import io
from collections.abc import Sequence

from PIL import Image

from runner.surfaces.computer.backend import Box, Element, Input, View, Window

_SIZE = (640, 400)
_ELEMENTS = (
    Element("field", "text", "Field", box=Box(40, 40, 400, 32), editable=True),
    Element("button", "push button", "OK", box=Box(40, 100, 80, 32)),
)


class NoopBackend:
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
        png = io.BytesIO()
        Image.new("RGB", _SIZE, "white").save(png, "PNG")
        return png.getvalue()

    async def is_read_only(self, window: Window, field: Element) -> bool:
        return False

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        self.sent.append(what)
