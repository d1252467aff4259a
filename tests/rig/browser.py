"""Pages in a Chromium that can reach loopback only."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.rig.servers import program

_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-sync"]
_OFFLINE = [
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
]


class Chromium:
    """One browser. Each page has its own cookies, storage and cache."""

    def __init__(self, browser):
        self._browser = browser

    def rendered(self, url):
        with self.bare_page() as page:
            page.goto(url, timeout=90_000)
            return page.content()

    @contextmanager
    def bare_page(self):
        with self._browser.new_context() as context:
            yield context.new_page()

    @contextmanager
    def page(self, **options):
        """Fails on a script's error, and on any request to another host."""
        usual = {"viewport": {"width": 1440, "height": 900}, "timezone_id": "Asia/Kolkata"}
        with self._browser.new_context(**usual | options) as context:
            page, problems = context.new_page(), []
            page.on("pageerror", lambda error: problems.append(error))
            page.on("console", lambda line: "Failed to load" in line.text or problems.append(line.text))
            page.on(
                "request", lambda request: urlsplit(request.url).hostname == "127.0.0.1" or problems.append(request.url)
            )
            yield page
        assert not problems


@contextmanager
def launched():
    binary = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        with playwright.chromium.launch(executable_path=binary, args=[*_QUIET, *_OFFLINE]) as browser:
            yield Chromium(browser)
