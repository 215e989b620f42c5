"""How fast the simulator is: on many cases, and beside ngspice on one."""

import shutil
import statistics
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._site.model import Site
from faultpin_hil._simulator.batches import core_count, in_batches
from faultpin_hil._simulator.ngspice import solve_with_ngspice
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import random_fault

_DURATION_S = 0.2
_NGSPICE_STEP_S = 50e-6  # the usual step of transient programs; a finer one would flatter us
_COMPARED_CASES = 5


def measure_speed(site: Site, count: int, seed: int, advance: Callable[[int], None]) -> dict[str, Any]:
    """Every case has a rough network of its own, so that none reuses another's matrices."""
    started_s = time.monotonic()
    deque(in_batches(partial(_rough_case, site, seed), count, advance), maxlen=0)
    found: dict[str, Any] = {"site": site.name, "cases": count, "cores": core_count()}
    found["seconds"] = round(time.monotonic() - started_s, 2)
    if shutil.which("ngspice") is None:
        return found | {"ngspice": None, "reason": "ngspice is not installed"}
    try:
        return found | {"ngspice": _beside_ngspice(site, seed)}
    except FaultpinError as error:
        return found | {"ngspice": None, "reason": str(error)}


def _rough_case(site: Site, seed: int, number: int) -> None:
    rng = np.random.default_rng([seed, number])
    record(site, random_fault(site, rng), rng, rough=True, duration_s=_DURATION_S)


def _beside_ngspice(site: Site, seed: int) -> dict[str, float]:
    """Our time includes building the circuit. ngspice's is its transient analysis alone."""
    rng = np.random.default_rng(seed)
    ours_s, theirs_s, differences = [], [], []
    for _ in range(_COMPARED_CASES):
        fault = random_fault(site, rng)
        theirs = solve_with_ngspice(site, fault, _DURATION_S, _NGSPICE_STEP_S)
        started_s = time.perf_counter()
        ours = simulate(site, fault, duration_s=_DURATION_S)[site.meters[0].name].values
        ours_s.append(time.perf_counter() - started_s)
        theirs_s.append(theirs.analysis_s)
        differences.append((np.abs(ours - theirs.values).max(axis=0) / np.abs(ours).max(axis=0)).max())
    return {
        "step_us": round(1e6 * _NGSPICE_STEP_S),
        "their_ms": round(1e3 * statistics.median(theirs_s), 1),
        "our_ms": round(1e3 * statistics.median(ours_s), 2),
        "times_faster": round(statistics.median(theirs_s) / statistics.median(ours_s), 1),
        "largest_difference_percent": round(100 * float(max(differences)), 3),
    }
