"""The page's end of its channel to the service."""

import asyncio
import math
import os
import pickle
import socket
import threading
import time
from contextlib import suppress

from faultpin._web.box import READING_EVERY_S, Box, BoxReading

_PATIENCE_S = 3.0


class Feed:
    """Ends the process when the service goes, so that no page outlives its box, or keeps its port."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel, self._file = channel, channel.makefile("rb")
        self.box: Box = pickle.load(self._file)
        self._loop = asyncio.get_running_loop()
        self._coming: asyncio.Future[BoxReading] | None = None
        self._came_s = -math.inf
        threading.Thread(target=self._receive, name="feed", daemon=True).start()

    async def reading(self) -> BoxReading:
        """One serves all who ask at about the same time. Raises TimeoutError if the service does not answer."""
        if self._coming is None or (self._coming.done() and time.monotonic() - self._came_s >= READING_EVERY_S):
            self._coming = self._loop.create_future()
            self._channel.send(b"?")
        return await asyncio.wait_for(asyncio.shield(self._coming), _PATIENCE_S)

    def _receive(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._loop.call_soon_threadsafe(self._take, pickle.load(self._file))
        os._exit(0)

    def _take(self, reading: BoxReading) -> None:
        assert self._coming
        self._came_s = time.monotonic()
        self._coming.set_result(reading)
