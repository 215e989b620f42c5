"""The real commands, each in a process of its own."""

import json
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime

import numpy as np
import pytest

from faultpin._records.comtrade_write import comtrade_files
from faultpin._site.load import load_site
from faultpin._store.query import stored_events
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.example import known_faults
from faultpin_hil._rig.local_service import LocalService
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.recording import record
from support.common import FAULTPIN, example_site, faultpin, faultpin_json, need_tool, site_path
from support.mqtt import Listener, Mosquitto, validated, wait_for

RADIAL27 = site_path("radial27")


def saved(folder, records):
    paths = [folder / f"{number:03}.cfg" for number in range(len(records))]
    for path, waveforms in zip(paths, records, strict=True):
        cfg, dat = comtrade_files(waveforms, "station", "recorder")
        path.write_bytes(cfg)
        path.with_suffix(".dat").write_bytes(dat)
    return paths


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_twenty_rough_records_reach_mosquitto_sub_as_twenty_located_faults(tmp_path, stack):
    faults = known_faults(example_site("radial27"), 20, seed=2)
    broker, cable = stack.enter_context(Mosquitto(tmp_path)), stack.enter_context(Cable(tmp_path))
    heard = tmp_path / "heard"
    command = [
        need_tool("mosquitto_sub"),
        "-h",
        "127.0.0.1",
        "-p",
        str(broker.port),
        "-q",
        "1",
        "-t",
        "faultpin/radial27/head/+",
    ]
    subscriber = stack.enter_context(subprocess.Popen(command, stdout=stack.enter_context(heard.open("w"))))
    stack.callback(subscriber.terminate)
    service = stack.enter_context(LocalService(RADIAL27, cable.box_end, broker.address, tmp_path))
    wait_for(lambda: '"online": true' in heard.read_text(), lambda: service.log, 180)

    paths = saved(tmp_path, [known.waveforms for known in faults])
    assert len(faultpin_json("replay", "--site", RADIAL27, "--port", cable.adc_end, "--speed", 4, *paths)) == 20
    wait_for(lambda: '"frames": 420' in heard.read_text(), lambda: service.log)
    service.stop()
    wait_for(lambda: '"stopped"' in heard.read_text())

    messages = [json.loads(line) for line in heard.read_text().splitlines()]
    events = [validated("event", message) for message in messages if "online" not in message]
    assert [(e["kind"], e["fault_type"]) for e in events] == [("fault", known.fault.fault_type) for known in faults]
    assert np.mean([abs(e["distance_km"] - known.distance_km) for e, known in zip(events, faults, strict=True)]) < 0.6
    assert service.process.returncode == 0


def test_after_an_outage_and_a_kill_every_event_arrives_in_order_with_its_id(tmp_path, stack):
    (known,) = known_faults(example_site("radial27"), 1, seed=4)
    broker, cable = stack.enter_context(Mosquitto(tmp_path)), stack.enter_context(Cable(tmp_path))
    listener = stack.enter_context(Listener(broker))
    broker.stop()
    # The replay starts first, repeats one record, and has a bad file in its batch.
    (path,) = saved(tmp_path, [known.waveforms])
    command = [
        *FAULTPIN,
        "replay",
        "--site",
        RADIAL27,
        "--port",
        cable.adc_end,
        "--speed",
        "1000",
        path,
        "absent.cfg",
        path,
        path,
    ]
    replay = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
    assert replay.stdout.readline().startswith("played")
    service = stack.enter_context(LocalService(RADIAL27, cable.box_end, broker.address, tmp_path))
    assert "absent.cfg" in replay.communicate(timeout=180)[1]
    assert replay.returncode == 2
    wait_for(lambda: service.log.count(" km from head") == 3, lambda: service.log, 180)
    service.kill()
    stored = [each.event for each in stored_events(service.state_dir)]

    broker.start()
    service.start()
    wait_for(lambda: len(listener.events()) == 3, lambda: service.log)
    assert listener.events() == stored
    times = [datetime.fromisoformat(event["time"]) for event in stored]
    assert times == sorted(set(times))
    assert abs((datetime.now(UTC) - times[0]).total_seconds()) < 240

    wait_for(lambda: all(each.sent for each in stored_events(service.state_dir)))
    service.kill()
    wait_for(lambda: listener.status().get("reason") == "lost")


def test_another_frequency_rate_and_size_need_no_settings(tmp_path, stack):
    site_file = tmp_path / "site.toml"
    site_file.write_text(site_path("line500").read_text().replace("frequency_hz = 60", "frequency_hz = 50"))
    site = load_site(site_file)
    fault, meter = Fault("CA", site.lines[0].name, 40.0), site.meters[0].name
    records = [record(site, fault, np.random.default_rng(0), rough=False, rate_hz=hz)[meter] for hz in (9600, 1000)]
    broker, cable = stack.enter_context(Mosquitto(tmp_path)), stack.enter_context(Cable(tmp_path))
    listener = stack.enter_context(Listener(broker))
    service = stack.enter_context(LocalService(site_file, cable.box_end, broker.address, tmp_path, ["--json"]))
    faultpin_json("replay", "--site", site_file, "--port", cable.adc_end, *saved(tmp_path, records))
    wait_for(lambda: len(listener.events()) >= 2, lambda: service.log, 180)
    service.stop()
    assert site.frequency_hz == 50
    assert [(e["fault_type"], e["distance_km"]) for e in listener.events()] == [("CA", pytest.approx(40, abs=2))] * 2
    assert [json.loads(line) for line in service.log.splitlines() if line.startswith("{")] == listener.events()


def test_the_demo_shows_each_alarm_beside_the_truth(tmp_path):
    done = faultpin("demo", "--faults", 3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines() if line.endswith(" ms")]
    assert len(rows) == 3
    for true_type, true_km, _, found_type, found_km, *_ in rows:
        assert (found_type, float(found_km)) == (true_type, pytest.approx(float(true_km), abs=2))


def test_the_demo_ends_with_a_brief_fault_and_one_behind_a_coil():
    *_, brief, earth = faultpin_json("demo")
    assert "self_clearing" in brief["event"]["flags"] and "neutral_displaced" in earth["event"]["flags"]
    for shown in (brief, earth):
        assert shown["event"]["distance_km"] == pytest.approx(shown["truth"]["distance_km"], abs=2)


def test_without_its_extra_the_demo_says_what_to_install(tmp_path):
    (tmp_path / "iotcore.py").write_text("raise ImportError")
    done = faultpin("demo", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "[demo]" in done.stderr


def test_a_short_soak_loses_and_invents_nothing():
    (outcome,) = faultpin_json("soak", "--hours", 0.2, "--faults", 24)
    assert (outcome["lost"], outcome["invented"], outcome["out_of_order"], outcome["wrong_type"]) == (0, 0, 0, 0)
    assert (outcome["broker_restarts"], outcome["kills"]) == (4, 2)
    assert outcome["refusals"] >= 8  # one after each outage, and four before an event is held back
    assert outcome["torn_files"] >= 8
    assert (outcome["unreadable_waveforms"], outcome["steady_growth_bytes"]) == (0, None)
    assert outcome["repeated"] <= 8  # an event in flight at each outage, and never a revision


def test_the_benchmark_reports_every_figure():
    figures = {figure["name"]: figure for figure in faultpin_json("benchmark", "--seconds", 1, "--faults", 2)}
    assert figures.keys() == {"throughput", "ready", "cpu", "latency", "memory", "analysis"} | {
        f"page_{name}" for name in ("cpu", "latency", "memory", "answers")
    }
    assert figures["page_memory"]["value"] > figures["page_memory"]["baseline"] and figures["page_answers"]["value"]
    assert all(figures[name]["value"] > 0 < figures[name]["baseline"] for name in ("throughput", "ready", "memory"))
