"""An MQTT broker on the loopback interface, for a bench that has none."""

import socket

from faultpin._errors import FaultpinError, import_extra

LOOPBACK = "127.0.0.1"
_LARGEST_PAYLOAD_BYTES = 2**20


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class EmbeddedBroker:
    """iotcore's broker, in a child process. It can be stopped and started again, and forgets everything when it is."""

    def __init__(self) -> None:
        iotcore = import_extra("iotcore", "demo")
        port = free_port()
        self.address = f"{LOOPBACK}:{port}"
        self._broker = iotcore.Broker(port=port, listen=LOOPBACK, max_payload_size=_LARGEST_PAYLOAD_BYTES)

    def __enter__(self) -> "EmbeddedBroker":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        try:
            self._broker.start(timeout=60)
        except RuntimeError as error:
            raise FaultpinError(f"the embedded broker did not start: {error}") from error

    def stop(self) -> None:
        self._broker.stop()
