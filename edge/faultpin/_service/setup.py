"""All that the settings name, read and checked. `run` and `check --settings` both ask here, so they refuse alike."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from faultpin._errors import FaultpinError
from faultpin._neural.networks import NeuralNets, find_networks
from faultpin._publish.broker import Broker
from faultpin._service.meters import chosen_meter
from faultpin._service.web_access import Access
from faultpin._settings import Settings
from faultpin._site.model import Meter, Site
from faultpin._store.layout import DATABASE, StoreError, connect_read_only, stored_format

_MOST_SHOWN = 20


def checked_setup(settings: Settings, site: Site) -> tuple[Meter, NeuralNets]:
    """Raises `FaultpinError` with every problem at once. It writes nothing, and reaches neither port nor broker."""
    problems: list[str] = []

    @contextmanager
    def noting() -> Iterator[None]:
        try:
            yield
        except FaultpinError as error:
            problems.append(str(error))

    meter = None
    with noting():
        meter = chosen_meter(site, settings.meter)
    for name in settings.peers:
        with noting():
            if chosen_meter(site, name) is meter:
                raise FaultpinError(f"{name!r} is this box's own meter, so it cannot be a peer")
    with noting():
        networks = find_networks(site, settings.networks)
    with noting():
        # The address may yet come as a flag, and the files beside it are worth checking without it.
        Broker.of(replace(settings.mqtt, broker=settings.mqtt.broker or "localhost"))
    if settings.web.address is not None:
        with noting():
            Access.of(settings.web)
    if settings.state_dir:
        with noting():
            _check_state_dir(settings.state_dir)
    if problems or meter is None:
        raise FaultpinError("\n".join(problems[:_MOST_SHOWN]))
    return meter, networks


def _check_state_dir(state_dir: Path) -> None:
    """A disk in trouble or a corrupt database is no reason to refuse: the service outlives both."""
    with suppress(OSError, sqlite3.Error):
        if any(path.exists() and not path.is_dir() for path in (state_dir, *state_dir.parents)):
            raise StoreError(state_dir, "is not a directory")
        with closing(connect_read_only(state_dir / DATABASE)) as connection:
            stored_format(connection, state_dir / DATABASE)
