"""A real browser, for looking at pages as a reader's would."""

import os
from contextlib import contextmanager

from selenium import webdriver

from support.common import need_tool

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--window-size=1000,1400"),
)

HOSTILE = '</title></svg><img src=x onerror="document.title=1"><script>document.title=1</script>&amp;\'"'


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = need_tool("chromium")
    for flag in (*_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Given the driver's path, selenium looks for none to download.
    with webdriver.Chrome(options, webdriver.ChromeService(need_tool("chromedriver"))) as browser:
        yield browser


def open_page(browser, path):
    """Gives the page's visible text, once it has shown itself whole, inert and no wider than the window."""
    browser.get(path.as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert count(browser, "script, img, iframe, [onerror], [src], a") == 0
    assert browser.execute_script("return document.documentElement.scrollWidth <= window.innerWidth")
    return browser.execute_script("return document.body.innerText")


def count(browser, selector):
    return len(browser.find_elements("css selector", selector))


def texts(browser, selector):
    return [found.get_property("textContent") for found in browser.find_elements("css selector", selector)]
