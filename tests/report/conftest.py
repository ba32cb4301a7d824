"""A browser for the report's tests."""

import os
import shutil
from functools import cache

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


# Playwright keeps an event loop running in this thread, which must not outlive the tests that use it.
@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("ORBITUNE_TEST_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.skip("needs Chromium or Chrome")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def tab(browser):
    """`tab(scripts, touch)` is a tab with the network off, and its console messages, errors and requests."""

    @cache
    def opened(scripts, touch):
        page, faults = browser.new_page(offline=True, java_script_enabled=scripts, has_touch=touch), []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
        return page, faults

    return opened


@pytest.fixture
def visit(tab):
    """`visit(path)` opens a page, or a folder's report at its globe.

    The test fails if the page then logs or requests anything.
    """
    logs = []

    def opened(path, width=1200, scripts=True, touch=False):
        page, faults = tab(scripts, touch)
        faults.clear()
        logs.append(faults)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto("about:blank")  # or else an address that differs only in its anchor would not load afresh
        page.goto((path / "report.html" if path.is_dir() else path).as_uri())
        if scripts and path.is_dir():
            page.locator("#globe-view").scroll_into_view_if_needed()
        return page

    yield opened
    assert [fault for faults in logs for fault in faults] == []
