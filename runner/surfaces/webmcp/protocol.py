"""X."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import anyio
from playwright.async_api import CDPSession, Error, Frame, Page

from runner.surfaces.base import Tool

Json = dict[str, Any]

_SUBMIT = """function () {
  const button = this.querySelector("button:default, [type=submit]:default");
  const invalid = this.noValidate ? [] : [...this.querySelectorAll(":invalid:not(fieldset)")];
  if (!invalid.length) HTMLFormElement.prototype.requestSubmit.call(this, button);
  return invalid.map((field) => `${field.name}: ${field.validationMessage}`).join(" ");
}"""
_FRAME_TIMEOUT_S = 5
_TOOL_NAMES = "async () => (await document.modelContext.getTools()).map((tool) => tool.name)"


@dataclass(frozen=True)
class PageTool:
    tool: Tool
    frame: str
    address: Json
    """How `invokeTool` names it."""
    unsent_form: int | None
    """The node of a form that the call fills in, but leaves for the user to submit."""


class PageTools:
    """Tracks a page's tools from DevTools events, and invokes them."""

    def __init__(self, session: CDPSession) -> None:
        self._session = session
        self._known: dict[tuple[str, str], PageTool] = {}
        self._responses: dict[str, Json] = {}
        self.changed_at = anyio.current_time()
        self.loading: set[str] = set()
        """The frames that are on their way to another document."""

    async def start(self) -> None:
        """Subscribe to events. Call this before navigating, or iframes' tools are missed."""
        handlers: dict[str, Callable[[Json], None]] = {
            "WebMCP.toolsAdded": self._add,
            "WebMCP.toolsRemoved": self._remove,
            "WebMCP.toolResponded": self._responded,
            "Page.frameStartedLoading": lambda event: self.loading.add(event["frameId"]),
            "Page.frameStoppedLoading": lambda event: self.loading.discard(event["frameId"]),
            "Page.frameNavigated": self._navigated,
            "Page.frameDetached": self._detached,
        }
        for name, handler in handlers.items():
            self._session.on(name, handler)
        await self._session.send("Page.enable")
        await self._session.send("WebMCP.enable")

    def by_name(self) -> dict[str, PageTool]:
        """Return the tools by name. If two frames use one name, the first to register wins."""
        return {known.tool.name: known for known in reversed(self._known.values())}

    async def invoke(self, tool: PageTool, arguments: Json) -> str:
        sent = await self._session.send("WebMCP.invokeTool", {**tool.address, "input": arguments})
        return str(sent["invocationId"])

    def response(self, invocation: str) -> Json | None:
        return self._responses.get(invocation)

    async def cancel(self, invocation: str) -> None:
        await self._session.send("WebMCP.cancelInvocation", {"invocationId": invocation})

    async def submit(self, form: int) -> str:
        """Submit a form, or return its validation errors if it has any."""
        node = await self._session.send("DOM.resolveNode", {"backendNodeId": form})
        call = {"objectId": node["object"]["objectId"], "functionDeclaration": _SUBMIT}
        done = await self._session.send("Runtime.callFunctionOn", call | {"userGesture": True})
        return str(done["result"].get("value", ""))

    def _responded(self, event: Json) -> None:
        # A tool that navigates answers twice. The second is about the new page.
        self._responses.setdefault(event["invocationId"], event)

    def _add(self, event: Json) -> None:
        for sent in event["tools"]:
            name, frame, schema = sent["name"], sent["frameId"], sent.get("inputSchema")
            tool = Tool(name, sent["description"], schema if isinstance(schema, dict) else {})
            address = {"frameId": frame, "toolName": name}
            address |= {"toolId": sent["toolId"]} if "toolId" in sent else {}
            submits = sent.get("annotations", {}).get("autosubmit")
            form = None if submits else sent.get("backendNodeId")
            self._known[frame, name] = PageTool(tool, frame, address, form)
        self.changed_at = anyio.current_time()

    def _remove(self, event: Json) -> None:
        for sent in event["tools"]:
            self._known.pop((sent["frameId"], sent["name"]), None)
        self.changed_at = anyio.current_time()

    def _navigated(self, event: Json) -> None:
        # Chromium drops the old document's tools without a word.
        if "parentId" not in event["frame"]:
            self._known.clear()
        self._forget(event["frame"]["id"])

    def _detached(self, event: Json) -> None:
        self.loading.discard(event["frameId"])
        self._forget(event["frameId"])

    def _forget(self, frame: str) -> None:
        self._known = {key: known for key, known in self._known.items() if known.frame != frame}
        self.changed_at = anyio.current_time()


async def cross_site_frames(page: Page) -> list[Frame]:
    """List iframes that run in another process, whose tools the page's session cannot see."""
    found = []
    for frame in page.frames:
        if frame.parent_frame and frame.url.startswith("http"):
            # Playwright gives a session only to a frame that has a process of its own.
            with suppress(Error):
                await (await page.context.new_cdp_session(frame)).detach()
                found.append(frame)
    return found


async def tool_names(frame: Frame) -> set[str]:
    """Return a frame's tool names: none if it may not use WebMCP, has gone or times out."""
    with anyio.move_on_after(_FRAME_TIMEOUT_S), suppress(Error):
        return set(await frame.evaluate(_TOOL_NAMES))
    return set()
