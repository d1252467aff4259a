"""A page as Chromium has it after loading."""

import os
import subprocess
import tempfile

from tests.rig.servers import program

_QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"


def rendered(url):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*_QUIET.split(), "--disable-component-update", f"--user-data-dir={profile}", "--dump-dom"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []
        command = [program("chromium", "chromium-browser", "google-chrome"), *flags, url]
        return subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
