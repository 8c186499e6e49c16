"""Headless Chromium, with a record of what went wrong on a page."""

import csv
import io
from contextlib import contextmanager
from urllib.parse import urljoin

from playwright.sync_api import sync_playwright

from tests.support import tool

# Text that does harm wherever it is taken for markup.
HOSTILE = '</script><img src=x onerror="window.hacked=1">'
DESK = {"width": 1440, "height": 1000}
PHONE = {"width": 375, "height": 750}
_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@contextmanager
def open_page(url, viewport=DESK, zone="UTC"):
    """Fails at the end if a script failed, hostile text ran, or anything was fetched from elsewhere."""
    own = (url if url.startswith("file:") else urljoin(url, "/"), "data:", "blob:")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=_FLAGS)
        page = browser.new_page(viewport=viewport, timezone_id=zone)
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(url)
        yield page
        assert not faults
        assert not page.evaluate("window.hacked || document.querySelector('img')")
        browser.close()


def labels(page, plot):
    """The ions that are written on a spectrum."""
    names = page.locator(plot).first.evaluate("plot => (plot.layout.annotations ?? []).map(label => label.name)")
    return set(filter(None, names))


def colliding_labels(page, plot):
    boxes = page.locator(f"{plot} .annotation-text").evaluate_all(
        "texts => texts.map(text => [text.textContent, text.getBoundingClientRect().toJSON()])"
    )
    boxes = [(text, box) for text, box in boxes if text]
    assert len(boxes) > 3

    def overlap(one, other, low, high):
        return min(one[high], other[high]) - max(one[low], other[low])

    # A text's box is a few pixels higher than its letters.
    return [
        (text, other_text)
        for place, (text, box) in enumerate(boxes)
        for other_text, other in boxes[:place]
        if overlap(box, other, "left", "right") > 0 and overlap(box, other, "top", "bottom") > 3
    ]


def drag(page, plot, first, last):
    """Along a plot, between two shares of its width."""
    area = page.locator(f"{plot} .nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    middle = box["y"] + box["height"] / 3
    page.mouse.move(box["x"] + first * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + last * box["width"], middle, steps=5)
    page.mouse.up()


def saved(page, plot, kind):
    """What the link under a plot saves: the text of an SVG, or the rows of a CSV."""
    with page.expect_download() as download:
        page.locator(f"{plot} + .save >> text={kind}").first.click()
    text = download.value.path().read_text()
    return list(csv.DictReader(io.StringIO(text))) if kind == "CSV" else text
