import json
import random
import signal
import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._publish.broker import Broker
from faultpin._publish.sparkplug_outlet import SparkplugOutlet
from faultpin._publish.sparkplug_payload import DataType, Metric, asks_for_rebirth, encode_payload
from faultpin._service.worker import Worker
from faultpin._settings import MqttSettings, SparkplugSettings
from faultpin._store.layout import Outlet
from faultpin._store.store import Store
from faultpin_hil._rig.gate import CONNECT, SUBSCRIBE, Gate
from support.common import need_tool
from support.mqtt import Listener, Mosquitto, plain_event, wait_for
from support.npm import need_npm_package

COMMANDS, HOST_STATE = "spBv1.0/grid/NCMD/site-head", "spBv1.0/STATE/scada"
DOCUMENTED_ACL = """
topic readwrite spBv1.0/grid/NBIRTH/site-head
topic readwrite spBv1.0/grid/NDATA/site-head
topic write spBv1.0/grid/NDEATH/site-head
topic read spBv1.0/grid/NCMD/site-head
topic read spBv1.0/STATE/scada
"""
STATUS = {
    "problems": [],
    "link": {"state": "ok", "bad_frames": 0, "lost_samples": 0, "restarts": 0},
    "frequency_hz": 59.98,
    "rms": {"VA": 7967.0},
}
FAULT = {"fault_type": "BCG", "line": "9-11", "offset_km": 1.25, "distance_km": 17.75, "interval_km": (17.5, 18.0)}


@pytest.fixture(scope="module")
def tahu():
    """Decodes bytes and encodes dicts with npm's sparkplug-payload, which it installs on first use."""
    folder = Path(__file__).with_name("sparkplug")
    need_npm_package(folder, "sparkplug-payload")
    with subprocess.Popen([need_tool("node"), "codec.js"], cwd=folder, stdin=-1, stdout=-1, text=True) as node:

        def convert(request):
            print(json.dumps(request.hex() if isinstance(request, bytes) else request), file=node.stdin, flush=True)
            answer = json.loads(node.stdout.readline())
            return bytes.fromhex(answer) if isinstance(answer, str) else answer

        yield convert


def command(tahu, name="Node Control/Rebirth", value=True):
    return tahu({"timestamp": 1, "metrics": [{"name": name, "type": "Boolean", "value": value}]})


class Host:
    """Sees the edge node through a broker and the independent decoder."""

    def __init__(self, broker, listener, store, tahu):
        self.broker, self.listener, self.store, self._tahu = broker, listener, store, tahu
        self.status = dict(STATUS)
        self._read = 0

    @contextmanager
    def node(self, primary_host=None, address=None, **more):
        broker = Broker.of(MqttSettings(address or self.broker.guarded_address))
        settings = SparkplugSettings("grid", None, primary_host, **more)
        outlet = SparkplugOutlet(broker, self.store, ("site", "head"), lambda: self.status, 10, settings)
        worker = Worker("sparkplug", outlet)
        try:
            yield outlet
        finally:
            worker.stop(60)

    def unread(self):
        return [m for m in self.listener.messages[:] if m.topic not in (COMMANDS, HOST_STATE)][self._read :]

    def next(self, kind):
        """The next message, which must be of this kind: its payload, and its metrics' values by name."""
        message = wait_for(self.unread)[0]
        self._read += 1
        assert (message.topic, message.qos, message.retain) == (
            f"spBv1.0/grid/{kind}/site-head",
            kind == "NDEATH",
            False,
        )
        payload = self._tahu(message.payload)
        return payload, {metric["name"]: metric["value"] for metric in payload["metrics"]}


@pytest.fixture
def host(request, tmp_path, tahu):
    """Its parameter is the node's access list."""
    (tmp_path / "acl").write_text(getattr(request, "param", DOCUMENTED_ACL))
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path, ["allow_anonymous true", f"acl_file {tmp_path}/acl"]))
        store = stack.enter_context(closing(Store(tmp_path / "state", 1e8, Outlet.SPARKPLUG)))
        yield Host(broker, stack.enter_context(Listener(broker)), store, tahu)


def test_birth_data_rebirth_and_death(host, tahu):
    with host.node():
        birth, born = host.next("NBIRTH")
        assert (birth["seq"], born["bdSeq"], born["Node Control/Rebirth"]) == (0, 0, False)
        assert (born["Measured/Frequency Hz"], born["Status/Healthy"], born["Fault/Distance km"]) == (59.98, True, None)
        types = {metric["name"]: metric["type"] for metric in birth["metrics"]}
        assert (types["bdSeq"], types["Fault/Time"], types["Fault/Distance km"]) == ("Int64", "DateTime", "Double")
        assert all(metric["timestamp"] == birth["timestamp"] > 1.7e12 for metric in birth["metrics"])

        host.store.add(plain_event("noise", "disturbance"))
        host.store.add(plain_event("a", **FAULT))
        data, values = host.next("NDATA")
        assert (data["seq"], values["Fault/Id"], values["Fault/Type"]) == (1, "a", "BCG")
        assert (values["Fault/Distance km"], values["Fault/Time"]) == (17.75, 1772366400000)
        assert not any(metric.get("isHistorical") for metric in data["metrics"])
        assert (set(birth["typed"]), set(data["typed"])) == ({True}, {False})

        for ignored in (command(tahu, "Node Control/Reboot"), command(tahu, value=False), b"\xff" * 30, b""):
            host.listener.publish(COMMANDS, ignored)
        host.status = STATUS | {"problems": ["adc_silent"]}
        data, values = host.next("NDATA")
        assert (data["seq"], values) == (2, {"Status/Healthy": False, "Status/Problems": "adc_silent"})

        host.listener.publish(COMMANDS, command(tahu))
        birth, reborn = host.next("NBIRTH")
        assert (birth["seq"], reborn["bdSeq"], reborn["Fault/Id"], reborn.keys()) == (0, 0, "a", born.keys())
    for _ in ("the goodbye", "the will"):
        death, values = host.next("NDEATH")
        assert (values, death.get("seq")) == ({"bdSeq": 0}, None)
    with host.node(datatypes_in_data=True) as outlet:
        _, restarted = host.next("NBIRTH")
        assert (restarted["Fault/Id"], restarted["bdSeq"]) == ("a", 1)
        host.store.add(plain_event("b", **FAULT))
        assert set(host.next("NDATA")[0]["typed"]) == {True}
        assert (outlet.health()["working"], outlet.health()["limits"]) == (True, [])


def test_a_broken_connection_gives_the_will_and_a_birth_with_the_next_number(host):
    with host.node() as outlet:
        assert host.next("NBIRTH")[1]["bdSeq"] == 0
        outlet._connection._client.socket().shutdown(2)
        assert host.next("NDEATH")[1] == {"bdSeq": 0}
        birth, values = host.next("NBIRTH")
        assert (birth["seq"], values["bdSeq"]) == (0, 1)


def test_a_birth_does_not_say_that_the_node_is_offline(host):
    host.status = STATUS | {"problems": ["sparkplug_offline"]}
    with host.node():
        assert host.next("NBIRTH")[1]["Status/Healthy"] is True


def test_a_fault_that_cannot_be_encoded_holds_up_no_other(host):
    host.store.add(plain_event("a", **FAULT) | {"time": "never"})
    host.store.add(plain_event("b", **FAULT))
    with host.node() as outlet:
        host.next("NBIRTH")
        assert host.next("NDATA")[1]["Fault/Id"] == "b"
        wait_for(lambda: outlet.health()["held_events"] == 1)
        assert (outlet.health()["working"], "event a" in outlet.health()["last_error"]) == (False, True)


def test_a_connect_that_comes_to_nothing_takes_a_number_too(host):
    with (
        Gate(host.broker.guarded_address, lambda kind, _: kind == CONNECT and gate.refusals < 4) as gate,
        host.node(address=gate.address),
    ):
        assert host.next("NBIRTH")[1]["bdSeq"] == 4


@pytest.mark.parametrize(
    ("host", "refusal"),
    [
        ("topic readwrite faultpin/#", "NDEATH/site-head: Not authorized"),
        (DOCUMENTED_ACL.replace("readwrite spBv1.0/grid/NDATA", "read spBv1.0/grid/NDATA"), "did not pass on"),
    ],
    indirect=["host"],
    ids=["no lines", "no data"],
)
def test_a_fault_that_the_access_list_stops_is_kept_until_it_is_allowed(host, tmp_path, monkeypatch, refusal):
    for pause in ("backlog.RETRY_REFUSED_S", "outlet.RETRY_REFUSED_S"):
        monkeypatch.setattr(f"faultpin._publish.{pause}", 0.2)
    host.store.add(plain_event("a", **FAULT))
    with host.node() as outlet:
        wait_for(lambda: refusal in (outlet.health()["last_error"] or ""), outlet.health)
        assert not outlet.health()["working"]
        assert host.store.unsent(Outlet.SPARKPLUG, ("a", 0))
        (tmp_path / "acl").write_text(DOCUMENTED_ACL)
        host.broker.process.send_signal(signal.SIGHUP)
        host.next("NBIRTH")
        assert host.next("NDATA")[1]["Fault/Id"] == "a"
        wait_for(lambda: outlet.health()["working"] and not host.store.unsent(Outlet.SPARKPLUG, ("a", 0)))


@pytest.mark.parametrize("host", ["topic write spBv1.0/grid/+/site-head"], indirect=True)
def test_a_node_that_may_only_write_still_delivers(host):
    host.store.add(plain_event("a", **FAULT))
    with host.node() as outlet:
        assert [host.next(kind)[1]["bdSeq"] for kind in ("NBIRTH", "NDEATH", "NBIRTH")] == [0, 255, 0]
        assert host.next("NDATA")[1]["Fault/Id"] == "a"
        assert outlet.health()["limits"] == ["write_only"]


def test_it_says_so_when_nothing_can_be_confirmed(host):
    def refuses(kind, body):
        return (kind == CONNECT and body[6] == 5) or (kind == SUBSCRIBE and b"NBIRTH" in body)

    host.store.add(plain_event("a", **FAULT))
    with Gate(host.broker.guarded_address, refuses) as gate, host.node(address=gate.address) as outlet:
        wait_for(lambda: any("NDATA" in message.topic for message in host.unread()))
        assert (outlet.health()["mqtt_version"], outlet.health()["limits"]) == ("3.1.1", ["unconfirmed"])


def test_it_waits_for_its_primary_host_and_keeps_the_faults_for_it(host):
    def tell(online, timestamp):
        host.listener.publish(HOST_STATE, json.dumps({"online": online, "timestamp": timestamp}), retain=True)

    tell(False, 5)
    host.store.add(plain_event("a", **FAULT))
    with host.node("scada") as outlet:
        wait_for(lambda: outlet.health()["connections"])
        for malformed in (b"ONLINE", b"[]", b'{"online": 1, "timestamp": 6}', b'{"online": true, "timestamp": NaN}'):
            host.listener.publish(HOST_STATE, malformed)
        with pytest.raises(AssertionError, match="gave up"):
            wait_for(host.unread, timeout_s=0.3)
        tell(True, 10)
        assert host.next("NBIRTH")[1]["Fault/Id"] is None
        assert host.next("NDATA")[1]["Fault/Id"] == "a"

        tell(False, 9)  # the late will of the host's earlier session
        host.store.add(plain_event("b", **FAULT))
        assert host.next("NDATA")[1]["Fault/Id"] == "b"

        tell(False, 10)
        assert host.next("NDEATH")[1] == host.next("NDEATH")[1] == {"bdSeq": 0}
        host.store.add(plain_event("c", **FAULT))
        host.store.add(plain_event("b", revision=1, **FAULT))
        tell(True, 20)
        assert host.next("NBIRTH")[1]["bdSeq"] == 1
        assert host.next("NDATA")[1]["Fault/Id"] == "c"
        late, values = host.next("NDATA")
        assert (values["Fault/Id"], {metric["isHistorical"] for metric in late["metrics"]}) == ("b", {True})

        # A peer may show that what looked external is a fault after all. That is news, not history.
        later = {"time": "2026-03-01T13:00:00+00:00"}
        host.store.add(plain_event("d", "external") | later)
        host.store.add(plain_event("d", revision=1, **FAULT) | later)
        news, values = host.next("NDATA")
        assert (values["Fault/Id"], news["metrics"][0].get("isHistorical", False)) == ("d", False)
    assert host.store.latest_fault(Outlet.SPARKPLUG)["id"] == "d"


def test_the_sequence_number_wraps_after_255(host):
    with host.node() as outlet:
        host.next("NBIRTH")
        wait_for(lambda: outlet.health()["working"])
        outlet._seq = 255
        for name in "ab":
            host.store.add(plain_event(name, **FAULT))
        assert [host.next("NDATA")[0]["seq"] for _ in "ab"] == [255, 0]


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 2**53), st.integers(0, 255))
def test_the_independent_decoder_reads_what_we_encode(tahu, text, number, count, seq):
    values = {DataType.STRING: text, DataType.DOUBLE: number, DataType.INT64: count, DataType.BOOLEAN: seq > 99}
    payload = tahu(encode_payload([Metric(kind.name, kind, value) for kind, value in values.items()], count, seq))
    found = [metric["value"] for metric in payload["metrics"]]
    assert (payload["timestamp"], payload["seq"]) == (count, seq)
    assert [found[0], float(found[1]), *found[2:]] == list(values.values())


def test_a_fuzzed_command_never_raises_and_needs_the_name_to_be_obeyed(tahu):
    sound, chance = command(tahu), random.Random(0)
    assert asks_for_rebirth(sound)
    assert not any(asks_for_rebirth(sound[:size]) for size in range(len(sound)))
    for _ in range(20_000):
        fuzzed = bytearray(sound)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(fuzzed) + 1)
            fuzzed[at : at + chance.randint(0, 3)] = chance.choice(
                [chance.randbytes(chance.randint(0, 4)), b"\xff" * 11]
            )
        assert not asks_for_rebirth(bytes(fuzzed)) or b"Node Control/Rebirth" in fuzzed
