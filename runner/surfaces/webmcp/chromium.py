"""One Chromium for a run, and a fresh context in it for each trial."""

import os
import re
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import anyio
from playwright.async_api import Browser, BrowserContext, BrowserType, Error, async_playwright

from runner.errors import UnavailableError
from runner.sandbox.scratch import scratch_folder
from runner.surfaces.webmcp.finding import INSTALL_FIX
from runner.text import one_line

_CLOSE_S = 10
_LOOPBACK_ONLY = (
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--no-proxy-server",
)
_PASSED_ON = re.compile(
    r"PATH|HOME|USER|TMPDIR|TZ|LANG|LANGUAGE|LC_\w+|(WAYLAND_)?DISPLAY|XAUTHORITY|XDG_\w+"
    r"|DBUS_\w+|FONTCONFIG_\w+|LD_LIBRARY_PATH|(?i:\w+_proxy)"
)


def cause_of(error: Error) -> str:
    """Return the error's message without Playwright's method name and call log."""
    return one_line(re.sub(r"^\w+\.\w+: ", "", error.message).partition("\n")[0], 300).rstrip(".")


@dataclass
class Chromium:
    launcher: BrowserType
    path: Path
    headed: bool
    loopback_only: bool
    warn: Callable[[str], None]
    state: str
    """A folder for what Chromium writes outside its profile, which would go to the user's home."""
    _browser: Browser | None = None
    _launching: anyio.Lock = field(default_factory=anyio.Lock)

    async def running(self) -> Browser:
        """Return the browser, relaunching it after a crash so that later trials can run."""
        async with self._launching:
            if self._browser is None or not self._browser.is_connected():
                self._browser = await self._launch(sandboxed=os.geteuid() != 0)
            return self._browser

    @asynccontextmanager
    async def context(self) -> AsyncIterator[BrowserContext]:
        browser = await self.running()
        context = await browser.new_context(
            viewport={"width": 1280, "height": 800}, accept_downloads=False
        )
        try:
            await context.add_init_script(path=Path(__file__).with_name("shim.js"))
            yield context
        finally:
            with anyio.move_on_after(_CLOSE_S, shield=True), suppress(Error):
                await context.close()

    async def require_webmcp(self) -> None:
        async with self.context() as context:
            # The API exists only in a secure context. This page never leaves the browser.
            await context.route("**", lambda route: route.fulfill(content_type="text/html"))
            page = await context.new_page()
            await page.goto("http://localhost/")
            if not await page.evaluate("'modelContext' in document"):
                version = (await self.running()).version
                message = f"{self.path} is version {version}, which has no document.modelContext."
                raise UnavailableError(message, fix=INSTALL_FIX)

    async def close(self) -> None:
        with anyio.move_on_after(_CLOSE_S, shield=True), suppress(Error):
            if self._browser:
                await self._browser.close()

    async def _launch(self, *, sandboxed: bool) -> Browser:
        env = {name: text for name, text in os.environ.items() if _PASSED_ON.fullmatch(name)}
        try:
            return await self.launcher.launch(
                executable_path=self.path,
                headless=not self.headed,
                # --enable-features would replace the list that Playwright passes.
                args=["--enable-blink-features=WebMCP", *_LOOPBACK_ONLY * self.loopback_only],
                env={**env, "XDG_CONFIG_HOME": self.state, "XDG_CACHE_HOME": self.state},
                chromium_sandbox=sandboxed,
                handle_sigint=False,
            )
        except Error as error:
            if sandboxed and re.search("sandboxing failed|usable sandbox|namespace", error.message):
                self.warn("Chromium cannot use its sandbox on this machine, and runs without it.")
                return await self._launch(sandboxed=False)
            fix = "--headed needs a display." if self.headed else INSTALL_FIX
            raise UnavailableError(
                f"{self.path} did not start: {cause_of(error)}.", fix=fix
            ) from error


@asynccontextmanager
async def open_chromium(
    path: Path, warn: Callable[[str], None], *, headed: bool = False, loopback_only: bool = False
) -> AsyncIterator[Chromium]:
    async with AsyncExitStack() as stack:
        state = stack.enter_context(scratch_folder())
        playwright = await stack.enter_async_context(async_playwright())
        chromium = Chromium(playwright.chromium, path, headed, loopback_only, warn, str(state))
        try:
            try:
                await chromium.require_webmcp()
            except Error as error:
                message = f"{path} cannot open a page: {cause_of(error)}."
                raise UnavailableError(message, fix=INSTALL_FIX) from error
            yield chromium
        finally:
            await chromium.close()
