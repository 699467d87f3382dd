"""Cross-site iframes. They run in another process, whose tools the page's session does not see."""

from contextlib import suppress

import anyio
from playwright.async_api import Error, Frame, Page

_ANSWER_S = 5
_TOOL_NAMES = "async () => (await document.modelContext.getTools()).map((tool) => tool.name)"


async def cross_site_frames(page: Page) -> list[Frame]:
    found = []
    for frame in page.frames:
        if frame.parent_frame and frame.url.startswith("http"):
            # Playwright gives a session only to a frame that has a process of its own.
            with suppress(Error):
                await (await page.context.new_cdp_session(frame)).detach()
                found.append(frame)
    return found


async def tool_names(frame: Frame) -> set[str]:
    """Empty where the frame may not use WebMCP, has gone or does not answer."""
    with anyio.move_on_after(_ANSWER_S), suppress(Error):
        return set(await frame.evaluate(_TOOL_NAMES))
    return set()
