"""Whole records as an ADC would give them: the simulator, the field's variation and the instruments together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms
from faultpin._site.model import Site
from faultpin._site.topology import voltage_ratios
from faultpin_hil._simulator.conditions import Inverter, Supply, completed, has_loose_neutral
from faultpin_hil._simulator.incidents import Fault, Incident
from faultpin_hil._simulator.instruments import FULL_SCALE_COUNTS, noisy, quantised, scaled, shifted
from faultpin_hil._simulator.simulate import DEFAULT_START, simulate
from faultpin_hil._simulator.variation import Rng, rough_supply, roughen

_HEADROOM = 1.4


def record(
    site: Site,
    incident: Incident,
    rng: Rng,
    *,
    rough: bool,
    duration_s: float = 0.2,
    rate_hz: float = DEFAULT_RATE_HZ,
    start: datetime = DEFAULT_START,
    inverters: Sequence[Inverter] = (),
    line_vts: bool = False,
    core_balance_a: float | None = None,
    instruments: Callable[[Waveforms], Waveforms] | None = None,
) -> dict[str, Waveforms]:
    """By meter name, in 16 bits. A clean record is of the site exactly as stated; a rough one is not.

    `instruments` is what each meter's CTs and VTs do to the exact waveforms on their way to the ADC. With
    `core_balance_a`, each current meter also has IN from a core-balance CT, with that peak as its range.
    """
    real_site = roughen(site, rng) if rough else site
    supply = rough_supply(site, rng) if rough else Supply()
    exact = simulate(
        real_site,
        incident,
        duration_s=duration_s,
        rate_hz=rate_hz,
        supply=supply,
        line_vts=line_vts,
        inverters=inverters,
        start=start,
    )

    def converted(waveforms: Waveforms, scales: Array) -> Waveforms:
        return rough_adc(waveforms, scales, rng) if rough else quantised(waveforms, scales)

    records = {}
    for name, waveforms in exact.items():
        records[name] = converted(instruments(waveforms) if instruments else waveforms, full_scales(site)[name])
        if core_balance_a and waveforms.has_currents:
            records[name] = replace(records[name], residuals=core_balance(waveforms, core_balance_a, converted))
    return records


def core_balance(exact: Waveforms, range_a: float, adc: Callable[[Waveforms, Array], Waveforms]) -> Array:
    """The residuals of a meter with one CT around all three phases, which shares no error with theirs, and no VN."""
    summed = replace(exact, values=exact.values[:, 3:].sum(axis=1, keepdims=True))
    return np.column_stack([np.full(len(exact.values), np.nan), adc(summed, np.array([range_a])).values])


def rough_adc(waveforms: Waveforms, scales: Array, rng: Rng, spread: float = 1.0) -> Waveforms:
    """Gain within 0.3% and offset within 5 counts on each channel, and 1.5 counts of noise, all times `spread`."""
    counts = spread * scales / FULL_SCALE_COUNTS
    waveforms = scaled(waveforms, 1 + spread * rng.uniform(-0.003, 0.003, len(scales)))
    waveforms = shifted(waveforms, counts * rng.uniform(-5, 5, len(scales)))
    return quantised(noisy(waveforms, 1.5 * counts, rng), scales)


@lru_cache(maxsize=8)
def full_scales(site: Site) -> dict[str, Array]:
    """Each meter's ranges as an engineer would set them: twice the peak voltage, and room for a bolted fault.

    A loose neutral overshoots in an earth fault, and gets three times the peak voltage.
    """
    crests = 3 if has_loose_neutral(site) else 2
    nominal_kv = completed(site).nominal_kv or 0.0
    scales = {}
    for meter in site.meters:
        limits = [crests * math.sqrt(2 / 3) * 1e3 * nominal_kv * voltage_ratios(site)[meter.bus]] * 3
        if meter.line:
            line = site.line_named[meter.line]
            offset_km = 0.0 if meter.bus == line.from_bus else line.length_km
            types = [f"{line.phases[0]}G", *(["ABC"] if len(line.phases) == 3 else [])]
            bolted = [simulate(site, Fault(t, line.name, offset_km, 0.0, 0.0), duration_s=0.03) for t in types]
            limits += [_HEADROOM * max(float(np.abs(w[meter.name].values[:, 3:]).max()) for w in bolted)] * 3
        scales[meter.name] = np.array(limits)
    return scales
