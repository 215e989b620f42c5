import logging
import signal
import ssl
import subprocess
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import FaultpinError
from faultpin._publish.broker import Broker
from faultpin._publish.json_outlet import JsonOutlet
from faultpin._publish.topics import topic_level
from faultpin._service.worker import Worker
from faultpin._settings import MqttSettings
from faultpin._store.store import Store
from faultpin_hil._rig.broker import EmbeddedBroker
from faultpin_hil._rig.subscriber import Subscriber
from support.common import need_tool
from support.mqtt import Listener, Mosquitto, plain_event, validated, wait_for

PASSWORD = "correct horse é"


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state", 1e8)) as store:
        yield store


@contextmanager
def publishing(store, settings, names=("site", "head")):
    outlet = JsonOutlet(Broker.of(settings), store, names, lambda: {"online": True}, 10, [], print)
    worker = Worker("outlet", outlet)
    try:
        yield outlet
    finally:
        worker.stop(60)


def ids(listener):
    return [event["id"] for event in listener.events()]


def test_events_wait_for_a_late_broker_and_outlast_an_outage(tmp_path, store):
    broker = Mosquitto(tmp_path)
    with ExitStack() as stack:
        stack.enter_context(broker)
        listener = stack.enter_context(Listener(broker))
        broker.stop()
        outlet = stack.enter_context(publishing(store, MqttSettings(broker.address)))
        for batch in ("abc", "de"):
            for name in batch:
                store.add(plain_event(name))
            wait_for(lambda: "cannot be reached" in (outlet.health()["last_error"] or ""))
            assert store.health.unsent == len(batch)
            broker.start()
            wait_for(lambda batch=batch: batch[-1] in ids(listener) and not store.health.unsent)
            broker.stop()
            wait_for(lambda: not outlet.health()["working"])
    assert ids(listener) == list("abcde")
    assert {message.qos for message in listener.messages} == {1}


def test_an_event_is_not_marked_sent_until_it_is_acknowledged(tmp_path, store):
    with Mosquitto(tmp_path) as broker, publishing(store, MqttSettings(broker.address)) as outlet:
        wait_for(lambda: outlet.health()["working"])
        broker.process.send_signal(signal.SIGSTOP)
        store.add(plain_event("a"))
        outlet.wake()
        with pytest.raises(AssertionError, match="gave up"):
            wait_for(lambda: not store.health.unsent, timeout_s=0.5)
        broker.process.kill()
        broker.process.wait()
        broker.start()
        wait_for(lambda: not store.health.unsent)


def test_the_status_is_retained_and_says_goodbye(tmp_path, store):
    with Mosquitto(tmp_path) as broker:
        with publishing(store, MqttSettings(broker.address)) as outlet:
            wait_for(lambda: outlet.health()["working"])
        with Listener(broker) as late:
            assert validated("status", wait_for(late.status))["reason"] == "stopped"
            assert late.messages[0].retain


def test_a_broker_that_speaks_only_mqtt_3_works(store):
    with EmbeddedBroker() as broker, Subscriber(MqttSettings(broker.address), "site", "head") as subscriber:
        store.add(plain_event("a", reason="long " * 20_000))
        with publishing(store, MqttSettings(broker.address)):
            assert subscriber.wait_until(lambda: subscriber.faults, 60)


def test_hostile_names_stay_one_level_each(tmp_path, store):
    names = ("a/b+#\0\n%2F é", "\uffff" + "long" * 20_000)
    store.add(plain_event("a", site=names[0], meter=names[1]))
    with (
        Mosquitto(tmp_path) as broker,
        Listener(broker) as listener,
        publishing(store, MqttSettings(broker.address), names),
    ):
        (event,) = wait_for(listener.events)
    assert (event["site"], event["meter"]) == names
    assert {tuple(message.topic.split("/")[:2]) for message in listener.messages} == {
        ("faultpin", "a%2Fb%2B%23%00%0A%252F é")
    }
    assert {message.topic.count("/") for message in listener.messages} == {3}


@given(st.text(min_size=1), st.text("%2F/+#0\0", min_size=1))
def test_different_names_give_different_plain_levels(one, other):
    assert (topic_level(one) == topic_level(other)) == (one == other)
    assert topic_level(one + other).isprintable()
    assert not set(topic_level(one + other)) & set("/+#")


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")

    def certificate(name, *options):
        command = [
            need_tool("openssl"),
            "req",
            "-x509",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
        ]
        command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    certificate("ca", "-addext", "keyUsage=keyCertSign")
    certificate("stranger", "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certificate("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("elsewhere", *signed, "-addext", "subjectAltName=DNS:elsewhere.invalid")
    certificate("box", *signed)
    subprocess.run([need_tool("mosquitto_passwd"), "-c", "-b", folder / "users", "box", PASSWORD], check=True)
    (folder / "right").write_bytes(f"\ufeff{PASSWORD}\r\n".encode())
    (folder / "wrong").write_text("incorrect horse\n")
    (folder / "acl").write_text("topic readwrite faultpin/+/+/status\n")
    return folder


TLS = ["cafile {}/ca.pem", "certfile {}/broker.pem", "keyfile {}/broker.key", "allow_anonymous true"]
BY_CERTIFICATE = [*TLS, "require_certificate true"]
BY_PASSWORD = [*TLS[:3], "password_file {}/users"]
MISNAMED = [line.replace("broker", "elsewhere") for line in TLS]
TRUST = {"ca_file": "ca.pem"}


@pytest.mark.parametrize(
    ("guard", "files", "refusal"),
    [
        (BY_CERTIFICATE, TRUST | {"cert_file": "box.pem", "key_file": "box.key"}, None),
        (BY_PASSWORD, TRUST | {"password_file": "right"}, None),
        (BY_PASSWORD, TRUST | {"password_file": "wrong"}, "refused the connection: Not authorized"),
        (BY_PASSWORD, TRUST, "refused the connection: Not authorized"),
        (BY_CERTIFICATE, TRUST, "may not accept the box's certificate"),
        (BY_CERTIFICATE, TRUST | {"cert_file": "stranger.pem", "key_file": "stranger.key"}, "may not accept the box's"),
        (TLS, {"ca_file": "stranger.pem"}, "certificate that is not trusted"),
        (MISNAMED, TRUST, "mismatch"),
        (TLS, {}, "may not accept a connection without TLS"),
        (["allow_anonymous true"], TRUST, "refused TLS"),
        (["allow_anonymous true", "acl_file {}/acl"], {}, "refused a message on faultpin/site/head/event"),
    ],
)
def test_a_guarded_broker_takes_the_event_or_it_stays_unsent(tmp_path, store, secrets, caplog, guard, files, refusal):
    caplog.set_level(logging.DEBUG)
    store.add(plain_event("a"))
    with Mosquitto(tmp_path, [line.format(secrets) for line in guard]) as broker, Listener(broker) as listener:
        settings = MqttSettings(
            broker.guarded_address, "box" if "password_file" in files else None, tls="ca_file" in files
        )
        settings = replace(settings, **{key: secrets / name for key, name in files.items()})
        with publishing(store, settings) as outlet:
            wait_for(lambda: refusal in caplog.text if refusal else listener.events(), lambda: caplog.text, 30)
    assert (ids(listener), store.health.unsent) == (([], 1) if refusal else (["a"], 0))
    assert "horse" not in caplog.text + repr(outlet.health()) + repr(Broker.of(settings))


@pytest.mark.parametrize(("name", "is_trusted"), [("127.0.0.1", True), ("elsewhere.invalid", False)])
def test_certificates_from_mosquittos_manual_are_judged_alike_by_every_python(
    tmp_path, store, monkeypatch, name, is_trusted
):
    def as_in_python_3_13(default=ssl.create_default_context, **options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    (tmp_path / "names").write_text(f"subjectAltName={'IP' if is_trusted else 'DNS'}:{name}")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -new -x509 -extensions v3_ca {key} -subj /CN=ca -keyout ca.key -out ca.pem",
        f"req -new {key} -subj /CN={name} -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out broker.pem",
    ):
        subprocess.run([need_tool("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    with Mosquitto(tmp_path, [line.format(tmp_path) for line in TLS]) as broker:
        settings = MqttSettings(broker.guarded_address, tls=True, ca_file=tmp_path / "ca.pem")
        with publishing(store, settings) as outlet:
            outcome = wait_for(lambda: outlet.health()["working"] or outlet.health()["last_error"])
    assert outcome is True if is_trusted else "mismatch" in outcome


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"ca_file": "absent.pem"}, "absent.pem: cannot be read"),
        ({"ca_file": "acl"}, "acl: cannot be read as PEM"),
        ({"cert_file": "box.pem", "key_file": "broker.key"}, "broker.key: cannot be read as a PEM certificate"),
        ({"password_file": "box.key"}, "box.key: must hold the password alone"),
    ],
)
def test_a_bad_secret_file_is_named_at_the_start(secrets, files, cause):
    with pytest.raises(FaultpinError, match=cause):
        Broker.of(MqttSettings("127.0.0.1", tls=True, **{key: secrets / name for key, name in files.items()}))


@pytest.mark.parametrize(
    "address", ["", ":1883", "host:port", "host:0", "host:70000", "me:horse@host", "mqtt://host", "a..b"]
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(FaultpinError, match="address") as refusal:
        Broker.of(MqttSettings(address))
    assert "horse" not in str(refusal.value)


def test_the_port_follows_from_tls_unless_it_is_given():
    found = [str(Broker.of(MqttSettings(a, tls=tls))) for a, tls in (("box", False), ("box", True), ("[::1]:99", True))]
    assert found == ["box:1883", "box:8883", "[::1]:99"]
