"""A browser tab as a surface."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import anyio
from playwright.async_api import BrowserContext, Dialog, Error, Page

from runner.errors import FailureKind, TrialError
from runner.surfaces.addresses import without_secrets
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.content import as_text, result_of
from runner.surfaces.validation import argument_error
from runner.surfaces.webmcp.chromium import cause_of
from runner.surfaces.webmcp.protocol import PageTool, PageTools, cross_site_frames, tool_names
from runner.text import one_line
from runner.trace import Note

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


class WebPage(Surface):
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
