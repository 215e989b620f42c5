"""The edge node's death certificate, and the bdSeq that ties it to a birth.

bdSeq rises with every CONNECT, so that a host can tell an earlier session's late will from the present one's.
A restart is just when such a will comes, so the number is kept in the state directory.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from faultpin._publish.connection import Message
from faultpin._publish.sparkplug_payload import DataType, Metric, encode_payload

SEQUENCE_MODULUS = 256
_FILE = "sparkplug-bdseq"


class Death:
    def __init__(self, topic: str, state_dir: Path) -> None:
        self._topic = topic
        self._path = state_dir / _FILE
        self.bd_seq = -1
        """Of the latest CONNECT. The file holds it as one byte, so it cannot be torn."""
        with suppress(OSError, IndexError), self._path.open("rb") as file:
            self.bd_seq = file.read(1)[0]

    def of_session(self, earlier_by: int = 0) -> Message:
        metric = Metric("bdSeq", DataType.INT64, (self.bd_seq - earlier_by) % SEQUENCE_MODULUS)
        return Message(self._topic, encode_payload([metric], now_ms(), None))

    def message(self) -> Message:
        return self.of_session(earlier_by=-1)

    def note_sent(self) -> None:
        self.bd_seq = (self.bd_seq + 1) % SEQUENCE_MODULUS
        # In place and not synced: a broker that refuses a CONNECT every few seconds must not wear out the card.
        with suppress(OSError), os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
            file.write(bytes([self.bd_seq]))


def now_ms() -> int:
    return time.time_ns() // 1_000_000
