import shutil

import pytest

NAMES = ["chromium-headless-shell", "chromium", "chromium-browser"]  # the quickest first
NAMES += ["google-chrome", "google-chrome-stable"]


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.fail(f"no browser: install Chromium, so that one of {NAMES} is on PATH")
    with sync_playwright() as playwright:
        # Requests are stopped page by page; with this, not even a name is looked up.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        chromium = playwright.chromium.launch(executable_path=path, args=[offline, "--disable-gpu"])
        yield chromium
        chromium.close()
