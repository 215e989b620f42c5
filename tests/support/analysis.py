"""Ways to get an answer out of the analysis, from simulated waveforms or from solved phasors."""

from datetime import datetime

import numpy as np

from faultpin._analysis.batch import analyse_records, analyse_snapshot
from faultpin._features.observation import Phasors
from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver
from faultpin._neural.networks import find_networks
from faultpin._phases import POSITIVE
from faultpin._samples.waveforms import Waveforms
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.recording import record


def recorded(site, incident, seed=0, rough=False, duration_s=0.2, **options):
    return record(site, incident, np.random.default_rng(seed), rough=rough, duration_s=duration_s, **options)


def alarms(site, records, method="auto"):
    return [event for event in analyse_records(site, records, method) if event.kind == "fault"]


def alarm(site, records, method="auto"):
    (event,) = alarms(site, records, method)
    return event


def true_km(site, fault):
    return distance_km(site, site.meters[0].bus, fault.line, fault.offset_km)


def covers(event, km):
    return event.interval_km[0] <= km <= event.interval_km[1]


def solved(site, fault_type, line, offset_km, resistance_ohm):
    """Each meter's exact phasors, on a clock of its own."""
    solver = Solver(network_of(site))
    states = solver.healthy, solver.faulted(fault_type, line, offset_km, resistance_ohm)
    return {
        meter.name: Phasors(*(state.read(meter) * np.exp(1.3j * number) for state in states))
        for number, meter in enumerate(site.meters, 1)
    }


def from_phasors(site, meters, method="auto"):
    return analyse_snapshot(site, meters, None, "test", method, find_networks(site))


def steady(seconds, frequency_hz=60.0, nominal_hz=60.0, load_a=500.0, rate_hz=1500.0, seed=0):
    """A loaded feeder with harmonics and noise. `frequency_hz` and `load_a` may be a value for each sample."""
    count = round(seconds * rate_hz)
    angle = np.cumsum(np.broadcast_to(2 * np.pi * frequency_hz / rate_hz, count))[:, None] + np.angle(POSITIVE)
    volts = 11e3 * (np.cos(angle) + 0.03 * np.cos(5 * angle) + 0.02 * np.cos(7 * angle))
    amperes = np.sqrt(2) * np.reshape(load_a, (-1, 1)) * (np.cos(angle - 0.4) + 0.02 * np.cos(5 * angle))
    values = np.hstack([volts, amperes]) + np.random.default_rng(seed).normal(size=(count, 6))
    return Waveforms(values, rate_hz, nominal_hz, datetime(2026, 1, 1))
