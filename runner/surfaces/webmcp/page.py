"""A browser tab as a surface, whose tools are called through the DevTools domain `WebMCP`.

Playwright's own wrapper loses the message of a tool that throws, and the result of one that
navigates.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import anyio
from playwright.async_api import BrowserContext, CDPSession, Dialog, Error, Frame, Page

from runner.errors import FailureKind, TrialError
from runner.surfaces.addresses import without_secrets
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.content import as_text, result_of
from runner.surfaces.validation import argument_error
from runner.surfaces.webmcp.chromium import cause_of
from runner.text import one_line
from runner.trace import Note

Json = dict[str, Any]

_SUBMIT = """function () {
  const button = this.querySelector("button:default, [type=submit]:default");
  const invalid = this.noValidate ? [] : [...this.querySelectorAll(":invalid:not(fieldset)")];
  if (!invalid.length) HTMLFormElement.prototype.requestSubmit.call(this, button);
  return invalid.map((field) => `${field.name}: ${field.validationMessage}`).join(" ");
}"""
_FRAME_TIMEOUT_S = 5
_TOOL_NAMES = "async () => (await document.modelContext.getTools()).map((tool) => tool.name)"
CALL_S = 60
OPEN_S = 120
LOAD_S = 30
FIRST_TOOL_S = 10
"""How long the start page has to register a tool."""
LATE_TOOL_S = 3
"""The same for a page that a call leads to, and for a tool that is called but not there."""
QUIET_S = 0.2
NEW_PAGE_QUIET_S = 1
"""How long the tools must stay as they are, after a call and on a new page, to count as settled."""
PENDING_S = 1
PENDING = "pending form submission"
"""What Chrome's own runner returns, and after how long, for a form that it leaves unsent."""
_POLL_S = 0.02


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


class WebPage(Surface):
    """Offers a tab's tools, and waits for the page to settle after each call."""

    guidance = (
        "Your tools are those that a web page offers. They can change after any call, for "
        "example when it leads to another page."
    )

    def __init__(self, page: Page, tools: PageTools, *, submits_forms: bool) -> None:
        self._page = page
        self._tools = tools
        self._submits_forms = submits_forms
        self._notes: list[Note] = []
        self._crashed = False
        self._is_new_document = False
        page.on("crash", self._on_crash)
        page.on("dialog", self._on_dialog)
        page.on("domcontentloaded", self._on_document)
        page.on("pageerror", lambda error: self._note(f"A script failed: {cause_of(error)}."))

    @property
    def url(self) -> str:
        return self._page.url

    async def visit(self, url: str) -> None:
        shown = without_secrets(url)
        try:
            response = await self._page.goto(
                url, wait_until="domcontentloaded", timeout=OPEN_S * 1000
            )
        except Error as error:
            message = f"{shown} cannot be opened: {cause_of(error).partition(' at ')[0]}."
            fix = "Start the site, or pass --base-url."
            raise TrialError(FailureKind.SURFACE_FAILED, message, fix=fix) from error
        await self._settle()
        # Some hosts serve every page of a single-page app under a 404.
        if response and not response.ok and not self._tools.by_name():
            message = f"{shown} answered {response.status}."
            raise TrialError(FailureKind.SURFACE_FAILED, message, fix="Check the start page.")

    async def require_tools(self) -> None:
        if await self._until(self._tools.by_name, FIRST_TOOL_S - LATE_TOOL_S):
            await self._settle()
            return await self._note_hidden_tools()
        messages = [f"{without_secrets(self.url)} offers no WebMCP tools."]
        fix = "Register one with document.modelContext.registerTool, or give a <form> a toolname."
        if frames := await cross_site_frames(self._page):
            addresses = ", ".join(dict.fromkeys(without_secrets(frame.url) for frame in frames))
            messages.append(
                f"Tools in a cross-site iframe are not offered, and it has {addresses}."
            )
            fix = "If the tools are there, make the iframe's own address the start page."
        if not await self._page.evaluate("isSecureContext"):
            fix = "WebMCP needs a secure context: serve the page over https, or on localhost."
        messages += [note.message for note in self._notes[:1]]
        raise TrialError(FailureKind.NO_TOOLS, " ".join(messages), fix=fix)

    async def tools(self) -> Sequence[Tool]:
        self._require_alive()
        return [known.tool for _, known in sorted(self._tools.by_name().items())]

    async def call(self, name: str, arguments: dict[str, Any]) -> Result:
        before = self.url
        result = await self._call(name, arguments)
        await self._settle()
        if self.url != before:
            result = replace(result, remark=f"[The page is now {self.url}]")
            await self._note_hidden_tools()
        notes, self._notes = tuple(self._notes), []
        return replace(result, notes=notes)

    async def screenshot(self) -> bytes:
        return await self._page.screenshot(caret="initial")

    def fork(self) -> AbstractAsyncContextManager[Surface]:
        """Open another tab at the same URL, with the same cookies and local storage."""
        return open_page(self._page.context, self.url, submits_forms=self._submits_forms)

    async def _call(self, name: str, arguments: dict[str, Any]) -> Result:
        await self._until(lambda: name in self._tools.by_name(), LATE_TOOL_S)
        if (known := self._tools.by_name().get(name)) is None:
            offered = ", ".join(sorted(self._tools.by_name())) or "none"
            return Result.undelivered(f"This page has no tool called {name}. It has: {offered}.")
        # Chromium hands a script's tool whatever it is given.
        if fault := argument_error(known.tool, arguments):
            return Result.undelivered(fault)
        try:
            return await self._invoke(known, arguments)
        except Error as error:
            await self._until(lambda: False, QUIET_S)  # For news of a crash to arrive.
            return Result.undelivered(f"{name} could not be called: {cause_of(error)}.")

    async def _invoke(self, known: PageTool, arguments: dict[str, Any]) -> Result:
        tools = self._tools
        invocation = await tools.invoke(known, arguments)
        wait_s = QUIET_S if self._submits_forms else PENDING_S
        if known.unsent_form and not await self._until(lambda: tools.response(invocation), wait_s):
            if not self._submits_forms:
                return Result(PENDING)
            if invalid := await tools.submit(known.unsent_form):
                await tools.cancel(invocation)
                return Result.undelivered(f"The form cannot be submitted. {invalid}")
            self._note(
                f"The form {known.tool.name} has no toolautosubmit, so evalrun submitted it."
            )
        await self._until(lambda: tools.response(invocation), CALL_S)
        if response := tools.response(invocation):
            return _result(response)
        await tools.cancel(invocation)
        return Result.error(f"{known.tool.name} did not answer within {CALL_S:g} s.")

    async def _note_hidden_tools(self) -> None:
        for frame in await cross_site_frames(self._page):
            if hidden := sorted(await tool_names(frame) - self._tools.by_name().keys()):
                self._note(
                    f"Tools in the cross-site iframe {without_secrets(frame.url)} are not offered: "
                    f"{', '.join(hidden)}."
                )

    async def _settle(self) -> None:
        """Wait until any navigation has finished and the tool list has stopped changing."""
        tools, since = self._tools, anyio.current_time()

        def is_quiet(seconds: float = QUIET_S) -> bool:
            return anyio.current_time() - max(since, tools.changed_at) >= seconds

        await self._until(is_quiet, LATE_TOOL_S)
        if not await self._until(lambda: not tools.loading, LOAD_S):
            tools.loading.clear()
        if self._is_new_document:
            self._is_new_document = False
            with anyio.move_on_after(LATE_TOOL_S), suppress(Error):
                await self._page.wait_for_load_state("networkidle")
            await self._until(tools.by_name, LATE_TOOL_S)
            await self._until(lambda: is_quiet(NEW_PAGE_QUIET_S), LATE_TOOL_S)

    async def _until(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = anyio.current_time() + seconds
        while True:
            self._require_alive()
            if (holds := bool(condition())) or anyio.current_time() >= deadline:
                return holds
            await anyio.sleep(_POLL_S)

    def _require_alive(self) -> None:
        if self._crashed or self._page.is_closed():
            message = f"The page {'crashed' if self._crashed else 'was closed'} during the trial."
            raise TrialError(FailureKind.SURFACE_FAILED, message)

    def _note(self, message: str) -> None:
        if len(self._notes) < 5:
            self._notes.append(Note(source="page", message=message))

    def _on_crash(self, _: Page) -> None:
        self._crashed = True

    def _on_document(self, _: Page) -> None:
        self._is_new_document = True

    async def _on_dialog(self, dialog: Dialog) -> None:
        """Accept the dialog: the user asked for the task, so is assumed to agree."""
        self._note(f"evalrun accepted the page's {dialog.type}: {one_line(dialog.message)}")
        with suppress(Error):
            await dialog.accept(dialog.default_value)


def _result(response: dict[str, Any]) -> Result:
    if response["status"] != "Completed":
        thrown = response.get("exception") or {}
        message = thrown.get("description") or thrown.get("value") or response.get("errorText")
        return Result.error(str(message or response["status"]).partition("\n    at ")[0])
    output: Any = response.get("output")
    match output:
        case {"content": [{"type": str()}, *_] | []}:
            return result_of(output)
        case dict() | list():
            failed = isinstance(output, dict) and output.get("isError") is True
            return Result(as_text(output), is_error=failed, structured=output)
    return Result("Done." if output in (None, "undefined") else as_text(output))


@asynccontextmanager
async def open_page(
    context: BrowserContext, url: str, *, submits_forms: bool
) -> AsyncIterator[WebPage]:
    """Open a tab, which is closed with its context.

    With `submits_forms`, a form that has no `toolautosubmit` is submitted in the user's place.
    """
    try:
        page = await context.new_page()
        tools = PageTools(await context.new_cdp_session(page))
        await tools.start()
    except Error as error:
        message = f"Chromium could not open a tab: {cause_of(error)}."
        raise TrialError(FailureKind.SURFACE_FAILED, message) from error
    surface = WebPage(page, tools, submits_forms=submits_forms)
    await surface.visit(url)
    yield surface
