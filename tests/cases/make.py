"""Writes the simulated cases' records: python tests/cases/make.py [NAME...]

The records are kept in git, so that a change to the simulator cannot move what the analysis is held to.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from faultpin._records.comtrade_write import comtrade_files
from faultpin._site.load import parse_site
from faultpin._site.model import Site
from faultpin._toml import read_toml
from faultpin_hil._simulator.incidents import (
    Arc,
    BreakerOpening,
    CapacitorSwitching,
    Evolution,
    ExternalFault,
    Fault,
    Incident,
    Inrush,
    LoadStep,
    MotorStart,
    PowerSwing,
    Rectifier,
    Steady,
    Succession,
    Trip,
    UpstreamSag,
)
from faultpin_hil._simulator.instruments import (
    through_saturating_cts,
    with_blown_vt_fuses,
    with_ct_tails,
    with_reversed_cts,
    with_vt_tails,
)
from faultpin_hil._simulator.recording import full_scales, rough_adc
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import rough_supply, roughen

HERE = Path(__file__).parent


def network(name, **unstated):
    """A site file, with what really stands around it added to its lists."""
    stated = read_toml(HERE / "sites" / f"{name}.toml")
    return parse_site(stated | {key: stated.get(key, []) + rows for key, rows in unstated.items()}, name)


def source(bus, x1_ohm, x0_ohm, angle_deg=0):
    z1_ohm, z0_ohm = ([0.08 * x_ohm, x_ohm] for x_ohm in (x1_ohm, x0_ohm))
    return {"name": bus, "bus": bus, "z1_ohm": z1_ohm, "z0_ohm": z0_ohm, "emf_pu": 1.02, "angle_deg": angle_deg}


def line(name, start, end, length_km):
    return {"name": name, "from": start, "to": end, "length_km": length_km, "conductor": "main"}


def load(kw):
    return {"bus": "far", "kw": kw, "kvar": 0.3 * kw, "connection": "delta"}


def compensated(x_ohm, *sources):
    """Each circuit's capacitor lies between the busbar and its meter, and outweighs the source behind it."""
    banks = [line("bank", "busbar", "near", 1), line("other bank", "busbar", "other", 1)]
    return network(
        "line265",
        sources=list(sources),
        lines=[*banks, line("parallel", "other", "far", 265)],
        series_capacitors=[{"line": bank["name"], "offset_km": 0.5, "x_ohm": x_ohm} for bank in banks],
    )


RADIAL27, BRANCHED8, LINE500, TAPPED138, STREET400 = map(
    network, ("radial27", "branched8", "line500", "tapped138", "street400")
)
GRIDS132 = [source("near", 8, 10), source("far", 12, 18, -7)]
LINE132 = network("line132", sources=GRIDS132)
SPUR132 = network("line132", sources=GRIDS132[:1], loads=[load(40_000)])
DOUBLE132 = network(
    "line132",
    sources=GRIDS132,
    lines=[line("parallel", "near", "far", 50)],
    couplings=[{"lines": ["line", "parallel"], "z0m_ohm_per_km": [0.22, 0.7]}],
)
IDLE110 = network("line110", sources=[source("near", 12, 15)])
SPUR110 = network("line110", sources=[source("near", 12, 15)], loads=[load(4_000)])
STIFF20 = network("line20", sources=[source("near", 0.4, 0.5)], loads=[load(5_000)])
STIFF132 = network("line132", sources=[source("near", 4, 4)], loads=[load(60_000)])
COMPENSATED265 = compensated(36, source("busbar", 18, 14), source("far", 25, 35, -12))
RESONANT265 = compensated(60, source("busbar", 30, 15), source("far", 1, 1, -12))
WEAK265 = compensated(60, source("busbar", 45, 5), source("far", 3, 3, -12))


@dataclass(frozen=True)
class Recipe:
    """Always under rough conditions: the network, the supply and the ADC are not quite as stated."""

    site: Site
    incident: Incident
    seed: int
    duration_s: float = 0.25
    meter: str | None = None
    """The only one that records. Without it, all do."""
    instruments: Callable | None = None
    """What happens to the waves on their way to the ADC."""
    afterwards: Callable | None = None
    """What happens to the samples."""
    line_vts: bool = False

    def records(self):
        rng = np.random.default_rng(self.seed)
        site, supply = roughen(self.site, rng), rough_supply(self.site, rng)
        exact = simulate(site, self.incident, duration_s=self.duration_s, supply=supply, line_vts=self.line_vts)
        for meter in [self.meter] if self.meter else exact:
            waves = self.instruments(exact[meter]) if self.instruments else exact[meter]
            # A series capacitor lets more flow than a bolted fault at the meter does.
            ranges = np.maximum(full_scales(self.site)[meter], 1.2 * np.abs(waves.values).max(axis=0))
            samples = rough_adc(waves, ranges, rng)
            yield meter, self.afterwards(samples) if self.afterwards else samples


def from_time(start_s):
    return lambda waves: replace(waves, values=waves.values[round(start_s * waves.rate_hz) :])


def b_and_c_swapped(waves):
    return replace(waves, values=waves.values[:, [0, 2, 1, 3, 5, 4]])


def reversed_ct(phase):
    return partial(with_reversed_cts, phases=phase)


def blown_fuse(phases, retained_pu=0.0):
    return partial(with_blown_vt_fuses, phases=phases, at_s=0.1, retained_pu=retained_pu)


def tails(ring_hz, earthed="", share=0.05, decay_s=0.03):
    return lambda waves: with_ct_tails(with_vt_tails(waves, ring_hz, earthed=earthed), share, decay_s)


def then(*incidents):
    return Succession(incidents)


def flickering_cts(count_a, share, live_until_s=0.0):
    """From that time the currents read zero, but for a share of the samples that are one count off."""

    def flicker(waves):
        values, first = waves.values.copy(), round(live_until_s * waves.rate_hz)
        chances = [share / 2, 1 - share, share / 2]
        values[first:, 3:] = count_a * np.random.default_rng(0).choice([-1, 0, 1], values[first:, 3:].shape, p=chances)
        return replace(waves, values=values)

    return flicker


RECIPES = {
    # Plain faults
    "plain-radial27": Recipe(RADIAL27, Fault("AG", "6-8", 2, 5), 1),
    "plain-radial27-resistive": Recipe(RADIAL27, Fault("BC", "3-4", 1, 20, 0.104), 2),
    "plain-branched8": Recipe(BRANCHED8, Fault("CAG", "L1", 3, 1, 0.107), 3),
    "plain-line500": Recipe(LINE500, Fault("ABC", "2-3", 100, 1), 4),
    "plain-tapped138-two-ends": Recipe(TAPPED138, Fault("BG", "6", 15, 10), 5),
    "plain-line132": Recipe(LINE132, Fault("CA", "line", 32, 2), 6, meter="near"),
    "plain-no-site": Recipe(LINE132, Fault("BCG", "line", 25, 2), 7, meter="near"),
    "acb-rotation": Recipe(TAPPED138, Fault("BG", "2", 15, 5), 8, instruments=b_and_c_swapped),
    "ct-saturation": Recipe(
        LINE132, Fault("AG", "line", 20), 9, meter="near", instruments=partial(through_saturating_cts, knee_a=2200)
    ),
    # Trips and recloses
    "cleared": Recipe(RADIAL27, Fault("BG", "6-8", 2, trip=Trip(0.05)), 10, 0.35),
    "cleared-slowly": Recipe(RADIAL27, Fault("AB", "4-6", 1, trip=Trip(0.2)), 11, 0.45),
    "reclose-fails": Recipe(RADIAL27, Fault("CG", "6-8", 2, trip=Trip(0.05, False, 0.2, False)), 12, 0.55),
    "reclose-holds": Recipe(TAPPED138, Fault("AB", "2", 20, trip=Trip(0.05, False, 0.2)), 13, 0.5),
    "single-pole-fails": Recipe(LINE500, Fault("CG", "2-3", 100, trip=Trip(0.05, True, 0.2, False)), 14, 0.55),
    "single-pole-holds": Recipe(LINE132, Fault("AG", "line", 15, trip=Trip(0.06, True, 0.2)), 15, 0.5, "near"),
    "evolving": Recipe(RADIAL27, Fault("AG", "6-8", 2, evolves=Evolution(0.06, "ABG")), 16, 0.3),
    "switched-onto-fault": Recipe(RADIAL27, Fault("BC", "4-6", 2, energising=True), 17),
    "reclose-onto-another-fault": Recipe(
        LINE132,
        then(Fault("AG", "line", 20, trip=Trip(0.06, False, 0.2)), Fault("ABC", "line", 2, 1, 0.3)),
        54,
        0.5,
        "near",
    ),
    "reclose-same-type-elsewhere": Recipe(
        RADIAL27, then(Fault("BG", "9-11", 3, trip=Trip(0.06, False, 0.2)), Fault("BG", "0-1", 3, 1, 0.3)), 55, 0.5
    ),
    "tails-reactor-ringing": Recipe(
        LINE500, Fault("AG", "1-2", 90, trip=Trip(0.05)), 56, 0.7, instruments=tails(48, "A"), line_vts=True
    ),
    "tails-slow-cts": Recipe(
        LINE132, Fault("BC", "line", 10, trip=Trip(0.06)), 57, 0.9, "near", tails(4, "", 0.1, 0.25), line_vts=True
    ),
    "tails-then-reclose-fails": Recipe(
        LINE132,
        Fault("CG", "line", 30, trip=Trip(0.06, False, 0.3, False)),
        58,
        0.75,
        "near",
        tails(0, "C", 0.08, 0.1),
        line_vts=True,
    ),
    # Faults elsewhere
    "behind-the-meter": Recipe(RADIAL27, ExternalFault("AG", "0", 0.5, lasts_s=0.06), 18, 0.3),
    "behind-the-meter-line132": Recipe(LINE132, ExternalFault("CA", "near", 2, lasts_s=0.06), 51, 0.3, "near"),
    "past-the-end": Recipe(LINE132, ExternalFault("BC", "far", 0.1, through_ohm=1 + 10j), 19, meter="near"),
    "external-refined": Recipe(TAPPED138, ExternalFault("AG", "R", 2, lasts_s=0.07), 20, 0.3),
    "external-refined-line132": Recipe(LINE132, ExternalFault("BC", "near", 2, lasts_s=0.06), 21, 0.3),
    "fault-after-one-behind": Recipe(
        LINE132, then(ExternalFault("AG", "near", 2, lasts_s=0.06), Fault("AG", "line", 20, 2, 0.27)), 59, 0.45, "near"
    ),
    "fault-after-one-behind-radial27": Recipe(
        RADIAL27, then(ExternalFault("BC", "0", 0.5, lasts_s=0.08), Fault("BG", "4-6", 1, 1, 0.27)), 60, 0.45
    ),
    "fault-after-one-behind-other-phase": Recipe(
        LINE132, then(ExternalFault("AG", "near", 1, lasts_s=0.14), Fault("BC", "line", 35, 2, 0.27)), 61, 0.45, "near"
    ),
    # Power swings
    "swing": Recipe(LINE132, PowerSwing(1.5, 80), 62, 0.8, "near"),
    "swing-out-of-step-two-ends": Recipe(LINE132, PowerSwing(2, slips=True, step_deg=15), 63, 0.7),
    "swing-then-earth-fault": Recipe(
        LINE132, then(PowerSwing(1, 50), Fault("AG", "line", 20, 2, 0.4)), 64, 0.55, "near"
    ),
    "swing-then-three-phase-fault": Recipe(
        LINE132, then(PowerSwing(1.5, 70), Fault("ABC", "line", 30, 1, 0.35)), 65, 0.5, "near"
    ),
    # No fault
    "motor-start": Recipe(RADIAL27, MotorStart("8", 900), 22),
    "capacitor": Recipe(BRANCHED8, CapacitorSwitching("6", 600, 0.104), 23),
    "downed-conductor": Recipe(
        RADIAL27,
        Fault("BG", "6-8", 1, 200, 0.15, arc=Arc(3e3, asymmetry=0.1, resistance_spread=0.15, build_up_s=0.15)),
        90,
        1.1,
    ),
    "rectifier-one-phase": Recipe(RADIAL27, Rectifier("3", 200, 0.15, "A", smoothed=True), 91, 1.1),
    "inrush": Recipe(RADIAL27, Inrush("4", 3000), 24, 0.3),
    "breaker-opens-and-closes": Recipe(RADIAL27, BreakerOpening(dead_time_s=0.2), 25, 0.45),
    "one-pole-opens-and-closes": Recipe(LINE500, BreakerOpening(0.1, "B", 0.2), 66, 0.45),
    "idle-cts": Recipe(IDLE110, Steady(), 26, 0.8, afterwards=flickering_cts(8, 0.01)),
    "idle-cts-dead-line": Recipe(
        SPUR132, BreakerOpening(), 27, 0.8, "near", afterwards=flickering_cts(16, 0.03, 0.13), line_vts=True
    ),
    "traction-idle-line": Recipe(IDLE110, LoadStep("far", 3_000, 1_000, phases="BC", connection="delta"), 28),
    "traction-loaded-line": Recipe(SPUR110, LoadStep("far", 3_000, 300, 0.104, "AB", connection="delta"), 29),
    "inrush-brief": Recipe(BRANCHED8, Inrush("2", 2000, lasts_s=0.07), 52, 0.3),
    "inrush-brief-110kv": Recipe(SPUR110, Inrush("far", 25_000, 0.103, lasts_s=0.07), 53, 0.3),
    "inrush-brief-no-site": Recipe(IDLE110, Inrush("far", 60_000, 0.106, lasts_s=0.065), 52, 0.3),
    "load-transfer": Recipe(STIFF20, LoadStep("far", 10_000, 3_000), 30),
    "load-transfer-132kv": Recipe(STIFF132, LoadStep("far", 165_000, 30_000), 31, meter="near"),
    "swell-radial27": Recipe(RADIAL27, UpstreamSag(1.3, lasts_s=0.15), 32, 0.4),
    "voltage-returns-radial27": Recipe(RADIAL27, UpstreamSag(0.4, inception_s=0.15, recovering=True), 33, 0.3),
    "voltage-returns-one-phase": Recipe(SPUR132, UpstreamSag(0.5, "B", 0.15, recovering=True), 34, 0.3, "near"),
    # Samples that begin inside a fault
    "begins-in-fault": Recipe(RADIAL27, Fault("AG", "1-2", 1, 0.5, 0), 35, 0.4, afterwards=from_time(0.1)),
    "begins-in-fault-then-trips": Recipe(
        LINE132, Fault("BC", "line", 25, 2, 0, trip=Trip(0.25)), 36, 0.4, "near", afterwards=from_time(0.1)
    ),
    # Low voltage
    "bolted-400v-earth": Recipe(STREET400, Fault("AG", "1-2", 0.05, 0.001), 37),
    "bolted-400v-three-phase": Recipe(STREET400, Fault("ABC", "0-1", 0.08, 0.001), 38),
    # Wiring
    "vt-fuse-line132": Recipe(LINE132, Steady(), 67, 0.3, "near", blown_fuse("A", -0.5)),
    "vt-fuses-all-three": Recipe(RADIAL27, Steady(), 68, 0.3, instruments=blown_fuse("ABC")),
    "vt-fuse-then-fault": Recipe(RADIAL27, Fault("CG", "4-6", 1, 1, 0.35), 69, 0.5, instruments=blown_fuse("A")),
    "vt-fuse-then-fault-same-phase": Recipe(
        LINE132, Fault("BG", "line", 20, 2, 0.35), 70, 0.5, "near", blown_fuse("B", 0.1)
    ),
    "reversed-ct-faulted-phase": Recipe(RADIAL27, Fault("AG", "4-6", 1, 2), 39, instruments=reversed_ct("A")),
    "reversed-ct-healthy-phase": Recipe(
        LINE132, Fault("AB", "line", 20, 2), 40, meter="near", instruments=reversed_ct("C")
    ),
    # Series capacitors and parallel lines that the site file does not state
    "series-capacitor-in-front": Recipe(COMPENSATED265, Fault("AG", "line", 130, 2), 41, meter="near"),
    "series-capacitor-in-front-two-ends": Recipe(COMPENSATED265, Fault("BC", "line", 150, 3), 42),
    "series-capacitor-close-two-ends": Recipe(COMPENSATED265, Fault("AG", "line", 5, 3), 43),
    "series-capacitor-ringing-two-ends": Recipe(RESONANT265, Fault("CG", "line", 30, 0.5, 0.104, lasts_s=0.05), 42),
    "series-capacitor-inversion-two-ends": Recipe(WEAK265, Fault("CG", "line", 30, 0.5, lasts_s=0.05), 42),
    "series-capacitor-behind": Recipe(COMPENSATED265, ExternalFault("AG", "busbar", 2), 44, meter="near"),
    "series-capacitor-behind-two-ends": Recipe(COMPENSATED265, ExternalFault("BCG", "busbar", 2), 45),
    "series-capacitor-parallel": Recipe(COMPENSATED265, Fault("AG", "parallel", 240, 2), 46, meter="near"),
    "series-capacitor-parallel-two-ends": Recipe(COMPENSATED265, Fault("CA", "parallel", 20, 2), 47),
    "parallel-line": Recipe(DOUBLE132, Fault("AG", "parallel", 45, 2), 48, meter="near"),
    "parallel-line-two-ends": Recipe(DOUBLE132, Fault("BG", "parallel", 40, 2, trip=Trip(0.07)), 49, 0.3),
    "beside-a-parallel-line-two-ends": Recipe(DOUBLE132, Fault("CG", "line", 20, 5), 50),
}


def main(names):
    for name in names or RECIPES:
        (HERE / name).mkdir(exist_ok=True)
        for meter, samples in RECIPES[name].records():
            config, data = comtrade_files(samples, RECIPES[name].site.name, meter)
            (HERE / name / f"{meter}.cfg").write_bytes(config)
            (HERE / name / f"{meter}.dat").write_bytes(data)


if __name__ == "__main__":
    main(sys.argv[1:])
