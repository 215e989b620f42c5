"""The real command, a real service and a real broker, in real time. No limit here is on latency."""

import json
import subprocess
from contextlib import ExitStack
from xml.etree import ElementTree

import pytest

from faultpin._errors import FaultpinError
from faultpin._link.port import Port
from faultpin._settings import DEFAULT_BAUD, MqttSettings
from faultpin_hil._bench import play
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.local_service import LocalService
from faultpin_hil._rig.subscriber import Subscriber
from support.bench import scenario_file, scenario_of
from support.common import FAULTPIN, ROOT, faultpin, need_tool, site_path
from support.mqtt import Listener, Mosquitto

STATUS = "faultpin/radial27/head/status"

FAULTS = """
wait_s = 60
limits = { max_error_km = 0.5 }
[[faults]]
types = ["AG", "BC"]
distances_km = [20]
"""
THE_REST = f"""
[[non_faults]]
kinds = ["motor_start", "fault_behind"]
link = {{ garbage_percent = 20 }}
[[records]]
file = "{ROOT}/examples/scenarios/records/cag-fault.cfg"
fault_type = "CAG"
distance_km = 13.35
"""


def test_a_local_service_passes(tmp_path):
    done = faultpin("bench", scenario_file(tmp_path, FAULTS + THE_REST), cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Passed: 11 of 11 limits met, over 5 cases." in done.stdout
    assert "5/5" in done.stderr
    assert ElementTree.parse(tmp_path / "bench-results/trial.xml").getroot().get("failures") == "0"
    assert "Passed: 11 of 11" in (tmp_path / "bench-results/trial.html").read_text()


def test_a_box_with_wrong_line_data_fails(tmp_path):
    wrong = tmp_path / "wrong.toml"
    right_data = "z1_ohm_per_km = [0.28, 0.27], z0_ohm_per_km = [0.458, 1.3]"
    ohms_per_mile = "z1_ohm_per_km = [0.451, 0.435], z0_ohm_per_km = [0.737, 2.09]"
    wrong.write_text(site_path("radial27").read_text().replace(right_data, ohms_per_mile))
    done = faultpin("bench", scenario_file(tmp_path, FAULTS), "--box-site", wrong, "--out", tmp_path, "--json")
    assert done.returncode == 1, done.stderr
    *cases, verdict = map(json.loads, done.stdout.splitlines())
    assert [check["limit"] for check in verdict["checks"] if not check["passed"]] == ["max_error_km"]
    assert [case["answers"][0]["error_km"] < -4 for case in cases] == [True, True]
    assert ElementTree.parse(tmp_path / "trial.xml").getroot().get("failures") == "3"


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    """A service that the bench did not start, behind a mosquitto that asks the bench for a password."""
    folder = tmp_path_factory.mktemp("box")
    subprocess.run([need_tool("mosquitto_passwd"), "-c", "-b", folder / "users", "bench", "secret"], check=True)
    (folder / "password").write_text("secret\n")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder, [f"password_file {folder}/users"]))
        mqtt = f'broker = "{broker.guarded_address}"\nusername = "bench"\npassword_file = "password"'
        (folder / "bench.toml").write_text(f"format = 1\n[mqtt]\n{mqtt}")
        cable = stack.enter_context(Cable(folder))
        service = stack.enter_context(LocalService(site_path("radial27"), cable.box_end, broker.address, folder))
        subscriber = stack.enter_context(Subscriber(MqttSettings(broker.address), "radial27", "head"))
        service.wait_until_online(subscriber)
        port = ["--port", cable.adc_end]
        yield {"guarded": [*port, "--settings", folder / "bench.toml"], "open": [*port, "--broker", broker.address]}


def test_a_box_on_a_cable_passes(box, tmp_path):
    done = faultpin("bench", scenario_file(tmp_path, FAULTS), *box["guarded"], cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_box_of_another_name_is_not_found(box, tmp_path):
    scenario = scenario_file(tmp_path, "wait_s = 0.2\n[[faults]]", site_path("branched8"))
    done = faultpin("bench", scenario, *box["open"], cwd=tmp_path)
    assert done.returncode == 2
    assert "faultpin/branched8/head/status holds nothing" in done.stderr


def test_a_run_that_is_ended_still_reports(box, tmp_path):
    command = [
        *FAULTPIN,
        "bench",
        scenario_file(tmp_path, "[[non_faults]]\nkinds = 'steady'\ncount = 500"),
        *box["open"],
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as bench:
        assert "1/500" in bench.stderr.readline()
        bench.terminate()
        assert "as it was interrupted" in bench.communicate()[0]
    assert bench.returncode == 1
    assert ElementTree.parse(tmp_path / "bench-results/trial.xml").getroot().get("errors") == "1"


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """A status that is published by hand stands for a box that is online and hears nothing."""
    monkeypatch.setattr(play, "_LINK_SHOWN_WITHIN_S", 0.1)
    with Mosquitto(tmp_path) as broker, Listener(broker) as box, Cable(tmp_path) as cable:
        box.publish(STATUS, json.dumps({"online": True, "link": {"frames": 0, "detail": "no samples"}}), True)
        subscriber = Subscriber(MqttSettings(broker.address), "radial27", "head")
        with subscriber, Port(cable.adc_end, DEFAULT_BAUD) as port:
            yield box, port, subscriber


def test_a_cable_to_nowhere_cannot_pass_the_non_faults(rig, tmp_path):
    scenario = scenario_of(tmp_path, "wait_s = 60\n[[non_faults]]")
    with pytest.raises(FaultpinError, match=r"gets none of the samples \(no samples\)"):
        play.play(scenario, *rig[1:], "a box", lambda: None)


def test_a_box_that_dies_stops_the_run(rig, tmp_path, monkeypatch):
    box, port, subscriber = rig
    monkeypatch.setattr(play, "_prove_link", lambda *_: None)

    def die():
        box.publish(STATUS, json.dumps({"online": False}), True)
        assert subscriber.wait_until(lambda: not subscriber.status["online"], 60)

    scenario = scenario_of(tmp_path, "wait_s = 60\n[[non_faults]]\nkinds = 'steady'\ncount = 9")
    run = play.play(scenario, port, subscriber, "a box", die)
    assert (run.stopped, len(run.outcomes)) == ("the box went offline", 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--port", "none"], "needs both --port and --broker"),
        (["--port", "none", "--broker", "127.0.0.1", "--box-site", "x"], "do not go with --port"),
        (["--box-site", "absent.toml"], "absent.toml: cannot be read"),
    ],
)
def test_bad_flags_are_refused(tmp_path, flags, cause):
    done = faultpin("bench", scenario_file(tmp_path, FAULTS), *flags, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
