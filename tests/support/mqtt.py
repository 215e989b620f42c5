"""A real broker and a real client to watch it with."""

import getpass
import json
import socket
import subprocess
import threading
import time
from functools import cache
from importlib import resources

import jsonschema
from paho.mqtt import client as paho

from faultpin._event.model import Event
from faultpin_hil._rig.broker import LOOPBACK, free_port
from support.common import need_tool

PATIENCE_S = 60


def plain_event(name, kind="fault", site="site", meter="head", **fields):
    return Event(str(name), "2026-03-01T12:00:00+00:00", site, meter, kind, **fields).to_json()


def wait_for(condition, explain=lambda: "", timeout_s=PATIENCE_S):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting. {explain()}"
        time.sleep(0.02)
    return found


@cache
def _validator(name):
    schema = json.loads((resources.files("faultpin._publish") / "schemas" / f"{name}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def validated(name, message):
    """The message, once it has passed the schema "event" or "status", which must name each of its fields."""
    _validator(name).validate(message)
    assert message.keys() <= _validator(name).schema["properties"].keys()
    return message


class Mosquitto:
    """`port` is open to all, for the test's own clients. `guarded_port` has the given lines of configuration."""

    def __init__(self, folder, guard=()):
        self.port, self.guarded_port = free_port(), free_port()
        self.address, self.guarded_address = f"{LOOPBACK}:{self.port}", f"{LOOPBACK}:{self.guarded_port}"
        lines = ["per_listener_settings true", f"user {getpass.getuser()}", "log_dest none"]
        lines += ["persistence true", f"persistence_location {folder}/"]
        lines += [f"listener {self.guarded_port} {LOOPBACK}", *guard]
        lines += [f"listener {self.port} {LOOPBACK}", "allow_anonymous true"]
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.process = subprocess.Popen([need_tool("mosquitto"), "-c", self._config])
        wait_for(self._is_listening)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def _is_listening(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


class Listener:
    """Hears every topic. Its session outlives a restart of the broker, as SCADA's should."""

    def __init__(self, broker, name="listener"):
        self.messages = []
        subscribed = threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.on_message = lambda _c, _u, message: self.messages.append(message)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.connect(LOOPBACK, broker.port)
        self._client.subscribe("#", 1)
        self._client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, 1, retain).wait_for_publish(PATIENCE_S)

    def json_on(self, ending):
        return [json.loads(message.payload) for message in self.messages[:] if message.topic.endswith(ending)]

    def events(self, meter=""):
        """Without the repeats that QoS 1 allows."""
        return list({(event["id"], event["revision"]): event for event in self.json_on(f"{meter}/event")}.values())

    def status(self, meter=""):
        return (self.json_on(f"{meter}/status") or [{}])[-1]
