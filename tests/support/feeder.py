"""Fault cases made with the project's own solver, which tests/grid holds against OpenDSS."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np

from faultpin._features.observation import Observation, Phasors
from faultpin._grid.network import Network
from faultpin._grid.solver import Solver
from faultpin._inference.case import Case
from support.common import ROOT

VILLAGE = ROOT / "tests" / "data" / "feeder" / "village.dss"


def solved_case(site, fault_type, line, offset_km, resistance_ohm, *, truth=None, meters=None):
    """What the meters of `site` see of a fault on `truth`, which is the site itself unless given."""
    solver = Solver(Network(truth or site))
    states = solver.healthy, solver.faulted(fault_type, line, offset_km, resistance_ohm)
    observations = {
        name: Observation(Phasors(*(state.read(site.meter_named[name]) for state in states)))
        for name in meters or site.meter_named
    }
    return Case(site, observations, fault_type)


def distorted(case, factors):
    """`factors(meter name, channel count)` multiplies the pre-fault and the fault phasors, as two rows or as one."""
    observations = {}
    for name, phasors in case.phasors.items():
        pre, fault = np.array([phasors.pre, phasors.fault]) * factors(name, len(phasors.pre))
        observations[name] = Observation(Phasors(pre, fault))
    return replace(case, observations=observations)


def with_loads(site, **changes):
    return replace(site, loads=tuple(load if load.fixed else replace(load, **changes) for load in site.loads))


def benchmark(script, *args):
    """The JSON lines of a script in benchmarks/."""
    command = [sys.executable, ROOT / "benchmarks" / f"{script}.py", *map(str, args), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
