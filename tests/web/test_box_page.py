"""`faultpin run --web` between a pseudo-terminal and a broker, seen by a script and by a browser."""

import io
import os
import re
import signal
import socket
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import comtrade
import numpy as np
import pytest

from faultpin_hil._rig.example import load_cycles
from faultpin_hil._rig.local_service import WITH_PAGE, local_rig
from faultpin_hil._rig.player import Player
from faultpin_hil._rig.usage import children
from faultpin_hil._simulator.incidents import Arc, Fault, Trip
from support.analysis import recorded, solved
from support.browser import HOSTILE, chromium, count, elements, readable, text_of, texts
from support.common import FAULTPIN, example_site, faultpin, site_path
from support.mqtt import validated, wait_for
from support.pages import site_file
from support.web import ask, ask_json, connected, own_certificate, read_to_end

FEEDER = example_site("radial27")
RECLOSED = Fault("BG", "9-11", 3.0, 2.0, 0.2, trip=Trip(0.07, dead_time_s=0.3, successful=False))
SPLICE = Fault("AG", "4-6", 1.0, 0.5, 0.2, arc=Arc(500, half_cycles=2), point_on_wave_deg=80)


def play_fault(rig, fault, alarms=1):
    before = len(rig.subscriber.faults)
    Player(rig.port).play(recorded(FEEDER, fault, duration_s=0.9)["head"])
    wait_for(lambda: len(rig.subscriber.faults) == before + alarms, lambda: rig.service.log)
    return rig.subscriber.faults[before]


def shows(browser, selector, words):
    wait_for(lambda: words in text_of(browser, selector), lambda: text_of(browser, selector))


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    """With awkward names, a failed reclose, and a splice that has flashed over twice."""
    renamed = ["radial27", "head", "9-11", "Pole 82", "Pole 83", "Pole 84"]
    path = site_file(tmp_path_factory.mktemp("box"), "radial27", renamed=renamed, routed=True)
    with local_rig(path, flags=WITH_PAGE) as rig:
        assert children(rig.service.process.pid) == []  # until someone looks
        play_fault(rig, RECLOSED, alarms=2)
        for _ in range(2):
            rig.placed_by_waveform(play_fault(rig, SPLICE), 30)
        path.write_text("edited since the start")
        yield rig


def test_the_status_and_the_events_are_those_on_mqtt(box):
    status = validated("status", ask_json(box.page_url, "/api/status"))
    assert status.keys() == box.subscriber.status.keys() and status["site"] == f"radial27{HOSTILE}"
    assert status["web"] == {"working": True, "url": box.page_url, "last_error": None}
    latest = {event["id"]: event for event in box.subscriber.events}
    assert ask_json(box.page_url, "/api/events") == list(latest.values())[::-1]


def test_events_are_filtered_as_by_the_command(box):
    def types(query):
        return [event["fault_type"] for event in ask_json(box.page_url, f"/api/events?kind=fault&{query}")]

    assert types("") == types("since=1h&until=2999-01-01") == ["AG", "AG", "BG", "BG"]
    assert [types(query) for query in ("type=gb", "flag=recurring", "line=4-6&limit=1", "until=2001-01-01")] == [
        ["BG", "BG"],
        ["AG"],
        ["AG"],
        [],
    ]
    for query, cause in (("since=soon", b"'soon' is no time"), ("limit=0", b"limit must"), ("kind=%00", b"kind must")):
        assert (refused := ask(box.page_url, f"/api/events?{query}")).status == 400 and cause in refused.body


def test_an_events_record_opens_in_another_reader(box, tmp_path):
    event = box.subscriber.faults[0]
    response = ask(box.page_url, f"/events/{event['id'][:8]}/comtrade.zip")
    assert response.headers["Content-Disposition"] == f'attachment; filename="faultpin-{event["id"][:8]}.zip"'
    zipfile.ZipFile(io.BytesIO(response.body)).extractall(tmp_path)
    record = comtrade.load(str(tmp_path / f"faultpin-{event['id'][:8]}.cfg"))
    assert max(record.analog[record.analog_channel_ids.index("IB")]) == pytest.approx(
        2**0.5 * event["current_a"], rel=0.2
    )


@pytest.mark.parametrize(
    "path",
    [
        "/events/",
        "/events/nothing",
        "/events/%ff%00",
        "/events/x/comtrade.zip",
        "/events/../events.sqlite",
        "/static/../routes.py",
        "/static/..%2Froutes.py",
        "/static/",
        "/api",
        "//",
    ],
)
def test_nothing_else_is_served(box, path):
    assert ask(box.page_url, path).status == 404


def test_the_page_follows_the_box_and_leads_to_each_report(box, browser):
    with box.under_load(cycles := load_cycles(FEEDER)):
        browser.get(box.page_url)
        shows(browser, "#wiring", "Nothing wrong found")
        wait_for(lambda: count(browser, "#plots canvas") == 2)
        text = readable(browser)
        assert f"radial27{HOSTILE} · meter head{HOSTILE}" in text and HOSTILE in browser.title
        assert "60.00 Hz" in text and "2 self-clearing faults on A" in text_of(browser, "#recurring")
        load = solved(FEEDER, "AG", "0-1", 1.0, 1.0)["head"].pre
        amperes, degrees = map(float, re.search(r"IB\s+([\d.]+) A ∠−(\d+)°", text).groups())
        assert (amperes, -degrees) == pytest.approx((abs(load[4]), np.angle(load[4] / load[0], deg=True)), abs=1)
        assert count(browser, "#phasors .phasor") == 6
        times_ms, volts_kv = browser.execute_script("return plots[0].chart.data")[:2]
        assert max(volts_kv) == pytest.approx(11.6, abs=0.2)
        assert all((kv > 0) == (ms > 0) for ms, kv in zip(times_ms, volts_kv, strict=True) if 0.2 < abs(ms) < 8)
    with box.under_load(replace(cycles, values=cycles.values * [1, 1, 1, 1, -1, 1])):
        shows(browser, "#wiring", "IB")
        assert "The wiring check has 1 finding" in readable(browser) and texts(browser, "h1") == ["Needs attention"]
    shows(browser, "h1", "Not watching the line")
    shows(browser, "#wiring", "cannot be checked")
    assert "Check the ADC's power and cable" in readable(browser)

    elements(browser, "#list summary")[0].click()
    elements(browser, "select[name=type] [value=BG]")[0].click()
    elements(browser, "form button")[0].click()
    wait_for(lambda: "type=BG" in browser.current_url and count(browser, "#events li") == 2)
    readable(browser)
    browser.execute_script("document.querySelector('#events li:last-child a').click()")
    wait_for(lambda: "/events/" in browser.current_url and count(browser, "footer"))
    text = readable(browser)
    assert re.match(r"BG fault 19\.5\d km", text_of(browser, "h1")) and f"Pole 83{HOSTILE}" in text
    assert "Shot 2." in text and count(browser, "svg.map") == 2
    (download,) = elements(browser, "a[href$='comtrade.zip']")
    assert ask(box.page_url, download.get_attribute("href").removeprefix(box.page_url[:-1])).status == 200
    assert browser.get_log("browser") == [] and count(browser, "img, script, [onerror]") == 0


def test_the_page_loads_only_from_the_box_and_its_policy_stops_a_strangers_script(box, browser):
    browser.get(f"{box.page_url}?line=%22%3E%3Cimg%20src%3Dx%3E&since=%3Cimg%20src%3Dx%3E")
    shows(browser, "#events", "'<img src=x>' is no time")
    assert elements(browser, "[name=line]")[0].get_attribute("value") == '"><img src=x>' and not count(browser, "img")
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert len(fetched) >= 3 and all(name.startswith(box.page_url) for name in fetched)
    browser.execute_script("document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))")
    assert browser.execute_script("return window.ran") is None
    assert "Content Security Policy" in browser.get_log("browser")[0]["message"]
    assert b"Permission is hereby granted" in ask(box.page_url, "/static/uPlot-LICENSE.txt").body


def test_the_page_says_when_the_box_hangs_or_dies_and_takes_it_up_again(browser, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with local_rig(site_path("radial27"), flags=["--web", address]) as rig:
            # A port that is taken costs no alarm.
            assert "web_unavailable" in rig.subscriber.status["problems"] and "already in use" in rig.service.log
            play_fault(rig, replace(RECLOSED, trip=None))
            taken.close()
            wait_for(lambda: rig.subscriber.status["web"]["working"])
            browser.get(rig.page_url)
            url, is_lost = rig.page_url, elements(browser, "#lost")[0].is_displayed
            play_fault(rig, Fault("CA", "0-1", 2.0, 1.0, 0.2))
            shows(browser, "#latest", "CA fault 2.0")
            assert not is_lost()

            rig.service.process.send_signal(signal.SIGSTOP)
            wait_for(is_lost)
            assert "Lost the box" in readable(browser) and browser.title.startswith("Lost")
            assert ask(url, "/api/status").status == 503
            rig.service.process.send_signal(signal.SIGCONT)
            wait_for(lambda: not is_lost())

            # Nor does a page that hangs, or dies.
            (page_pid,) = children(rig.service.process.pid)
            os.kill(page_pid, signal.SIGSTOP)
            play_fault(rig, Fault("AB", "0-1", 3.0, 1.0, 0.2))
            os.kill(page_pid, signal.SIGKILL)
            shows(browser, "#latest", "AB fault 3.0")

            with connected(url) as idle:
                rig.service.kill()
                assert read_to_end(idle) == b""
            wait_for(is_lost)
            rig.service.start()
            wait_for(lambda: not is_lost(), lambda: rig.service.log)
            (page_pid,) = children(rig.service.process.pid)
            rig.service.stop()
            assert not Path(f"/proc/{page_pid}").exists() and "Traceback" not in rig.service.log
    browser.get("about:blank")
    browser.get_log("browser")


def test_a_browser_with_the_password_over_tls(tmp_path):
    own_certificate(tmp_path)
    (tmp_path / "password").write_text("seven-towers\n")
    web = 'address = "127.0.0.1:0"\npassword_file = "password"\ncert_file = "page.pem"\nkey_file = "page.key"'
    (tmp_path / "box.toml").write_text(f"format = 1\n[web]\n{web}\n")
    flags = ["--settings", str(tmp_path / "box.toml"), "--unit", "mi"]
    with local_rig(site_path("radial27"), flags=flags) as rig, chromium(any_certificate=True) as browser:
        browser.get(rig.page_url.replace("https://", "https://crew:seven-towers@"))
        assert "None is stored" in readable(browser)
        play_fault(rig, replace(RECLOSED, trip=None))
        shows(browser, "#latest", "BG fault 12.1")
        assert "Traceback" not in rig.service.log


def test_it_is_off_unless_asked_for_and_refuses_an_open_address_without_a_password(tmp_path):
    with local_rig(site_path("radial27")) as rig:
        assert "web" not in rig.subscriber.status and "page" not in rig.service.log
    words = ["--site", site_path("radial27"), "--port", tmp_path / "adc", "--broker", "127.0.0.1:1"]
    done = faultpin("run", *words, "--state-dir", tmp_path / "state", "--web", "0.0.0.0:0")
    assert done.returncode == 2 and "needs a password" in done.stderr and not (tmp_path / "state").exists()


def test_the_demo_gives_its_pages_address_and_stays_until_it_is_stopped():
    with subprocess.Popen([*FAULTPIN, "demo", "--faults", "1", "--stay"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", demo.stdout.readline())[0]
            later = wait_for(lambda: ask_json(url, "/api/events?kind=fault")[:-1])
            assert later[0]["geo_uri"] and ask(url, f"/events/{later[0]['id']}").status == 200
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    with pytest.raises(ConnectionRefusedError):
        ask(url)
