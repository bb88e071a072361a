"""A real browser on a page of ours, and a look into the scene that it draws."""

import shutil
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

STILL_TIMEOUT_S = 120.0
_FLAGS = (
    "--disable-background-networking --disable-component-update --disable-quic --disable-sync "
    "--enable-unsafe-swiftshader"
)
# Without a graphics card a frame takes long to draw, so frames are drawn seldom.
_FEW_FRAMES = """
window.requestAnimationFrame = (callback) => setTimeout(() => callback(performance.now()), 250);
window.cancelAnimationFrame = clearTimeout;
"""
_NODE = """(ending) => {
    const nodes = window.__viserMutable?.nodeRefFromName ?? {};
    const node = nodes[Object.keys(nodes).find((name) => name.endsWith(ending))];
    for (let each = node; each; each = each.parent) if (!each.visible) return null;
    if (!node) return null;
    const [x, y, z] = node.matrixWorld.elements.slice(12, 15);
    return [x, y, z];
}"""


@contextmanager
def open_page(address, width=640, height=560):
    """The page at `address`. The test fails if it raises an error or asks another host for anything."""
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("needs Chromium on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=_FLAGS.split())
        try:
            page = browser.new_page(viewport={"width": width, "height": height})
            page.set_default_timeout(1000 * STILL_TIMEOUT_S)
            page.add_init_script(_FEW_FRAMES)
            urls, errors = [], []
            page.on("request", lambda request: urls.append(request.url))
            page.on("websocket", lambda socket: urls.append(socket.url))
            page.on("pageerror", errors.append)
            page.goto(address)
            yield page
        finally:
            browser.close()
    hosts = {urlsplit(url.removeprefix("blob:")).netloc for url in urls if not url.startswith("data:")}
    assert hosts == {urlsplit(address).netloc}
    assert not errors


def drawn_at(page, ending):
    """Where the scene node whose name ends so is drawn, with y up as in three.js; None if it is not."""
    return page.evaluate(_NODE, ending)


def wait_until(page, condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + STILL_TIMEOUT_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the page never got there"
        page.wait_for_timeout(200)
    return value


def choose(page, current, wanted):
    """Pick `wanted` in the menu that shows `current`."""
    page.locator(f"input[value='{current}']:visible").dispatch_event("click")
    page.get_by_role("option", name=wanted, exact=True).dispatch_event("click")
