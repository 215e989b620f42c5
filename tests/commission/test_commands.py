import cmath
import json
import math
import os
import threading
import tty
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._cli.main import main
from faultpin._commission import live
from faultpin._phases import sequence_values
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site
from faultpin_hil._rig.adc import Adc
from support.common import faultpin
from support.record_files import ANGLES, PEAKS, signal, write_comtrade

Z1, Z0 = cmath.rect(20, math.radians(75)), cmath.rect(60, math.radians(70))
K0 = (Z0 - Z1) / (3 * Z1)
PLAIN = "--frequency 60 --kv 138 --length 40km --z1 20@75 --z0 60@70"


def command(capsys, *words):
    status = main([*map(str, words), "--json"])
    out, err = capsys.readouterr()
    return status, [json.loads(line) for line in out.splitlines()], err


@pytest.fixture
def site(tmp_path, capsys):
    assert command(capsys, "init", tmp_path / "north.toml", *PLAIN.split())[0] == 0
    return tmp_path / "north.toml"


@pytest.mark.parametrize(
    "options",
    [
        "--length 40km --z1 20@75 --z0 60∠70°",
        f"--length 24.854848Mi --z1 {Z1.real}+j{Z1.imag} --z0 {Z0.real},{Z0.imag}",
        "--length 40,0km --z1 0,5@75 --z0 1,5@70 --per-length",
        "--length 24.854848miles --z1 0.804672@75 --z0 2.414016@70 --per-length",
        "--length 40km --z1 4@75 --z0 12@70 --secondary --ct 1200/5 --vt 138kV/115V",
        "--length 40km --z1 4@75 --z0 12@70 --secondary --ct 240 --vt 1200:1",
        "--length 40000m --z1 0.5@75ohm/km --z0 0.4572@70Ω/kft",
        f"--length 131233.6feet --r1 {Z1.real} --x1 {Z1.imag} --r0 {Z0.real} --x0 {Z0.imag}",
        "--length 40km --z1 20@75 --z0-z1 3@-5",
        f"--length 40km --z1 20@75 --k0 {K0.real}-j{-K0.imag}",
        f"--length 40km --x1 {Z1.imag / 200}/km --line-angle 75° --secondary --ct 1200A/5A --vt 132kV/√3:110V/√3"
        f" --re-rl {(Z0.real / Z1.real - 1) / 3} --xe-xl {(Z0.imag / Z1.imag - 1) / 3}",
        f"--length 40km --z1 20@75 --k0 {abs(K0)}@{math.degrees(cmath.phase(K0))}",
    ],
)
def test_every_way_to_state_a_line_gives_the_same_site(options, tmp_path, capsys):
    status, (result,), _ = command(capsys, "init", tmp_path / "a.toml", "--frequency", "50Hz", *options.split())
    site = load_site(tmp_path / "a.toml")
    assert (status, result["notes"], site.name, site.frequency_hz) == (0, [], "a", 50)
    assert site.lines[0].length_km == pytest.approx(40)
    assert sequence_values(site.lines[0].conductor.z_ohm_per_km) == pytest.approx((Z1 / 40, Z0 / 40), rel=1e-5)


def test_the_commented_examples_are_valid(site):
    keys = ("[[", "name =", "bus =", "line =", "offset_km =", "channels =", "b1_", "b0_")
    lines = [line[2:] if line[2:].startswith(keys) else line for line in site.read_text().split("\n")]
    site.write_text("\n".join(lines))
    loaded = load_site(site)
    assert (len(loaded.meters), len(loaded.landmarks), len(loaded.meters[0].channels)) == (2, 1, 6)


@given(name=st.text(min_size=1).filter(lambda name: name == name.strip()))
def test_any_name_stays_text(name, tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "site.toml"
    assert main(["init", str(path), f"--name={name}", *PLAIN.split()]) == 0
    assert load_site(path).name == name


def test_init_lists_every_problem_and_writes_nothing(tmp_path, capsys):
    words = ["--length", "40", "--z1", "20@120", "--kv", "138000", "--ct", "5/1200"]
    status, _, error = command(capsys, "init", tmp_path / "a.toml", *words)
    assert status == 2
    for part in (
        "--frequency is missing",
        "--z0 and --k0",
        "needs its unit",
        "90 degrees",
        "not volts",
        "primary over",
    ):
        assert part in error
    assert not list(tmp_path.iterdir())


def test_init_keeps_an_existing_file(site, capsys):
    site.write_text("mine")
    status, _, error = command(capsys, "init", site, *PLAIN.split())
    assert (status, site.read_text()) == (2, "mine")
    assert "exists already" in error


def test_check_lists_every_problem_of_a_site(site, capsys):
    site.write_text(site.read_text().replace("length_km", "lenght_km").replace("= 60", "= 55"))
    status, results, error = command(capsys, "check", site)
    assert (status, results) == (2, [])
    assert "must be 50 or 60" in error
    assert "did you mean length_km?" in error


def test_check_goes_on_past_a_bad_record(site, tmp_path, capsys):
    status, (_, result), error = command(capsys, "check", "--site", site, tmp_path / "no.cfg", write_comtrade(tmp_path))
    assert status == 2
    assert "no.cfg" in error
    assert result["findings"] == []
    assert result["measured"]["phasors"]["IB"] == pytest.approx([500 / math.sqrt(2), -150], rel=1e-3)
    assert result["measured"]["kw"] == pytest.approx(
        PEAKS[:3] @ PEAKS[3:] / 2e3 * math.cos(ANGLES[0] - ANGLES[3]), 1e-3
    )


@contextmanager
def port_sending(data):
    near, far = os.openpty()
    tty.setraw(far)
    writer = threading.Thread(target=lambda: os.write(near, data), daemon=True)
    writer.start()
    yield os.ttyname(far)
    writer.join(60)
    os.close(far)
    os.close(near)


def frames(gains=1.0, seconds=1.05):
    values = signal(np.arange(round(1500 * seconds)) / 1500) * gains
    return Adc().frames(Waveforms(values, 1500.0, 60.0, datetime(2026, 1, 1)))


def test_a_reversed_ct_is_found_on_a_live_port_and_the_advised_setting_mends_it(site, tmp_path, capsys):
    data = b"".join(frames([1, 1, 1, 1, -1, 1]))
    with port_sending(data) as port:
        done = faultpin("check", site, "--port", port)
    assert done.returncode == 1
    assert "IB is reversed." in done.stdout
    assert "negate its amps_per_count" in done.stdout

    settings = tmp_path / "box.toml"
    settings.write_text('format = 1\nsite = "north.toml"\n[serial]\namps_per_count = [0.02, -0.02, 0.02]\n')
    with port_sending(data) as port:
        status, (_, result), _ = command(capsys, "check", "--settings", settings, "--port", port)
    assert (status, result["findings"]) == (0, [])


def test_a_link_that_loses_frames_is_reported(site, capsys):
    with port_sending(b"".join(frame for k, frame in enumerate(frames()) if k % 20 != 19)) as port:
        status, (_, result), _ = command(capsys, "check", site, "--port", port)
    assert (status, [finding["kind"] for finding in result["findings"]]) == (1, ["bad_link"])


@pytest.mark.parametrize(("data", "message"), [(b"", "sent nothing"), (bytes(range(256)), "460800 baud")])
def test_a_port_without_samples_is_explained(data, message, site, capsys, monkeypatch):
    monkeypatch.setattr(live, "PATIENCE_S", 1.0)
    with port_sending(data) as port:
        status, _, error = command(capsys, "check", site, "--port", port)
    assert status == 2
    assert message in error


def test_init_writes_the_earthing_and_check_reads_it_back(tmp_path, capsys):
    earthing = "--earthing Coil --coil-current 105A --capacitive-current 100"
    assert command(capsys, "init", tmp_path / "s.toml", *PLAIN.split(), *earthing.split())[0] == 0
    _, (result,), _ = command(capsys, "check", tmp_path / "s.toml")
    note = "The neutral is earthed through a coil of 105 A, and the capacitive earth-fault current is 100 A."
    assert result["notes"] == [note]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--earthing petersen", "must be solid, resistor, coil or none"),
        ("--earthing none --coil-current 50", "--coil-current needs --earthing coil"),
        ("--capacitive-current 50", "needs --earthing"),
        ("--earthing resistor --resistor-current 0", "must be at least 0.01 A"),
    ],
)
def test_init_refuses_an_earthing_that_makes_no_sense(options, message, tmp_path, capsys):
    status, _, error = command(capsys, "init", tmp_path / "s.toml", *PLAIN.split(), *options.split())
    assert status == 2
    assert message in error
