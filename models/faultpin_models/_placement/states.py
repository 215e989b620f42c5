"""Switching states: the site with some of its lines, switches or sources opened or closed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._site.consistency import network_problems
from faultpin._site.model import Site

_KINDS = ("lines", "switches", "regulators", "sources")


def switched(site: Site, changes: Sequence[str]) -> Site:
    """Each change is open=NAME or close=NAME."""
    names = {part.name for kind in _KINDS for part in getattr(site, kind)}
    closed: dict[str, bool] = {}
    for change in changes:
        action, _, name = (word.strip() for word in change.partition("="))
        if action.lower() not in ("open", "close"):
            raise FaultpinError(f"--state takes open=NAME or close=NAME, not {change!r}")
        if name not in names:
            raise FaultpinError(f"--state: {site.name} has no line, switch or source named {name!r}")
        if sum(part.name == name for kind in _KINDS for part in getattr(site, kind)) > 1:
            raise FaultpinError(f"--state: more than one line, switch or source of {site.name} is named {name!r}")
        if name in closed:
            raise FaultpinError(f"--state names {name!r} twice: give each state a --state of its own")
        closed[name] = action.lower() == "close"
    parts: dict[str, Any] = {
        kind: tuple(replace(part, closed=closed.get(part.name, part.closed)) for part in getattr(site, kind))
        for kind in _KINDS
    }
    state = replace(site, **parts)
    # A meter that is cut off in this state merely stays silent.
    if problem := next(network_problems(replace(state, meters=())), None):
        raise FaultpinError(f"--state {' '.join(changes)}: {problem}")
    if not state.closed_sources:
        raise FaultpinError(f"--state {' '.join(changes)} leaves no source")
    return state
