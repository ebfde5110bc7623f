import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from printing import chromium

SITE = Path(__file__).parents[2] / "_build/html"
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


class Quiet(SimpleHTTPRequestHandler):
    def end_headers(self):
        self.send_header("Cache-Control", "max-age=3600")  # so that scripts are compiled once
        super().end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address():
    if not (SITE / "index.html").exists():
        pytest.skip("The book is not built. Run: python3 run.py book")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        try:
            running = chromium.launch(playwright, [OFFLINE])
        except chromium.NoChromiumError as error:
            pytest.skip(str(error))
        yield running
        running.close()


@pytest.fixture(params=["served", "from a disk"])
def either_address(request, address):
    return address if request.param == "served" else f"{SITE.as_uri()}/"


@pytest.fixture
def reader(browser):
    """Open a page as a new reader, with any of Playwright's settings. No script may fail."""
    contexts, errors = [], []

    def open_page(url, **settings):
        contexts.append(browser.new_context(reduced_motion="reduce", **settings))
        contexts[-1].on("weberror", lambda error: errors.append(str(error.error)))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.goto(url)
        page.evaluate("window.MathJax?.startup.promise.then(() => document.fonts.ready)")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors
