"""Clients of the box's page that never pause, in a process of their own, so as not to hold up the ADC's player."""

import http.client
import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from urllib.parse import urlsplit

from faultpin._errors import FaultpinError

_PATIENCE_S = 60


@dataclass
class Answers:
    per_s: float = 0.0


@contextmanager
def page_clients(url: str, count: int) -> Iterator[Answers]:
    """They run meanwhile, and the result is filled in at the end. Raises `FaultpinError` if any request failed."""
    answers, command = Answers(), [sys.executable, "-m", __name__, url, str(count)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        if not (process.stdout and process.stdout.readline()):
            raise FaultpinError(f"the page at {url} did not answer")
        yield answers
        outcome = json.loads(process.communicate()[0])
    if outcome["failures"]:
        raise FaultpinError(f"a client of the page was not served: {outcome['failures'][0]}")
    answers.per_s = outcome["per_s"]


def _get(connection: http.client.HTTPConnection, path: str) -> bytes:
    connection.request("GET", path)
    with connection.getresponse() as response:
        if response.status != http.client.OK:
            raise http.client.HTTPException(f"{path} gave {response.status}")
        return response.read()


def _main(url: str, count: int) -> None:
    """Until standard input is closed. Each client asks for every kind of page in turn."""
    connections = [http.client.HTTPConnection(urlsplit(url).netloc, timeout=_PATIENCE_S) for _ in range(count)]
    report = f"/events/{json.loads(_get(connections[0], '/api/events'))[0]['id']}"
    paths = ["/", "/parts/live", "/api/status", "/parts/events", "/api/events", report, f"{report}/comtrade.zip"]
    served, failures = [0] * count, []

    def ask(number: int) -> None:
        try:
            for path in islice(cycle(paths), number, None):
                _get(connections[number], path)
                served[number] += 1
        except (OSError, http.client.HTTPException) as error:
            failures.append(repr(error))

    start_s = time.monotonic()
    for number in range(count):
        threading.Thread(target=ask, args=(number,), daemon=True).start()
    print("asking", flush=True)
    sys.stdin.read()
    print(json.dumps({"per_s": sum(served) / (time.monotonic() - start_s), "failures": failures}), flush=True)


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]))
