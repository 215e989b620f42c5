"""Whether the service holds more memory after each fault."""

import signal
import subprocess
import time
from pathlib import Path

import numpy as np
from scipy.stats import theilslopes

from faultpin._errors import FaultpinError
from faultpin._phases import Array

WANDER_BYTES = 100e3
_WANDER_OBJECTS = 400
"""The service remembers its latest 32 events, and what those hold differs by up to this much."""
_SETTLING_FAULTS = 150
"""After a start, the database's page cache takes this many faults to fill."""
_LEAST_JUDGED_FAULTS = 300
_READINGS = 60
_CONFIDENCE = 0.999
_PATIENCE_S = 60.0


def steady_growth(faults: Array, amounts: Array, wander: float) -> float:
    """The growth a fault that is beyond doubt, or 0. Theil and Sen's slope ignores stray readings."""
    fitted = theilslopes(amounts, faults, _CONFIDENCE)
    return float(fitted.slope) if fitted.low_slope * np.ptp(faults) > wander else 0.0


class MemoryGauge:
    """Reads a service that runs as `faultpin_hil._soak.gauged`, and is not restarted from fault `first` to `end`."""

    def __init__(self, path: Path, first: int, end: int) -> None:
        self._path = path
        self._path.write_text("")
        is_judged = end - first >= _SETTLING_FAULTS + _LEAST_JUDGED_FAULTS
        self._due = range(first, end, (end - first) // _READINGS) if is_judged else range(0)

    def read_if_due(self, number: int, service: subprocess.Popen[bytes]) -> None:
        if number not in self._due:
            return
        service.send_signal(signal.SIGUSR1)
        deadline_s = time.monotonic() + _PATIENCE_S
        while self._path.read_text().count("\n") <= self._due.index(number):
            if time.monotonic() > deadline_s:
                raise FaultpinError("the service has stopped answering")
            time.sleep(0.02)

    def growth(self) -> tuple[float, float] | tuple[None, None]:
        """Bytes and objects a fault. None where there were too few faults to tell."""
        if not self._due:
            return None, None
        faults = np.array(self._due)
        is_settled = faults >= faults[0] + _SETTLING_FAULTS
        faults, (heap_bytes, objects) = faults[is_settled], np.loadtxt(self._path)[is_settled].T
        return steady_growth(faults, heap_bytes, WANDER_BYTES), steady_growth(faults, objects, _WANDER_OBJECTS)
