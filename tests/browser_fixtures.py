"""Real Chromium, kept on loopback."""

import shutil

import pytest

from tests.support import missing

LOOPBACK_ONLY = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--no-proxy-server",
]


@pytest.fixture(scope="session")
def chromium_path():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    return next(found, None) or missing("Chromium on PATH")


@pytest.fixture(scope="module")
def chromium(chromium_path, tmp_path_factory):
    """For one module only, since Playwright holds this thread's event loop while it is open."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("Playwright")
    environment = {"HOME": str(tmp_path_factory.mktemp("chromium")), "PATH": "/usr/bin:/bin"}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium_path, args=LOOPBACK_ONLY, env=environment
        )
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """A fresh page. A script error, or anything that the page's policy blocks, fails the test."""
    context = chromium.new_context(viewport={"width": 1200, "height": 900})
    page = context.new_page()
    errors = []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    yield page
    context.close()
    assert not errors
