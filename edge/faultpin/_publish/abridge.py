"""Ever shorter forms of an event and of the status, for a broker that takes only small packets."""

import json
from collections.abc import Iterator
from typing import Any

_STATUS_ESSENTIALS = ("format", "online", "site", "meter", "time", "problems")


def event_payloads(event: dict[str, Any]) -> Iterator[bytes]:
    """The whole event first. Each form passes the schema, and names in `abridged` the fields that were cut."""
    yield json.dumps(event).encode()
    yield _compact(event)
    # Peers need the phasors, so those go last.
    cuts: dict[str, Any] = {"geojson": None, "estimates": [], "candidates": event["candidates"][:1], "stretches": []}
    cuts |= {"reason": None, "phasors": {}}
    for name, less in cuts.items():
        if event.get(name, less) != less:
            event = event | {name: less, "abridged": [*event.get("abridged", []), name]}
            yield _compact(event)


def status_payloads(status: dict[str, Any]) -> Iterator[bytes]:
    """The whole status first."""
    yield json.dumps(status).encode()
    yield _compact(status)
    for kept in ((*_STATUS_ESSENTIALS, "broker"), _STATUS_ESSENTIALS):
        if cut := [name for name in status if name not in kept]:
            yield _compact({name: status[name] for name in status if name in kept} | {"abridged": cut})


def _compact(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode()
