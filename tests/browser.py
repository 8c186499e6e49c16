"""Headless Chromium, with a record of what went wrong on a page."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import tool

# Text that does harm wherever it is taken for markup.
HOSTILE = '</script><img src=x onerror="window.hacked=1">'


@contextmanager
def open_page(url):
    """Fails at the end if a script failed, hostile text ran, or anything was fetched from elsewhere."""
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=flags)
        page, faults = browser.new_page(viewport={"width": 1440, "height": 1000}), []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request", lambda request: request.url.startswith((url, "data:", "blob:")) or faults.append(request.url)
        )
        page.goto(url)
        yield page
        assert not faults
        assert not page.evaluate("window.hacked || document.querySelector('img')")
        browser.close()
