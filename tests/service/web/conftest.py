"""A real browser, and servers for it to look at."""

import contextlib
import shutil

import pytest

from tests.service.web.stage import Stage
from tests.support.waiting import PATIENCE

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


# For one module only: while Playwright runs, no other event loop can run on this thread.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    api.expect.set_options(timeout=PATIENCE * 500)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """visit(url, **context) gives a page. A script error or a request elsewhere fails the test."""
    faults = []

    def on_console(message):
        # A refused connection or a 401 is logged too, and some tests cause those.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def on_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(request.url)

    def open_page(url, **options):
        defaults = {"viewport": {"width": 1280, "height": 900}, "timezone_id": "UTC"}
        context = browser.new_context(**defaults | options)
        stack.callback(context.close)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", on_console)
        page.on("request", on_request)
        page.goto(url)
        return page

    with contextlib.ExitStack() as stack:
        yield open_page
    assert faults == []


@pytest.fixture
def make_stage():
    with contextlib.ExitStack() as stack:

        def make(**options):
            stage = Stage(**options)
            stack.callback(stage.stop)
            return stage

        yield make


@pytest.fixture
def stage(make_stage):
    return make_stage()
