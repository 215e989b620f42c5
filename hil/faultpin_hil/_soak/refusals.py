"""What the soak's broker refuses, by hanging up: the first event after each outage, and for a long time one topic."""

from contextlib import closing
from pathlib import Path
from typing import Any

from faultpin._publish.topics import event_topic
from faultpin._settings import Settings
from faultpin._store.layout import DATABASE, connect_read_only
from faultpin._store.query import stored_events
from faultpin._store.store import Store
from faultpin_hil._rig.gate import PUBLISH

OLD_SITE = "former-name"


class Refusals:
    """An event under a forbidden site name must hold up no alarm, outlast the kills, and go once it is allowed."""

    def __init__(self) -> None:
        self.count = 0
        self._refuses_next_event = False
        self._stranded: dict[str, Any] | None = None
        self._is_forbidden = True
        self._has_passed = False

    def refuses(self, kind: int, body: bytes) -> bool:
        topic = body[2 : 2 + int.from_bytes(body[:2])].decode() if kind == PUBLISH else ""
        if self._stranded and topic == event_topic(OLD_SITE, self._stranded["meter"]):
            refuses = self._is_forbidden
            self._has_passed |= not refuses
        elif topic.endswith("/event"):
            refuses, self._refuses_next_event = self._refuses_next_event, False
        else:
            refuses = False
        self.count += refuses
        return refuses

    def refuse_next_event(self) -> None:
        self._refuses_next_event = True

    def strand_an_event(self, state_dir: Path) -> None:
        """Once, while the service is dead."""
        if self._stranded is None and (model := next(stored_events(state_dir), None)):
            self._stranded = model.event | {"id": "stranded", "site": OLD_SITE}
            # With a reader there, closing the store leaves its write-ahead log as the kill did.
            with (
                closing(connect_read_only(state_dir / DATABASE)),
                closing(Store(state_dir, Settings.store_limit_mb * 1e6)) as store,
            ):
                store.add(self._stranded)

    def allow_the_topic(self) -> None:
        self._is_forbidden = False

    @property
    def is_one_stranded(self) -> bool:
        return self._stranded is not None and not self._has_passed
