"""What a simulation needs to know that no site file says."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from faultpin._phases import Array, sequence_values
from faultpin._samples.board_filter import LADDER_CORNER_HZ, ladder_denominator
from faultpin._site.earthing import UNSTATED_OHM, with_earthing
from faultpin._site.model import BOARD_FILTER, Site, Source
from faultpin._site.topology import bus_distances_km, reference_bus

_DEFAULT_KV = 138.0
_DEFAULT_LOAD_A = 400.0
_DEFAULT_RESISTOR_A = 300.0
_DEFAULT_COIL_A = 100.0
# With Z0 this many times Z1, an earth fault lifts the healthy phases almost to the line voltage.
_DISPLACED_Z0_RATIO = 20.0


@dataclass(frozen=True)
class Harmonic:
    order: int
    share: float
    """Of each source's fundamental EMF."""
    angle_deg: float = 0.0


@dataclass(frozen=True)
class Supply:
    frequency_offset_hz: float = 0.0
    harmonics: tuple[Harmonic, ...] = ()
    angle_deg: float = 0.0
    """Turns every source, which moves the first sample along the wave."""


@dataclass(frozen=True)
class Inverter:
    """A plant of grid-following inverters behind an earthed-star/delta transformer, in place of its bus's sources."""

    bus: str
    mva: float
    power_share: float = 1.0
    """Of the rating, at unity power factor. A battery on charge has a negative share."""
    negative_gain: float = 0.0
    """Negative-sequence current for each per unit of that voltage, drawn as a reactor would draw it."""
    limit_pu: float = 1.2


BOARD_LADDER = replace(BOARD_FILTER, family="ladder")
"""What the board's converter sees: its filter without the firmware's part."""


@lru_cache(maxsize=32)
def filter_denominator(family: str, order: int) -> Array:
    """Coefficients in rising powers of s / cutoff. The last is 1."""
    if family in (BOARD_FILTER.family, BOARD_LADDER.family):
        scaled = ladder_denominator() * (2 * math.pi * LADDER_CORNER_HZ) ** np.arange(order + 1)
        return np.asarray(scaled / scaled[-1])

    from scipy import signal  # slow to import, and every command's module is imported for --help

    designs = {"butterworth": signal.buttap, "bessel": lambda count: signal.besselap(count, norm="mag")}
    return np.poly(designs[family](order)[1]).real[::-1]


def has_loose_neutral(site: Site) -> bool:
    """Whether every source is earthed through a coil, a large resistor or not at all."""
    sources = site.closed_sources
    return bool(sources) and all(abs(s.z0_ohm) > _DISPLACED_Z0_RATIO * abs(s.z1_ohm) for s in sources)


def completed(site: Site) -> Site:
    """The site with a voltage and sources, where its file states none.

    The voltage is 138 kV. A source at the first meter has 0.3 times the impedance of the way to the farthest bus.
    Unless the site has loads, a second at that bus has 0.5 times, and lags by enough to draw about 400 A.
    A stated earthing is put at the first, with 300 A for a resistor and 100 A for a coil that state no current.
    """
    if site.nominal_kv and site.closed_sources:
        return site
    nominal_kv = site.nominal_kv or next((t.kv[0] for t in site.transformers), _DEFAULT_KV)
    if site.closed_sources:
        return replace(site, nominal_kv=nominal_kv)
    near = reference_bus(site)
    far, length_km = list(bus_distances_km(site, near).items())[-1]
    longest = max(site.closed_lines, key=lambda line: (len(line.phases), line.length_km))
    x1_ohm = abs(sequence_values(longest.in_abc(longest.conductor.z_ohm_per_km))[0]) * length_km
    sources = [Source("near", near, 0.3 * x1_ohm * (0.08 + 1j), 0.4 * x1_ohm * (0.1 + 1j), 1.02)]
    if not site.loads:
        lag_deg = min(math.degrees(_DEFAULT_LOAD_A * 1.8 * x1_ohm / (nominal_kv * 1e3 / math.sqrt(3))), 25.0)
        sources.append(Source("far", far, 0.5 * x1_ohm * (0.1 + 1j), 0.8 * x1_ohm * (0.12 + 1j), 1.02, -lag_deg))
    if (earthing := site.earthing) is None or earthing.method == "solid":
        return with_earthing(replace(site, nominal_kv=nominal_kv, sources=tuple(sources)))
    if earthing.method == "resistor":
        earthing = replace(earthing, resistor_a=earthing.resistor_a or _DEFAULT_RESISTOR_A)
    elif earthing.method == "coil" and not earthing.capacitive_a:
        earthing = replace(earthing, capacitive_a=earthing.coil_a or _DEFAULT_COIL_A)
    unearthed = tuple(replace(source, z0_ohm=UNSTATED_OHM) for source in sources)
    return with_earthing(replace(site, nominal_kv=nominal_kv, sources=unearthed, earthing=earthing))
