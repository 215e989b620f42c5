"""Sites and records for the tests of pages."""

import json

from faultpin._cli.main import main
from faultpin._records.comtrade_write import comtrade_files
from faultpin._report.event_page import event_page
from faultpin_hil._rig.example import made_up_route
from support.browser import HOSTILE, open_page
from support.common import example_site, site_path


def record_file(path, waveforms, meter="head"):
    for suffix, content in zip((".cfg", ".dat"), comtrade_files(waveforms, "station", meter), strict=True):
        path.with_suffix(suffix).write_bytes(content)
    return path.with_suffix(".cfg")


def site_file(folder, name, extra="", renamed=(), *, routed=False, suffix=HOSTILE):
    """With `routed`, a pole with a position stands about every 250 m."""
    text = site_path(name).read_text().replace("[conductors]", f"{extra}\n[conductors]")
    text += made_up_route(example_site(name)) if routed else ""
    for old in renamed:
        text = text.replace(f'"{old}"', json.dumps(old + suffix))
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def opened(browser, folder, event, site):
    """The text of an event's page, without waveforms."""
    (folder / "page.html").write_text(event_page(event, site, []), encoding="utf-8")
    return open_page(browser, folder / "page.html")


def report(folder, *words):
    assert main(["report", *map(str, words), "--out", str(folder / "page.html")]) == 0
    return folder / "page.html"
