"""One chromium for the tests of a module. Its pages are offline."""

import re
import shutil

import pytest

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 740}


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def tab(browser):
    """A reader far from UTC. A script's error, or a request for another file, fails the test."""
    context = browser.new_context(offline=True, viewport=DESKTOP, timezone_id="Pacific/Auckland")
    page, faults = context.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("request", lambda it: it.is_navigation_request() or it.url.startswith("data:") or faults.append(it.url))
    yield page
    context.close()
    assert not faults


def fits(tab, size):
    tab.set_viewport_size(size)
    tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return tab.evaluate("document.documentElement.scrollWidth") <= size["width"]


def printed_pages(tab):
    return len(re.findall(rb"/Type /Page\b", tab.pdf(format="Letter")))
