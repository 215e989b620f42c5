"""A waveform is flushed only after its alarm has gone, so a power cut can leave an event with a torn one."""

import logging
from contextlib import suppress
from pathlib import Path

from faultpin._records.comtrade_write import is_whole
from faultpin._store.layout import WAVEFORM_SUFFIXES, WAVEFORMS

_log = logging.getLogger(__name__)

_MOST_UNFLUSHED = 50
"""As many as the store holds in memory for a troubled disk, and then writes at once."""


def delete_torn_waveforms(state_dir: Path) -> None:
    """Their events then read like those whose waveforms have made room."""
    with suppress(OSError):
        by_age = sorted((state_dir / WAVEFORMS).glob("*.cfg"), key=lambda path: path.stat().st_mtime)
        for cfg in by_age[-_MOST_UNFLUSHED:]:
            paths = [cfg.with_suffix(suffix) for suffix in WAVEFORM_SUFFIXES]
            if not is_whole(*(path.read_bytes() if path.exists() else b"" for path in paths)):
                _log.warning("%s was not written whole, and is deleted; its event is kept", cfg)
                for path in paths:
                    path.unlink(missing_ok=True)
