"""Phasors worked out by hand, for one meter with a source behind it, and waveforms pieced together from them."""

import cmath
import math
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np

from faultpin._analysis.decision import Decider
from faultpin._analysis.moment import Moment
from faultpin._features.observation import Observation, Phasors
from faultpin._hypotheses.scene import History
from faultpin._neural.networks import find_networks
from faultpin._phases import POSITIVE, fault_paths
from faultpin._samples.waveforms import Waveforms
from support.simulated import site_of

LINE_OHM = 2 + 16j


@cache
def line_site(kv=None):
    """40 km of LINE_OHM, in both sequences, so that a loop's impedance can be read off."""
    site = site_of(
        'lines = [{ name = "L", from = "a", to = "b", length_km = 40, conductor = "plain" }]\n'
        'meters = [{ name = "m", bus = "a", line = "L" }]\n'
        "conductors.plain = { z1_ohm_per_km = [0.05, 0.4], z0_ohm_per_km = [0.05, 0.4] }",
        conductors="",
    )
    return replace(site, nominal_kv=kv)


def at(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def healthy(kv=20.0, load_a=100.0):
    return np.concatenate([1e3 * kv / math.sqrt(3) * POSITIVE, at(load_a, -20) * POSITIVE])


def drawing(fault_type, amperes, kv=20.0, load_a=100.0, source_ohm=2j):
    """Each path of this type draws `amperes`, whose angle counts from the voltage across it."""
    pre, paths = healthy(kv, load_a), fault_paths(fault_type)
    change_a = paths @ (amperes * np.exp(1j * np.angle(pre[:3] @ paths)))
    return Phasors(pre, pre + np.concatenate([-source_ohm * change_a, change_a]))


def faulted(fault_type, loop_ohm, kv=20.0, load_a=0.0, source_ohm=2j):
    """`loop_ohm` is what the meter reads, for each phase."""
    amperes = 1e3 * kv / (2 if fault_type in ("AB", "BC", "CA") else math.sqrt(3)) / (source_ohm + loop_ohm)
    return drawing(fault_type, amperes, kv, load_a, source_ohm)


def scaled(gains, kv=20.0, load_a=100.0):
    return Phasors(healthy(kv, load_a), healthy(kv, load_a) * gains)


def in_sequences(volts, amperes, kv=20.0, load_a=100.0):
    """From the changes of zero, positive and negative sequence."""
    parts = np.array([np.ones(3), POSITIVE, POSITIVE.conj()])
    return Phasors(healthy(kv, load_a), healthy(kv, load_a) + np.concatenate([volts @ parts, amperes @ parts]))


def decided(phasors, site=None, history=None, **observed):
    moment = Moment({"m": Observation(phasors, **observed)}, None, "")
    return Decider(site, "auto", find_networks(site)).decide(moment, history or History())


def pieced(*stages, seconds, frequency_hz=50.0):
    """Each stage is a time, and the six phasors that stand from then on."""
    times_s = np.arange(round(1500 * seconds)) / 1500
    phasors = np.array([state for _, state in stages])[np.searchsorted([s for s, _ in stages], times_s, "right") - 1]
    values = math.sqrt(2) * (phasors * np.exp(2j * np.pi * frequency_hz * times_s)[:, None]).real
    values += np.random.default_rng(0).normal(size=values.shape) * [1, 1, 1, 0.1, 0.1, 0.1]
    return Waveforms(values, 1500.0, frequency_hz, datetime(2026, 1, 1, tzinfo=UTC))
