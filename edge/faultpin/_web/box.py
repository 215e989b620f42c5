"""What the service tells the page's process. Only a byte ever goes the other way, to ask for a reading."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultpin._commission.findings import CheckResult
from faultpin._phases import Array
from faultpin._samples.waveforms import Waveforms
from faultpin._settings import WebSettings
from faultpin._site.model import Meter, Site

READING_EVERY_S = 0.5


@dataclass(frozen=True, eq=False)
class Box:
    """Sent once. The site is the one that the service runs on, whatever has become of its file."""

    settings: WebSettings
    state_dir: Path
    site: Site
    meter: Meter
    site_check: CheckResult
    modelled: Array | None
    """What the meter would read in the site's load flow."""


@dataclass(frozen=True, eq=False)
class BoxReading:
    status: dict[str, Any]
    waveforms: Waveforms | None
    """The last few cycles. None while no samples come."""
