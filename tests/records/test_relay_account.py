"""Digital channels, plain-text event reports, and what a relay says of its own trip and distance."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin import locate
from faultpin._cli.main import main
from faultpin._errors import RecordError
from faultpin._records.operations import operations
from faultpin._records.read import read_record
from faultpin._records.record import RelayDistance
from faultpin._records.relay_distance import relay_distance
from faultpin._records.select import to_waveforms
from support.record_files import assert_is_signal, signal, write_cev, write_cff, write_comtrade
from support.station import RATE_HZ, bus_and_feeders, write_station

STATES = np.random.default_rng(0).random((240, 35)) < 0.5


@pytest.mark.parametrize("year", ["1991", "1999"])
@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "FLOAT32"])
def test_every_digital_sample_comes_back(data_type, year, tmp_path):
    digitals = {f"bit {k}": column for k, column in enumerate(STATES.T)}
    record = read_record(write_comtrade(tmp_path, data_type=data_type, year=year, states=digitals))
    assert [channel.name for channel in record.digitals] == list(digitals)
    for channel, column in zip(record.digitals, STATES.T, strict=True):
        turns = np.searchsorted(channel.changes_s, record.times_s, side="right")
        assert np.array_equal((turns + channel.initial) % 2, column)


def test_an_event_reports_first_name_is_its_highest_bit(tmp_path):
    path = write_cev(tmp_path)
    text = path.read_bytes().decode().replace("TRIP 52A", "TRIP * * * * * * 52A").replace('"00e0"', '"01"', 100)
    path.write_bytes(text.replace('"00e0"', '"81"', 50).replace('"00e0"', '"80"').encode())
    found = [(one.kind, round(one.at_s * 1920), one.channel) for one in operations(read_record(path))]
    assert found == [("trip", 100, "TRIP"), ("breaker_open", 150, "52A")]


@pytest.mark.parametrize(
    ("names", "kinds"),
    [
        ("TRIP;TPB;Z1 Trip;General trip L1;Disparo general;A相跳闸", ["trip"]),
        ("52A;52BCL1;52AB2;CB Closed 3 ph;Circuit breaker closed;РПВ;合位", ["breaker_close", "breaker_open"]),
        ("52B;52b1;CB_Opened;BKR1 OPEN;РПО;A相跳闸位置", ["breaker_open", "breaker_close"]),
        ("TRIPLED;BFTRIP1;Trip circuit supervision;DTT RX TRIP;Block trip;52AAL1;CB open cmd;IN152A;Z1G", []),
    ],
)
def test_a_channels_name_gives_its_meaning(names, kinds, tmp_path):
    pulse = (np.arange(240) >= 100) & (np.arange(240) < 200)
    found = operations(read_record(write_comtrade(tmp_path, states=dict.fromkeys(names.split(";"), pulse))))
    for name in names.split(";"):
        assert [one.kind for one in found if one.channel == name] == kinds, name


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Event: AG T     Location:   12.50    Shot: 0", (12.5, None)),
        ("EVENT = CG T\nLOCATION = -0.84\nLLUNIT := mi", (-0.84, "mi")),
        ('Fault_Location,"21.114(km)"', (21.114, "km")),
        ("Fault distance: 7,5 miles", (7.5, "mi")),
        ("Fault Location = 43 %", (43, "%")),
        ("Fault location\n\tNorth 2\t\tACG, 49.1 Km\n", (49.1, "km")),
        ("<name>故障测距</name>\n<value>3.2km</value>", (3.2, "km")),
        ("Event: ER    Location: $$$$$$$", None),
        ("Location: 12 Mill Road", None),
        ("Fault location\nDate 2020-04-15\nMemory 19.56%", None),
    ],
)
def test_the_relays_distance_is_found_in_its_header(header, expected):
    assert relay_distance(header) == (expected and RelayDistance(*expected))


def test_a_fault_carries_the_relays_times_and_distance(tmp_path, capsys):
    channels, inception_s = bus_and_feeders()
    times_s = np.arange(len(channels["Bus VA"])) / RATE_HZ - inception_s
    states = {"TRIP": (times_s >= 0.03) | (times_s < -0.08), "52A": times_s < 0.07}
    path = write_station(tmp_path, {name: channels[name] for name in list(channels)[:6]}, states=states)
    path.with_suffix(".HDR").write_text("Fault location: 10 mi")
    (relay,) = locate(read_record(path))[0].relays
    assert (relay["trip_s"], relay["breaker_open_s"]) == pytest.approx((0.03, 0.07), abs=0.003)
    assert (relay["breaker_close_s"], relay["distance_km"]) == (None, pytest.approx(16.09344))
    assert main(["locate", str(path)]) == 0
    assert "its own distance 10 mi" in capsys.readouterr().out
    assert main(["inspect", str(path)]) == 0
    assert "Breaker open at 0.1" in capsys.readouterr().out
    assert main(["inspect", "--json", str(path)]) == 0
    assert [one["kind"] for one in json.loads(capsys.readouterr().out)["operations"]] == ["trip", "breaker_open"]


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
def test_a_cff_may_mark_its_sections_loosely_and_hold_a_distance(data_type, tmp_path):
    path = write_cff(tmp_path, data_type)
    data = path.read_bytes().replace(b"HDR ---\r\n", b"HDR ---\r\nFault location: 3 km\r\n")
    path.write_bytes(data.replace(b"--- file type:", b"-- File Type "))
    assert_is_signal(to_waveforms(read_record(path)))
    assert read_record(path).relay_distance == RelayDistance(3, "km")


def text_report(per_cycle=4, mark="[{}]\n", frequency_hz=60):
    rows = signal(np.arange(8 * per_cycle) / (per_cycle * frequency_hz), frequency_hz) / np.sqrt(2)
    text = "FEEDER 1      Date: 03/04/21    Time: 05:06:07.300\nNORTH\n\nFID=SEL-351-R1\n\n"
    text += "     Currents (Amps Pri)     Voltages (kV Pri)   Out\n  IA   IB   IC   VA   VB   VC  Vdc  1357\n"
    for k, (va, vb, vc, *currents) in enumerate(rows):
        text += mark.format(k // per_cycle + 1) * (k % per_cycle == 0)
        text += "".join(f"{value:7.2f}" for value in (*currents, va / 1e3, vb / 1e3, vc / 1e3))
        text += f"  125{'>' if k == 3 * per_cycle else ' '}1...\n"
    return text + f"\nEvent: AG T  Location:  4.20  Frequency: {frequency_hz}.00\n"


@pytest.mark.parametrize(
    ("suffix", "form"),
    [(".cev", {}), (".EVE", {"per_cycle": 16, "mark": ""}), (".txt", {"mark": "\n", "frequency_hz": 50})],
)
def test_an_event_report_as_plain_text(suffix, form, tmp_path):
    (tmp_path / f"r{suffix}").write_text(text_report(**form))
    record = read_record(tmp_path / f"r{suffix}")
    assert_is_signal(to_waveforms(record))
    assert (record.station, record.device_id, record.relay_distance.value) == ("NORTH", "FEEDER 1", 4.2)
    assert record.start.isoformat() == f"2021-03-04T05:06:07.{250 if record.frequency_hz == 60 else 240}000"


@given(st.integers(0, 2200), st.integers(0, 60), st.text("0123456789-. \n[]>", max_size=8))
def test_a_damaged_text_report_is_read_or_refused(tmp_path_factory, at, lost, stray):
    path, text = tmp_path_factory.getbasetemp() / "damaged.eve", text_report()
    path.write_text(text[:at] + stray + text[at + lost :])
    with suppress(RecordError):
        assert np.isfinite(to_waveforms(read_record(path)).values).all()
