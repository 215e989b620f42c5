"""`faultpin run` as a child process."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._link.port import Port
from faultpin._samples.waveforms import Waveforms
from faultpin._settings import DEFAULT_BAUD, MqttSettings
from faultpin._site.load import load_site
from faultpin_hil._rig.broker import LOOPBACK, EmbeddedBroker
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.example import KnownFault
from faultpin_hil._rig.gate import Gate, Rule
from faultpin_hil._rig.player import Player
from faultpin_hil._rig.subscriber import Subscriber

_READY_WITHIN_S = 300
"""A first start compiles the trigger, which is slow on a small board."""
_STOPPED_WITHIN_S = 30


@dataclass(frozen=True)
class Launch:
    """How the service's process is started."""

    module: Sequence[str] = ("faultpin",)
    """What follows `python -m`, before `run`."""
    environment: Mapping[str, str] = field(default_factory=dict)
    """Added to ours."""


_PLAIN = Launch()
WITH_PAGE = ("--web", f"{LOOPBACK}:0")
"""Flags for a service that serves its page on any free port."""


class LocalService:
    """Keeps its state directory and its log in `folder`, so that it can be stopped or killed and started again."""

    def __init__(
        self, site_path: Path, port: str, broker: str, folder: Path, flags: Sequence[str] = (), launch: Launch = _PLAIN
    ) -> None:
        self.state_dir = folder / "state"
        self._log_path = folder / "service.log"
        self._command = [sys.executable, "-m", *launch.module, "run", "--site", str(site_path), "--port", port]
        self._command += ["--broker", broker, "--state-dir", str(self.state_dir), *flags]
        self._environment = {**os.environ, **launch.environment}
        self.start()

    def __enter__(self) -> "LocalService":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def log(self) -> str:
        return self._log_path.read_text(errors="replace")

    def start(self) -> None:
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._environment
            )

    def wait_until_online(self, subscriber: Subscriber) -> None:
        for _ in range(2 * _READY_WITHIN_S):
            if subscriber.wait_until(lambda: subscriber.status.get("online"), 0.5):
                return
            if self.process.poll() is not None:
                break
        raise FaultpinError(f"the service did not come online. It said:\n{self.log}")

    def stop(self) -> None:
        self.process.terminate()
        self.process.send_signal(signal.SIGCONT)
        try:
            self.process.wait(_STOPPED_WITHIN_S)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


@dataclass
class LocalRig:
    broker: EmbeddedBroker
    subscriber: Subscriber
    service: LocalService
    port: Port
    """The ADC's end of the cable, for a `Player`."""

    @property
    def page_url(self) -> str:
        """Of a service that was started `WITH_PAGE`."""
        web = self.subscriber.status["web"]
        if not web["working"]:
            raise FaultpinError(web["last_error"])
        return str(web["url"])

    @contextmanager
    def under_load(self, cycles: Waveforms) -> Iterator[None]:
        """Meanwhile plays these whole cycles over and over, without a break."""
        player, done = Player(self.port), threading.Event()

        def play() -> None:
            while not done.is_set():
                player.extend(cycles)
            player.stop()

        thread = threading.Thread(target=play, name="load")
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def alarm_for(
        self, known: KnownFault, player: Player, timeout_s: float
    ) -> tuple[dict[str, Any], float] | tuple[None, None]:
        """Plays a fault in real time. Gives its alarm, and the seconds from the inception to the alarm's arrival."""
        before = len(self.subscriber.faults)
        inception_s = player.play(known.waveforms) + known.fault.inception_s
        if not self.subscriber.wait_until(lambda: len(self.subscriber.faults) > before, timeout_s):
            return None, None
        alarm = self.subscriber.faults[before]
        arrival_s = next(arrival.arrival_s for arrival in self.subscriber.arrivals if arrival.event is alarm)
        return alarm, arrival_s - inception_s

    def placed_by_waveform(self, alarm: dict[str, Any], timeout_s: float) -> dict[str, Any]:
        """The revision that follows an alarm once its waveform is fitted, or the latest if none comes."""

        def latest() -> dict[str, Any]:
            return [arrival.event for arrival in self.subscriber.arrivals if arrival.event["id"] == alarm["id"]][-1]

        self.subscriber.wait_until(lambda: "waveform" in (one["method"] for one in latest()["estimates"]), timeout_s)
        return latest()


@contextmanager
def local_rig(
    site_path: Path,
    meter_name: str | None = None,
    flags: Sequence[str] = (),
    launch: Launch = _PLAIN,
    refuses: Rule | None = None,
) -> Iterator[LocalRig]:
    """A service that is online, between a pseudo-terminal and the embedded broker. `flags` go to `faultpin run`.

    With `refuses`, the service reaches the broker through a `Gate`.
    """
    site = load_site(site_path)
    meter_name = meter_name or site.meters[0].name
    with ExitStack() as stack:
        broker = stack.enter_context(EmbeddedBroker())
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="faultpin-")))
        cable = stack.enter_context(Cable(folder))
        subscriber = stack.enter_context(Subscriber(MqttSettings(broker.address), site.name, meter_name))
        address = stack.enter_context(Gate(broker.address, refuses)).address if refuses else broker.address
        service = LocalService(site_path, cable.box_end, address, folder, [f"--meter={meter_name}", *flags], launch)
        stack.enter_context(service)
        service.wait_until_online(subscriber)
        yield LocalRig(broker, subscriber, service, stack.enter_context(Port(cable.adc_end, DEFAULT_BAUD)))
