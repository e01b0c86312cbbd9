"""Headless Chromium with no network, for the report's tests and its benchmark."""

import shutil
from contextlib import contextmanager

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
NO_BROWSER = "Chromium is not on PATH, so the report is not opened in a browser (apt-get install chromium)"

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, fragment="", scripts=True):
    """The page, once it is drawn. It fails on any console message, error, dialog or request."""
    viewport = {"width": 1366, "height": 900}
    with browser.new_context(offline=True, viewport=viewport, java_script_enabled=scripts) as context:
        page, complaints = context.new_page(), []
        page.set_default_timeout(20_000)
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda complaint: complaints.append(complaint))
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request))
        page.goto(path.as_uri() + fragment)
        page.wait_for_selector("#panel h2" if scripts else "#unscripted")
        yield page
        assert complaints == []
