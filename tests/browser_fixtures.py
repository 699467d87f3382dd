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


@pytest.fixture(scope="module")
def tab(chromium):
    """Shared by a module's tests, since a new one starts a process."""
    page = chromium.new_page()
    page.set_default_timeout(120_000)
    return page


@pytest.fixture
def page(tab):
    """A script error, or anything that the page's policy blocks, fails the test."""
    errors = []
    listeners = {
        "pageerror": lambda error: errors.append(str(error)),
        "console": lambda message: message.type == "error" and errors.append(message.text),
    }
    tab.set_viewport_size({"width": 1200, "height": 900})
    tab.emulate_media(color_scheme="light")
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not errors
