"""The host behind `evalrun browser`, and the loopback server for a site that is a folder."""

import os
import socketserver
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, asynccontextmanager, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

from runner.auth.endpoint import is_http_url
from runner.errors import UsageError
from runner.hosts.base import Host, RunContext
from runner.hosts.tool_loop.host import open_loop_host
from runner.hosts.tool_loop.options import LOOP_FEATURES, LoopOptions, Surfaces
from runner.suite.checks import CallSequence
from runner.suite.model import Case, Kind, Suite
from runner.suite.read.node import Format
from runner.surfaces.addresses import secrets_in, without_secrets
from runner.surfaces.base import Surface
from runner.surfaces.webmcp.finding import find_chromium, require_playwright
from runner.trial import Trial


class BrowserOptions(LoopOptions):
    name = "browser"
    kinds = frozenset({Kind.BROWSER})
    supports = LOOP_FEATURES | {"start_page"}

    base_url: str | None = None
    """A URL or a folder that overrides the suite's site."""
    chromium: Path | None = None
    headed: bool = False
    loopback_only: bool = False
    submit_forms: bool | None = True
    """Whether to submit forms without `toolautosubmit`. None: yes, except in Chrome's format."""


def open_host(options: BrowserOptions, context: RunContext) -> AbstractContextManager[Host]:
    return open_loop_host(options, context, _open_surfaces(options, context))


@asynccontextmanager
async def _open_surfaces(options: BrowserOptions, context: RunContext) -> AsyncIterator[Surfaces]:
    with _site(options, context.suite) as site:
        pages = {case.id: start_url(case, context.suite, site) for case in context.suite.cases}
        context.redactor.add(*secrets_in(site or ""))
        require_playwright()
        path = find_chromium(options.chromium)

        from runner.surfaces.webmcp.chromium import open_chromium
        from runner.surfaces.webmcp.page import open_page

        @asynccontextmanager
        async def open_tab(trial: Trial, _: Path) -> AsyncIterator[Surface]:
            url, submits = pages[trial.case.id], _submits_forms(options, trial.case, context.suite)
            async with (
                chromium.context() as browser_context,
                open_page(browser_context, url, submits_forms=submits) as page,
            ):
                await page.require_tools()
                yield page

        async with open_chromium(
            path, context.warn, headed=options.headed, loopback_only=options.loopback_only
        ) as chromium:
            details = {"chromium": (await chromium.running()).version} | _pass_scores(context)
            details |= {"site": without_secrets(site)} if site else {}
            capacity = 1 if options.headed else min(2 * (os.cpu_count() or 2), 8)
            yield Surfaces(open_tab, details, capacity=capacity)


def _submits_forms(options: BrowserOptions, case: Case, suite: Suite) -> bool:
    if options.submit_forms is not None:
        return options.submit_forms
    # Files of several formats may have been read as one suite.
    has_expected_calls = any(isinstance(check, CallSequence) for check in case.checks)
    return not (Format.CHROME in suite.format and has_expected_calls)


@contextmanager
def _site(options: BrowserOptions, suite: Suite) -> Iterator[str | None]:
    named = options.base_url or suite.base_url
    if named and _is_address(named):
        yield named
    elif named and not Path(named).is_dir():
        message = f"--base-url {named} is neither an http(s) address nor a folder."
        raise UsageError(message, fix="Give one such as http://localhost:3000.")
    elif named or (suite.folder / "index.html").is_file():
        with serve(Path(named or suite.folder).resolve()) as url:
            yield url
    else:
        yield None


def start_url(case: Case, suite: Suite, site: str | None) -> str:
    """Resolve the case's start page under the site's full path, even with a leading slash."""
    page = case.start_page or ""
    own = (suite.base_url or "").rstrip("/")
    if own and page.startswith(own) and page[len(own) :][:1] in "/?#":
        page = page[len(own) :]  # So that --base-url moves it too.
    if _is_address(page):
        return page
    if site is None:
        fix = "Pass --base-url with its address or folder, or add `baseUrl` to the suite."
        raise UsageError(f"{suite.path}: case {case.id} has no site to open.", fix=fix)
    if not page or page.startswith(("?", "#")):
        return urljoin(site, page)
    parts = urlsplit(site)
    is_file = parts.path.endswith((".html", ".htm"))
    root = site if is_file else parts._replace(path=parts.path.rstrip("/") + "/").geturl()
    is_under = page.startswith(urlsplit(root).path) and not is_file
    return urljoin(root, page if is_under and page[:2] != "//" else f"./{page.lstrip('/')}")


def _is_address(text: str) -> bool:
    return is_http_url(text) or text.startswith("file://")


def _pass_scores(context: RunContext) -> dict[str, str]:
    scores = sorted(
        {case.pass_score for case in context.suite.cases if case.pass_score is not None}
    )
    if stated := ", ".join(f"{score:g}" for score in scores):
        context.notice(f"A scored scenario passes at {stated} or more. --pass-score changes that.")
    return {"pass_score": stated} if stated else {}


class _SiteServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignore errors, such as a tab that closes during a request."""


class _StaticFileHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serve(folder: Path) -> Iterator[str]:
    """Serve the folder, and yield its URL."""
    with _SiteServer(("127.0.0.1", 0), partial(_StaticFileHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()
