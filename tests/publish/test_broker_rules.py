"""Brokers that limit, refuse and hang up."""

import json
import logging
import math
import signal
import time
import tracemalloc
from contextlib import ExitStack, closing

import pytest

from faultpin._errors import FaultpinError
from faultpin._link.port import Port
from faultpin._publish import backlog, connection, outlet
from faultpin._publish.abridge import event_payloads
from faultpin._publish.bounded_client import BoundedClient
from faultpin._publish.broker import Broker
from faultpin._publish.json_outlet import JsonOutlet
from faultpin._service.worker import Worker
from faultpin._settings import DEFAULT_BAUD, MqttSettings, load_settings
from faultpin._store.layout import Outlet
from faultpin._store.query import stored_events
from faultpin._store.store import Store
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.example import known_faults
from faultpin_hil._rig.gate import CONNECT, PUBLISH, SUBSCRIBE, Gate
from faultpin_hil._rig.local_service import LocalService
from faultpin_hil._rig.player import Player
from support.common import example_site, site_path
from support.mqtt import Listener, Mosquitto, plain_event, validated, wait_for

PEER_TOPIC = "faultpin/site/far/status"
LONG = {"reason": "why " * 600}


def is_mqtt_5(kind, body):
    return kind == CONNECT and body[6] == 5


class Rig:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.store = stack.enter_context(closing(Store(folder / "state", 1e8)))
        self.heard = []

    def start_broker(self, *rules, acl=None):
        if acl:
            (self._folder / "acl").write_text(acl)
            rules += (f"acl_file {self._folder}/acl",)
        self.broker = self._stack.enter_context(Mosquitto(self._folder, ["allow_anonymous true", *rules]))
        self.listener = self._stack.enter_context(Listener(self.broker))
        self.address = self.broker.guarded_address

    def allow(self, acl):
        (self._folder / "acl").write_text(acl)
        self.broker.process.send_signal(signal.SIGHUP)

    def add_gate(self, refuses):
        gate = self._stack.enter_context(Gate(self.address, refuses))
        self.address = gate.address
        return gate

    def start_box(self, meter="head", peer_topics=(), client_id=None, **more_status):
        def status():
            problems = [] if box.health()["working"] else ["broker_trouble"]
            known = {"format": 1, "online": True, "site": "site", "meter": meter, "time": "now"}
            return known | {"problems": problems, "broker": box.health()} | more_status

        broker = Broker.of(MqttSettings(self.address, client_id=client_id))
        box = JsonOutlet(broker, self.store, ("site", meter), status, 10, peer_topics, self.heard.append)
        self.worker = Worker("outlet", box)
        self._stack.callback(self.worker.stop, 60)
        return box

    def add(self, names, **fields):
        for name in names:
            self.store.add(plain_event(name, **fields))

    def wait_for_ids(self, names):
        def ids():
            return "".join(event["id"] for event in self.listener.events())

        wait_for(lambda: len(ids()) >= len(names), ids)
        assert ids() == names

    def shown(self, condition):
        """What the status says of the broker, once that meets the condition."""
        return wait_for(
            lambda: (broker := self.listener.status().get("broker")) and condition(broker) and broker,
            self.listener.status,
        )


@pytest.fixture
def rig(tmp_path, monkeypatch):
    for module in (backlog, outlet):
        monkeypatch.setattr(module, "RETRY_REFUSED_S", 0.2)
    monkeypatch.setattr(outlet, "_FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(outlet, "_LONGEST_RETRY_S", 0.05)
    monkeypatch.setattr("faultpin._publish.json_outlet.TICK_S", 0.05)
    with ExitStack() as stack:
        yield Rig(stack, tmp_path)


def test_a_forbidden_topic_keeps_its_events_in_order_and_lets_others_pass(rig):
    rig.start_broker(acl="topic write faultpin/site/#")
    rig.add("ab", site="old")
    rig.add("c")
    rig.start_box()
    rig.wait_for_ids("c")
    shown = rig.shown(lambda broker: broker["held_events"] == 2)
    assert (shown["working"], shown["connections"]) == (False, 1)
    assert shown["last_error"] == "refused a message on faultpin/old/head/event: Not authorized"

    rig.worker.stop(60)
    rig.add("d", site="old")
    rig.add("e")
    rig.start_box()
    rig.wait_for_ids("ce")
    wait_for(lambda: rig.store.health.unsent == 3)
    rig.allow("topic write faultpin/#")
    rig.wait_for_ids("ceabd")
    assert rig.shown(lambda broker: broker["working"])["held_events"] == rig.store.health.unsent == 0


def test_a_broker_that_hangs_up_on_a_topic_is_never_shown_as_working(rig, caplog):
    rig.start_broker()
    gate = rig.add_gate(lambda kind, body: kind == PUBLISH and body[2:].startswith(b"faultpin/old/"))
    rig.add("ab", site="old")
    rig.add("c")
    rig.start_box()
    rig.wait_for_ids("c")
    assert "faultpin/old/head/event" in rig.shown(lambda broker: broker["held_events"] == 2)["last_error"]
    shown = [status["broker"] for status in rig.listener.json_on("status") if status["online"]]
    assert {broker["working"] for broker in shown if broker["connections"] > 1} == {False}
    assert len(caplog.records) == 2 < gate.refusals
    gate.refuses = lambda *_: False
    wait_for(lambda: {event["id"] for event in rig.listener.events()} == set("abc"))


def test_events_that_can_never_go_do_not_hold_up_their_own_topic(rig):
    rig.start_broker()
    rig.add_gate(lambda kind, body: kind == PUBLISH and b"poison" in body)
    rig.add("ab", line="poison")
    rig.add("cd")
    box = rig.start_box()
    rig.wait_for_ids("cd")
    wait_for(lambda: box.health()["held_events"] == rig.store.health.unsent == 2)


def test_a_link_that_breaks_twice_on_an_event_costs_neither_its_details_nor_its_place(rig):
    rig.start_broker()
    gate = rig.add_gate(lambda kind, body: b"/event" in body[:40] and gate.refusals < 2)
    rig.add("ab", **LONG)
    rig.start_box()
    rig.wait_for_ids("ab")
    assert rig.listener.events()[0] == plain_event("a", **LONG)


def test_a_stated_packet_size_is_kept_to(rig):
    rig.start_broker("max_packet_size 1500")
    rig.add("a", line="long" * 400)
    rig.add("b", distance_km=4.5, **LONG)
    rig.start_box(version="long" * 400)
    rig.wait_for_ids("b")
    (event,) = rig.listener.events()
    assert (validated("event", event)["abridged"], event["distance_km"]) == (["reason"], 4.5)
    shown = rig.shown(lambda broker: broker["limits"] == ["abridged"] and not broker["working"])
    assert (shown["connections"], shown["held_events"]) == (1, 1)
    assert "at most 1500 bytes" in shown["last_error"]
    assert validated("status", rig.listener.status())["abridged"] == ["version"]


@pytest.mark.parametrize(("rule", "version"), [("message_size_limit 1500", "5"), ("max_packet_size 1500", "3.1.1")])
def test_the_alarm_gets_past_a_size_limit_that_is_not_stated(rig, rule, version):
    rig.start_broker(rule)
    rig.add_gate(lambda *packet: version != "5" and is_mqtt_5(*packet))
    rig.add("ab", **LONG)
    box = rig.start_box(version="long" * 400)
    rig.wait_for_ids("ab")
    wait_for(lambda: rig.listener.status().get("problems") == ["broker_trouble"])
    assert (box.health()["limits"], box.health()["mqtt_version"]) == (["abridged"], version)


def test_the_service_gets_a_real_alarm_through_small_packets_and_says_what_that_costs(rig, tmp_path):
    site = example_site("radial27")
    (known,) = known_faults(site, 1, seed=0)
    rig.start_broker("max_packet_size 1500")
    gate = rig.add_gate(lambda kind, body: kind == CONNECT and b"box-7" not in body)
    (folder := tmp_path / "box").mkdir()
    with (
        Cable(folder) as cable,
        LocalService(site_path("radial27"), cable.box_end, rig.address, folder, ["--client-id", "box-7"]) as service,
        Port(cable.adc_end, DEFAULT_BAUD) as port,
    ):
        wait_for(lambda: rig.listener.status().get("online"), lambda: service.log, 300)
        Player(port, math.inf).play(known.waveforms)
        alarm = validated("event", wait_for(rig.listener.events, lambda: service.log)[0])
        wait_for(lambda: "broker_limited" in validated("status", rig.listener.status())["problems"])
    whole = next(iter(stored_events(service.state_dir))).event
    assert (alarm["id"], alarm["fault_type"], gate.refusals) == (whole["id"], known.fault.fault_type, 0)
    assert alarm["distance_km"] > 0
    assert not alarm["estimates"] and whole["estimates"]


def test_an_event_loses_the_least_that_it_can():
    event = plain_event("a", reason="why") | {"estimates": [1], "candidates": [1, 2], "phasors": {"head": 1}}
    event |= {"stretches": [1], "geojson": {"features": [1]}}
    forms = [json.loads(payload) for payload in event_payloads(event)]
    assert forms[0] == forms[1] == event
    assert [form["abridged"][-1] for form in forms[2:]] == [
        "geojson",
        "estimates",
        "candidates",
        "stretches",
        "reason",
        "phasors",
    ]
    assert forms[-1]["candidates"] == [1]


def test_the_brokers_reason_for_hanging_up_is_reported(rig, monkeypatch):
    monkeypatch.setattr(connection.Connection, "fits", lambda *_: True)
    rig.start_broker("max_packet_size 1500")
    rig.add("a", **LONG)
    rig.start_box()
    wait_for(lambda: any("hung up: Packet too large" in str(status) for status in rig.listener.json_on("status")))


def test_two_boxes_with_one_client_id_are_told_so_until_one_goes(rig, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(outlet, "_SETTLED_S", 0.5)
    rig.start_broker()
    boxes = [rig.start_box(meter, client_id="twin") for meter in ("head", "far")]
    wait_for(lambda: all(box.health()["connections"] > 5 for box in boxes))
    caplog.clear()
    wait_for(lambda: all(box.health()["connections"] > 15 for box in boxes))
    assert "works again" not in caplog.text
    for meter in ("head", "far"):
        shown = [status["broker"] for status in rig.listener.json_on(f"{meter}/status") if status["online"]]
        assert {broker["working"] for broker in shown if broker["connections"] > 3} == {False}
        assert any("Another client may be using the id twin" in (broker["last_error"] or "") for broker in shown)
    rig.worker.stop(60)
    wait_for(lambda: boxes[0].health()["working"])


@pytest.mark.parametrize("client_id", ["a\tb", "x" * 201])
def test_a_bad_client_id_is_refused(tmp_path, client_id):
    (tmp_path / "box.toml").write_text(f"format = 1\n[mqtt]\nclient_id = {json.dumps(client_id)}")
    with pytest.raises(FaultpinError, match=r"(?s)box\.toml.*client_id"):
        load_settings(tmp_path / "box.toml")
    with pytest.raises(FaultpinError, match="client id must be"):
        Broker.of(MqttSettings("127.0.0.1", client_id=client_id))


@pytest.mark.parametrize(
    ("rules", "limits"),
    [
        (["retain_available false"], ["no_retain"]),
        (["max_qos 0"], ["qos_0"]),
        (["retain_available false", "max_qos 0"], ["no_retain", "qos_0"]),
    ],
)
def test_it_works_within_what_the_broker_offers(rig, caplog, rules, limits):
    rig.start_broker(*rules)
    rig.add("ab")
    box = rig.start_box(peer_topics=[PEER_TOPIC])
    rig.wait_for_ids("ab")
    shown = rig.shown(lambda broker: broker["working"])
    assert (shown["limits"], shown["connections"], len(caplog.records)) == (limits, 1, len(limits))
    wait_for(lambda: not rig.store.health.unsent)
    box._connection._client.socket().shutdown(2)
    wait_for(lambda: "lost" in [status.get("reason") for status in rig.listener.json_on("status")])


def test_at_qos_0_an_event_is_not_marked_sent_until_the_broker_has_read_it(rig):
    rig.start_broker("max_qos 0")
    gate = rig.add_gate(lambda kind, body: b"/event" in body[:40] and not gate.refusals)
    rig.add("a")
    rig.start_box()
    rig.wait_for_ids("a")


def test_a_shorter_keep_alive_is_taken_up(rig):
    rig.start_broker("max_keepalive 10")
    box = rig.start_box()
    wait_for(lambda: box.health()["working"])
    assert box._connection._client.keepalive == 10


@pytest.mark.parametrize("dropped", [1, 3])
def test_dropped_handshakes_do_not_lose_a_forbidden_event(rig, dropped):
    rig.start_broker(acl="topic write faultpin/+/+/status")
    gate = rig.add_gate(lambda *packet: is_mqtt_5(*packet) and gate.refusals < dropped)
    rig.add("a")
    rig.start_box()
    assert rig.shown(lambda broker: broker["held_events"])["mqtt_version"] == "5"
    assert rig.store.oldest_unsent(Outlet.JSON) is None
    assert rig.store.unsent(Outlet.JSON, ("a", 0))


def test_it_moves_to_mqtt_5_when_the_broker_does(rig, monkeypatch):
    monkeypatch.setattr(outlet, "_PROBE_PAUSES_S", (0.1, 0.1))
    rig.start_broker()
    gate = rig.add_gate(is_mqtt_5)
    rig.start_box()
    wait_for(lambda: gate.refusals > 6)
    assert rig.shown(lambda broker: broker["mqtt_version"] == "3.1.1")["connections"] == 1
    gate.refuses = lambda *_: False
    assert rig.shown(lambda broker: broker["mqtt_version"] == "5")["working"]
    assert all(status["online"] for status in rig.listener.json_on("status"))


@pytest.mark.parametrize(("version", "heard"), [("5", [b"next"]), ("3.1.1", [b"", b"next"])])
def test_a_huge_retained_message_takes_no_memory_and_no_reconnection(rig, version, heard):
    rig.start_broker()
    with Listener(rig.broker, "peer") as peer:
        for client in (peer, rig.listener):
            client._client.unsubscribe("#")
        rig.listener.publish("sync", b"")
        peer.publish(PEER_TOPIC, bytes(8 * 2**20), retain=True)
    rig.add_gate(lambda *packet: version != "5" and is_mqtt_5(*packet))
    rig.add("a")
    tracemalloc.start()
    try:
        box = rig.start_box(peer_topics=[PEER_TOPIC])
        wait_for(lambda: not rig.store.health.unsent)
        rig.listener.publish(PEER_TOPIC, b"next")
        wait_for(lambda: len(rig.heard) == len(heard))
        assert tracemalloc.get_traced_memory()[1] < 2 * 2**20
    finally:
        tracemalloc.stop()
    assert ([message.payload for message in rig.heard], box.health()["connections"]) == (heard, 1)


def test_alarms_go_on_without_peers_where_a_huge_message_would_fill_a_slow_link(rig, monkeypatch):
    def slowly(client, size, read=BoundedClient._sock_recv):
        time.sleep(0.2 * client.is_reading_oversize)
        return read(client, size)

    monkeypatch.setattr(BoundedClient, "_sock_recv", slowly)
    monkeypatch.setattr(connection, "_ANSWER_WITHIN_S", 1.0)
    rig.start_broker()
    rig.listener.publish(PEER_TOPIC, bytes(4 * 2**20), retain=True)
    rig.add_gate(is_mqtt_5)
    rig.add("a")
    box = rig.start_box(peer_topics=[PEER_TOPIC])
    rig.wait_for_ids("a")
    assert (box.health()["working"], "over 128 KiB" in box.health()["last_error"]) == (False, True)


def test_no_subscription_has_more_than_eight_filters(rig):
    rig.start_broker()
    gate = rig.add_gate(lambda kind, body: kind == SUBSCRIBE and body.count(b"faultpin/") > 8)
    topics = [f"faultpin/site/{number}/status" for number in range(20)]
    for topic in topics:
        rig.listener.publish(topic, b"{}", retain=True)
    rig.start_box(peer_topics=topics)
    wait_for(lambda: {message.topic for message in rig.heard} == set(topics))
    assert not gate.refusals


@pytest.mark.parametrize("forbidden", [(SUBSCRIBE, PEER_TOPIC), (PUBLISH, "faultpin/site/head/status")])
def test_a_broker_that_hangs_up_on_another_duty_still_gets_the_alarms(rig, forbidden):
    rig.start_broker()
    rig.add_gate(lambda kind, body: kind == forbidden[0] and forbidden[1].encode() in body[:40])
    rig.add("ab")
    box = rig.start_box(peer_topics=[PEER_TOPIC])
    rig.wait_for_ids("ab")
    assert (box.health()["working"], forbidden[1] in box.health()["last_error"]) == (False, True)
