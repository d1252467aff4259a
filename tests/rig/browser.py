"""Pages in a Chromium that can reach loopback only."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.rig.servers import program

_QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
_OFFLINE = [
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
]


def _chromium():
    return program("chromium", "chromium-browser", "google-chrome")


def rendered(url):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*_QUIET.split(), *_OFFLINE, f"--user-data-dir={profile}", "--dump-dom"]
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []
        return subprocess.run([_chromium(), *flags, url], capture_output=True, text=True, timeout=90, check=True).stdout


@contextmanager
def page_in_chromium():
    """Fails on a script's error, and on any request to another host."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=_chromium(), args=[*_QUIET.split()[1:], *_OFFLINE])
        page, problems = browser.new_page(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Kolkata"), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or problems.append(line.text))
        page.on(
            "request", lambda request: urlsplit(request.url).hostname == "127.0.0.1" or problems.append(request.url)
        )
        expect.set_options(timeout=30_000)
        yield page
        browser.close()
        assert not problems
