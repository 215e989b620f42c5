"""An estimate as the JSON object that `faultpin estimate` prints."""

from typing import Any

import numpy as np

from faultpin._estimate.estimator import Estimated, GrossError
from faultpin._phases import PHASES
from faultpin._site.topology import neighbours


def summary(found: Estimated) -> dict[str, Any]:
    """What cannot be observed is named, and has no figure."""
    site, index, seen = found.network.site, found.network.layout.bus_index, found.seen
    taking = {load.bus for load in site.loads} | {source.bus for source in site.closed_sources}
    voltages, loads, unobservable = [], [], []
    for bus in filter(index.__contains__, neighbours(site)):
        for phase in np.flatnonzero(found.live[index[bus]]):
            at, place = (index[bus], phase), {"bus": bus, "phase": PHASES[phase]}
            volts, kva = found.voltages[at], found.voltages[at] * found.taken_a[at].conj() / 1e3
            if seen.voltage_unseen[at]:
                unobservable.append(place | {"what": "voltage"})
            else:
                voltages.append(place | {"voltage_v": _round(abs(volts)), "angle_deg": _round(np.angle(volts, True))})
            if seen.load_unseen[at]:
                unobservable.append(place | {"what": "load"})
            elif bus in taking:
                loads.append(place | {"kw": _round(kva.real), "kvar": _round(kva.imag)})
    return {
        "site": site.name,
        "voltages": voltages,
        "loads": loads,
        "gross_errors": [_gross_error(error) for error in found.gross_errors],
        "unchecked": [measurement.id for measurement in found.unchecked],
        "unobservable": unobservable,
    }


def _gross_error(error: GrossError) -> dict[str, Any]:
    measurement = error.measurement
    return {
        "id": measurement.id,
        "kind": measurement.kind,
        "bus": measurement.bus,
        "line": measurement.line,
        "phase": measurement.phase,
        "value": measurement.value,
        "corrected": _round(error.corrected),
        "sigmas": round(error.composed_sigmas, 1),
        "could_be": [rival.id for rival in error.rivals],
    }


def _round(value: float) -> float:
    return round(float(value), 5) + 0.0
