"""A relay in front of a broker that hangs up on chosen packets, which is the only way to refuse under MQTT 3.1.1."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from faultpin_hil._rig.broker import LOOPBACK

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8

Rule = Callable[[int, bytes], object]
"""Takes a packet's type and what follows its fixed header."""


class Gate:
    """`refuses` may be changed at any time. It is asked about each packet on its way to the broker."""

    def __init__(self, broker_address: str, refuses: Rule = lambda _kind, _body: False) -> None:
        self.refuses = refuses
        self.refusals = 0
        self._broker_port = int(broker_address.rpartition(":")[2])
        self._server = socketserver.ThreadingTCPServer((LOOPBACK, 0), self._relay)  # type: ignore[arg-type]
        self._server.daemon_threads = True
        self.address = f"{LOOPBACK}:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), name="gate", daemon=True).start()

    def __enter__(self) -> "Gate":
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _relay(self, client: socket.socket, *_: object) -> None:
        with (
            suppress(OSError, IndexError),
            socket.create_connection((LOOPBACK, self._broker_port)) as broker,
            client.makefile("rb") as packets,
        ):
            for end in (client, broker):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_copy, args=(broker, client), daemon=True).start()
            try:
                while True:
                    header, body = _read_packet(packets)
                    if self.refuses(header[0] >> 4, body):
                        self.refusals += 1
                        return
                    broker.sendall(header + body)
            finally:
                broker.shutdown(socket.SHUT_RDWR)


def _read_packet(packets: BinaryIO) -> tuple[bytes, bytes]:
    """Raises IndexError at the end of the stream."""
    header = packets.read(2)
    while header[1] and header[-1] & 0x80:
        header += bytes([packets.read(1)[0]])
    return header, packets.read(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:])))


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
