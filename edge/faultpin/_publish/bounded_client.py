"""A paho client that holds only the start of a packet that is too large.

MQTT 3.1.1 cannot tell the broker of a limit, and hanging up would not help: a retained message comes again on every
connection. paho has no setting for this, so its reading is overridden. A test with a real broker guards the override.
"""

from paho.mqtt import client as paho

LARGEST_PACKET_BYTES = 128 * 1024
_READ_BYTES = 64 * 1024


class BoundedClient(paho.Client):
    @property
    def is_reading_oversize(self) -> bool:
        """In `on_message`, this says that the payload has been cut."""
        return self._in_packet["remaining_length"] > LARGEST_PACKET_BYTES

    def _sock_recv(self, bufsize: int) -> bytes:
        packet = self._in_packet
        if len(packet["packet"]) < LARGEST_PACKET_BYTES or packet["to_process"] <= 1:
            return super()._sock_recv(min(bufsize, _READ_BYTES))
        # The last byte is left for paho, which then acknowledges the message as usual.
        skipped = super()._sock_recv(min(packet["to_process"] - 1, _READ_BYTES))
        if not skipped:
            return b""
        packet["to_process"] -= len(skipped)
        raise BlockingIOError
