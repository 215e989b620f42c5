"""The service's side of the page: it listens, starts the page's process when someone comes, and feeds it readings."""

import logging
import os
import pickle
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._commission.plausibility import check_site
from faultpin._link.stream import Block
from faultpin._publish.connection import Wake
from faultpin._samples.waveforms import Waveforms
from faultpin._service.web_access import Access
from faultpin._settings import WebSettings
from faultpin._site.model import Meter, Site
from faultpin._web.box import READING_EVERY_S, Box, BoxReading

_log = logging.getLogger(__name__)

_RETRY_S = 3.0
_PATIENCE_S = 30.0
"""For the page's process to take what is sent to it, also while it starts on a small board."""
_BACKLOG = 128


class Launcher:
    """While nobody looks, there is no process, and this thread sleeps."""

    def __init__(self, settings: WebSettings, state_dir: Path, site: Site, meter: Meter) -> None:
        self._access = Access.of(settings)
        self._frequency_hz = site.frequency_hz
        site_check, state = check_site(site)
        self._box = pickle.dumps(
            Box(settings, state_dir, site, meter, site_check, state.read(meter) if state else None)
        )
        self._stopping, self._wake = threading.Event(), Wake()
        self._listener: socket.socket | None = None
        self._url: str | None = None
        self._error: str | None = None
        self._listen()
        if self._access.is_exposed:
            _log.warning("the page has no certificate, so its password crosses the network in the clear")

    def watch(self, read: Callable[[], tuple[dict[str, Any], list[Block]]]) -> None:
        self._read = read

    def health(self) -> dict[str, Any]:
        return {"working": self._listener is not None, "url": self._url, "last_error": self._error}

    def wake(self) -> None:
        self._stopping.set()
        self._wake.set()

    def step(self) -> None:
        if self._listener is None:
            if not self._stopping.wait(_RETRY_S):
                self._listen()
        elif self._is_readable(self._listener):
            try:
                code = self._serve(self._listener)
            except OSError as error:
                self._give_up(f"the page's process failed: {error}")
            else:
                if code and not self._stopping.is_set():
                    self._give_up(f"the page's process ended with code {code}")

    def finish(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None

    def _listen(self) -> None:
        """A port that is taken, or an address that the box has not yet been given, must not stop the alarms."""
        host, port = self._access.host, self._access.port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._listener = socket.create_server(
                ("127.0.0.1" if host == "localhost" else host, port),
                family=family,
                backlog=_BACKLOG,
                dualstack_ipv6=host == "::" and socket.has_dualstack_ipv6(),
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "the name is not known"
            self._give_up(f"the page cannot listen at {self._access.url(port)}: {cause}")
        else:
            self._url = self._access.url(self._listener.getsockname()[1])
            _log.info("the page is at %s", self._url)

    def _give_up(self, error: str) -> None:
        """For a while. Closing turns away those who wait, who would otherwise start the process again at once."""
        if error != self._error or self._listener:
            _log.warning("%s", error)
        self._error = error
        self.finish()

    def _serve(self, listener: socket.socket) -> int:
        """Until the process ends, as it does when nobody has looked for a while. Gives its exit code."""
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                descriptors = listener.fileno(), theirs.fileno()
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "faultpin._web", *map(str, descriptors)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    pass_fds=descriptors,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    start_new_session=True,  # Ctrl-C is for the service, which then ends this
                )
            try:
                with suppress(ConnectionError):
                    self._feed(ours)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0 if self._stopping.is_set() else _RETRY_S)
            finally:
                process.kill()
                process.wait()
        return process.returncode

    def _feed(self, channel: socket.socket) -> None:
        channel.settimeout(_PATIENCE_S)
        channel.sendall(self._box)
        while self._is_readable(channel) and channel.recv(4096):
            status, blocks = self._read()
            waveforms = None
            if blocks:
                values = np.vstack([block.values for block in blocks])
                waveforms = Waveforms.of_columns(values, blocks[-1].rate_hz, self._frequency_hz, datetime.now(UTC))
            channel.sendall(pickle.dumps(BoxReading(status, waveforms)))
            self._stopping.wait(READING_EVERY_S)

    def _is_readable(self, source: socket.socket) -> bool:
        """Waits until it is, or the service stops."""
        select.select([source.fileno(), self._wake.fileno()], [], [])
        return not self._stopping.is_set()
