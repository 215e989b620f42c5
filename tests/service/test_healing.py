"""The service in the test's own process, between a real pseudo-terminal and a real broker."""

import math
import random
import socket
import threading
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from tempfile import TemporaryDirectory

import comtrade
import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._link.port import Port
from faultpin._service import service
from faultpin._settings import DEFAULT_BAUD, SparkplugSettings
from faultpin._store.query import stored_events
from faultpin_hil._rig.adc import Adc
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.example import known_faults
from faultpin_hil._rig.player import Player
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.instruments import with_blown_vt_fuses
from faultpin_hil._simulator.recording import record
from support.common import example_site
from support.mqtt import Listener, Mosquitto, validated, wait_for
from support.serial_link import steady
from support.service import running_service

SITE = example_site("radial27")


class Bench:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.broker = stack.enter_context(Mosquitto(folder))
        self.listener = stack.enter_context(Listener(self.broker))
        self.faults = known_faults(SITE, 3, seed=0)

    def start(self, site=SITE, folder=None, **options):
        folder = folder or self.folder
        return self.stack.enter_context(
            running_service(site, str(folder / "box-end"), self.broker.address, folder, **options)
        )

    def plug_in(self, folder=None):
        self.cable = self.stack.enter_context(Cable(folder or self.folder))
        self.port = self.stack.enter_context(Port(self.cable.adc_end, DEFAULT_BAUD))
        return Player(self.port, math.inf)

    def status_where(self, condition, meter=""):
        seen = len(self.listener.json_on(f"{meter}/status"))

        def found():
            recent = self.listener.json_on(f"{meter}/status")[max(seen - 1, 0) :]
            return next((status for status in recent if status["online"] and condition(status)), None)

        return validated("status", wait_for(found, lambda: self.listener.status(meter)))

    def events(self, count, meter=""):
        wait_for(lambda: len(self.listener.events(meter)) >= count, lambda: self.listener.status(meter))
        return [validated("event", event) for event in self.listener.events(meter)]


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield Bench(stack, tmp_path)


def test_an_adc_that_is_missing_held_garbled_silent_or_unplugged_is_shown_and_survived(bench):
    bench.start()
    assert (
        "adc_unavailable" in bench.status_where(lambda s: "does not exist" in (s["link"]["detail"] or ""))["problems"]
    )

    (bench.folder / "elsewhere").mkdir()
    player = bench.plug_in(bench.folder / "elsewhere")
    with Port(bench.cable.box_end, DEFAULT_BAUD):
        (bench.folder / "box-end").symlink_to(bench.cable.box_end)
        bench.status_where(lambda s: "held by another process" in (s["link"]["detail"] or ""))

    noise = random.Random(0).randbytes(2000)
    bench.status_where(lambda s: bench.port.write(noise) or "adc_unreadable" in s["problems"])

    # It falls silent in mid-fault, with no frame to say so.
    bench.port.write(b"".join(Adc().frames(bench.faults[0].waveforms)))
    assert bench.events(1)[0]["fault_type"] == bench.faults[0].fault.fault_type
    assert bench.status_where(lambda s: "adc_silent" in s["problems"])["link"]["garbage_bytes"] >= 2000

    blank = steady(0.1)
    blank.values[:] = np.nan
    status = bench.status_where(lambda s: player.extend(blank) and "marked missing" in (s["link"]["detail"] or ""))
    assert "adc_silent" in status["problems"]

    bench.cable.close()
    bench.status_where(lambda s: "adc_unavailable" in s["problems"])
    player = bench.plug_in(bench.folder / "elsewhere")
    player.play(bench.faults[1].waveforms)
    assert bench.events(2)[1]["fault_type"] == bench.faults[1].fault.fault_type

    player.restart()
    status = bench.status_where(lambda s: player.extend(steady()) and s["frequency_hz"])
    assert (status["frequency_hz"], status["rms"]["VB"], status["rms"]["IC"]) == pytest.approx(
        (60, 8000, 400), rel=1e-3
    )
    assert (status["link"]["state"], status["analysis"]["events"]) == ("ok", 2)


class Troubled(Analyser):
    """Hangs until it is let go, and then fails on its first capture."""

    def __init__(self):
        super().__init__(SITE, "head")
        self.let_go = threading.Event()

    def analyse(self, capture):
        if not self.let_go.is_set() and not capture.is_review:
            self.let_go.wait()
            raise ZeroDivisionError("no such luck")
        return super().analyse(capture)


def test_analysis_that_hangs_starves_the_watchdog_but_not_acquisition_and_one_that_raises_still_alarms(
    bench, monkeypatch
):
    systemd = bench.stack.enter_context(closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)))
    address = f"{bench.stack.enter_context(TemporaryDirectory())}/notify"
    systemd.bind(address)
    systemd.settimeout(60)
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setattr(service, "_STALLED_S", 1.5)
    player, analyser = bench.plug_in(), Troubled()
    bench.start(analyser=analyser)
    bench.stack.callback(analyser.let_go.set)
    assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]

    player.play(bench.faults[0].waveforms)
    player.play(steady(60))
    bench.status_where(lambda s: s["link"]["frames"] == 21 + 6001)
    systemd.settimeout(1.5)
    with pytest.raises(TimeoutError):
        for _ in range(60):
            systemd.recv(99)

    analyser.let_go.set()
    systemd.settimeout(60)
    assert systemd.recv(99) == b"WATCHDOG=1"
    assert bench.events(1)[0]["flags"] == ["analysis_failed"]
    assert "no such luck" in bench.status_where(lambda s: "analysis_failed" in s["problems"])["analysis"]["last_error"]
    player.play(bench.faults[1].waveforms)
    assert bench.events(2)[1]["kind"] == "fault"

    for stored, known in zip(stored_events(bench.folder / "state"), bench.faults[:2], strict=True):
        kept = np.array(comtrade.load(str(stored.waveform)).analog).T
        played = known.waveforms.values[-len(kept) :]
        assert len(kept) > 250
        assert np.abs(kept - played).max() < 1e-4 * np.abs(played).max()


def test_a_clock_stepped_between_two_faults_moves_only_the_second(bench, monkeypatch):
    player, true_time = bench.plug_in(), time.time
    bench.start(sparkplug=SparkplugSettings("grid"))
    player.play(bench.faults[0].waveforms)
    bench.events(1)
    monkeypatch.setattr(time, "time", lambda: true_time() - 86400)
    player.play(bench.faults[1].waveforms)
    ages_s = [(datetime.now(UTC) - datetime.fromisoformat(event["time"])).total_seconds() for event in bench.events(2)]
    assert ages_s == pytest.approx([0, 86400], abs=60)
    assert bench.status_where(lambda s: s["clock"]["steps"] == 1 and s["sparkplug"]["working"])
    wait_for(
        lambda: any(
            bench.events(2)[1]["id"].encode() in m.payload for m in bench.listener.messages if "NDATA" in m.topic
        )
    )


def test_two_boxes_refine_each_other_and_neither_waits_for_the_other(bench):
    site, players = example_site("tapped138"), {}
    for meter, peer in (("local", "remote"), ("remote", "local")):
        (bench.folder / meter).mkdir()
        players[meter] = bench.plug_in(bench.folder / meter)
        bench.start(site, bench.folder / meter, meter=meter, peers=(peer,))
    for meter in players:
        bench.status_where(lambda s: s["peers"][0]["online"], meter)
    line = site.line_named["2"]
    fault = Fault("AG", line.name, 0.4 * line.length_km, 50.0)
    waveforms = record(site, fault, np.random.default_rng(0), rough=False)
    for meter, player in players.items():
        player.play(waveforms[meter])
    for meter in players:
        first, refined = bench.events(2, meter)
        assert (first["revision"], list(first["phasors"])) == (0, [meter])
        assert (refined["id"], refined["revision"], refined["phasors"].keys()) == (first["id"], 1, players.keys())
        assert (refined["line"], refined["offset_km"]) == (fault.line, pytest.approx(fault.offset_km, abs=0.14))

    players["local"].play(waveforms["local"])
    assert bench.events(3, "local")[2]["revision"] == 0
    assert len(bench.listener.events()) == 5


@pytest.mark.parametrize("from_the_start", [False, True])
def test_the_status_names_a_blown_vt_fuse_until_it_is_replaced(bench, from_the_start):
    sound = steady(0.5)
    blown = with_blown_vt_fuses(sound, "B", 0.0, 0.3)
    player = bench.plug_in()
    bench.start()
    bench.status_where(lambda s: s["link"]["state"] == "silent")
    if not from_the_start:
        player.extend(sound)
    status = bench.status_where(lambda s: player.extend(blown) and s["analysis"]["lost_vts"])
    assert (status["analysis"]["lost_vts"], "loss_of_potential" in status["problems"]) == ("B", True)
    status = bench.status_where(lambda s: player.extend(sound) and not s["analysis"]["lost_vts"])
    assert "loss_of_potential" not in status["problems"]
    assert (status["link"]["restarts"], {event["kind"] for event in bench.listener.events()} - {"disturbance"}) == (
        0,
        set(),
    )
