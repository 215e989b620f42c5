"""Tells whether a network was trained on this line data.

It covers the live electrical data as one meter sees it. Names, order, the direction of lines, other meters, channels,
landmarks, coordinates and uncertainty do not count: a bus is known by its distance from the meter and its voltage.
"""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from faultpin._site.model import Line, Meter, Site
from faultpin._site.topology import bus_distances_km, distance_km, voltage_ratios


def fingerprint(site: Site, meter: Meter) -> str:
    return hashlib.sha256("\n".join(sorted(_facts(site, meter))).encode()).hexdigest()[:16]


def _facts(site: Site, meter: Meter) -> Iterator[str]:
    ratios = voltage_ratios(site)
    away_km = bus_distances_km(site, meter.bus)

    def at(bus: str) -> str:
        return _text(away_km.get(bus, math.inf), ratios.get(bus, 0) * (site.nominal_kv or 1 / ratios[meter.bus]))

    def span(line: Line) -> str:
        return _text(*sorted([at(line.from_bus), at(line.to_bus)]), line.length_km)

    yield _text("frequency", site.frequency_hz)
    for line in site.closed_lines:
        z, b = line.conductor.z_ohm_per_km, line.conductor.b_us_per_km
        matrices = line.in_abc(z), b if b is None else line.in_abc(b)
        yield _text("line", span(line), *matrices, line.name == meter.line)
    for s in site.closed_sources:
        yield _text("source", at(s.bus), s.z1_ohm, s.z0_ohm, s.emf_pu, s.angle_deg)
    for t in site.transformers:
        wound = t.vector_group.lower(), t.tap, *(t.neutral_ohm if any(t.neutral_ohm) else ())
        yield _text("transformer", at(t.from_bus), at(t.to_bus), t.kv, t.mva, t.z_percent, *wound)
    for link in site.closed_links:
        phases = *sorted(link.phases), link.ratios, link.z_ohm, *(link.common or ())
        yield _text("link", at(link.from_bus), at(link.to_bus), *phases)
    for load in site.loads:
        fading = (load.low_pu, load.max_pu) if load.low_pu or load.max_pu else ()
        law = load.model, load.zip_shares, load.exponents, load.min_pu, *fading, *["rated"] * load.rated_at_limits
        yield _text("load", at(load.bus), load.kw, load.kvar, load.connection, *sorted(load.phases), load.kv, *law)
    for bank in site.series_capacitors:
        if site.line_named[bank.line].closed:
            place_km = distance_km(site, meter.bus, bank.line, bank.offset_km)
            yield _text("capacitor", span(site.line_named[bank.line]), place_km, bank.x_ohm, bank.protective_a)
    for coupling in site.couplings:
        yield _text("coupling", span(site.line_named[coupling.lines[0]]), coupling.z0m_ohm_per_km)


def _text(*parts: object) -> str:
    """Numbers are rounded, so that the last bit of a sum cannot differ between machines and change the result."""
    words = []
    for part in parts:
        if part is None or isinstance(part, str):
            words.append(str(part))
        else:
            words += [f"{round(float(x), 12) + 0.0:.9g}" for x in np.array(part, complex).ravel().view(float)]
    return " ".join(words)
