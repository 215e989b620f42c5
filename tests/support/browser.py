"""A real browser, for looking at pages as a reader's would."""

import base64
import itertools
import os
import re
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver

from support.common import need_tool

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--window-size=1000,1400"),
)
PHONE_PX, PHONE_HEIGHT_PX, DESK_PX = 390, 844, 1100
_SHOTS = itertools.count()
_FLAWS = """
const flaws = [], closed = [...document.querySelectorAll("details:not([open])")];
closed.forEach((details) => (details.open = true));
const note = (flaw, element) => flaws.push(`${flaw} at ${arguments[0]} px: ${element.textContent.slice(0, 60)}`);
if (document.documentElement.scrollWidth > arguments[0]) note("the page is too wide", document.body);
for (const table of document.querySelectorAll(".table")) {
  if (table.scrollWidth > table.clientWidth + 1) note("a table is cut off", table);
}
for (const picture of document.querySelectorAll("svg")) {
  const frame = picture.getBoundingClientRect(), boxes = [];
  for (const words of frame.width ? picture.querySelectorAll("text") : []) {
    const box = words.getBoundingClientRect();
    if (parseFloat(getComputedStyle(words).fontSize) * words.getScreenCTM().a < 11) note("too small", words);
    if (box.left < frame.left - 2 || box.right > frame.right + 2) note("a label is cut off", words);
    if (box.top < frame.top - 4 || box.bottom > frame.bottom + 4) note("a label is cut off", words);
    const overlap = (low, high, other) => Math.min(box[high], other[high]) - Math.max(box[low], other[low]);
    if (boxes.some((other) => overlap("left", "right", other) > 3 && overlap("top", "bottom", other) > 7)) {
      note("labels overlap", words);
    }
    boxes.push(box);
  }
}
closed.forEach((details) => (details.open = false));
return flaws;
"""

HOSTILE = '</title></svg><img src=x onerror="document.title=1"><script>document.title=1</script>&amp;\'"'


@contextmanager
def chromium(*, any_certificate=False):
    options = webdriver.ChromeOptions()
    options.binary_location = need_tool("chromium")
    for flag in (*_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.accept_insecure_certs = any_certificate
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Given the driver's path, selenium looks for none to download.
    with webdriver.Chrome(options, webdriver.ChromeService(need_tool("chromedriver"))) as browser:
        yield browser


def open_page(browser, path):
    """Gives a file's visible text on a desk, once it has shown itself whole, inert, and readable on a phone too."""
    browser.get(path.as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert (
        count(browser, "script, img, iframe, [onerror], [src], a:not([href^='geo:'], [download][href^='data:'])") == 0
    )
    return readable(browser)


def readable(browser):
    """Checks the open page at each width, and leaves it at the desk's. With FAULTPIN_SCREENSHOTS, saves each there."""
    for width_px in (PHONE_PX, DESK_PX):
        set_width(browser, width_px)
        if folder := os.environ.get("FAULTPIN_SCREENSHOTS"):
            name = re.sub(r"\W+", "-", os.environ["PYTEST_CURRENT_TEST"].split("::")[-1])[:80]
            save_screenshot(browser, Path(folder) / f"{name}{next(_SHOTS)}-{width_px}.png")
        flaws = browser.execute_script(_FLAWS, width_px)
        assert not flaws, flaws
    return text_of(browser)


def set_width(browser, width_px):
    """A window cannot be made as narrow as a phone."""
    metrics = {"width": width_px, "height": PHONE_HEIGHT_PX, "deviceScaleFactor": 1, "mobile": width_px < DESK_PX}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")


def save_screenshot(browser, path):
    size = browser.execute_script("return {width: innerWidth, height: document.documentElement.scrollHeight}")
    clip = size | {"x": 0, "y": 0, "scale": 1}
    shot = browser.execute_cdp_cmd("Page.captureScreenshot", {"captureBeyondViewport": True, "clip": clip})
    path.write_bytes(base64.b64decode(shot["data"]))


def text_of(browser, selector="body"):
    return browser.execute_script("return document.querySelector(arguments[0]).innerText", selector)


def elements(within, selector):
    """Of a picture that is laid out twice, only the wide one."""
    return within.find_elements("css selector", f":is({selector}):not(.on-narrow *)")


def count(browser, selector):
    return len(elements(browser, selector))


def texts(browser, selector):
    return [found.get_property("textContent") for found in elements(browser, selector)]
