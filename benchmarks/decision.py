"""How often the decision is right, kind by kind, on simulated events that the site file does not fully describe.

    python benchmarks/decision.py [--count N] [--seed S] [KIND...]

Each event has its own network, drawn over the range that real ones cover, and is measured under rough conditions.
"""

import argparse
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._analysis.batch import analyse_records
from faultpin._event.model import Event
from faultpin._phases import FAULT_TYPES
from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site, parse_site
from faultpin._site.model import Site
from faultpin_hil._simulator import incidents as make
from faultpin_hil._simulator import instruments
from faultpin_hil._simulator.conditions import Inverter
from faultpin_hil._simulator.fault_kinds import on_another_feeder, random_fault_of_kind
from faultpin_hil._simulator.recording import core_balance, rough_adc
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import (
    QUIET_KINDS,
    Rng,
    random_disturbance,
    random_fault,
    rough_supply,
    roughen,
)

EXAMPLES = Path(__file__).resolve().parents[1] / "examples" / "sites"
_CONDUCTORS = {
    20: {"z1_ohm_per_km": [0.3, 0.37], "z0_ohm_per_km": [0.5, 1.5]},
    132: {"z1_ohm_per_km": [0.1, 0.4], "z0_ohm_per_km": [0.34, 1.24]},
    500: {"z1_ohm_per_km": [0.02, 0.28], "z0_ohm_per_km": [0.23, 0.95]},
}
_LENGTHS_KM = {20: (5, 30), 132: (15, 120), 500: (150, 350)}
_SOURCES_OHM = {20: (0.8, 5), 132: (3, 30), 500: (8, 45)}


@dataclass(frozen=True)
class Trial:
    stated: Site
    real: Site
    incident: make.Incident
    alarms: tuple[str, ...]
    """The type, or the open phase, of each alarm that is due."""
    duration_s: float = 0.35
    meters: tuple[str, ...] = ()
    """Those that record, if not all."""
    spoil: Callable[[Waveforms], Waveforms] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    core_balance_a: float | None = None

    def records(self, rng: Rng) -> dict[str, Waveforms]:
        real = roughen(self.real, rng)
        exact = simulate(
            real, self.incident, duration_s=self.duration_s, supply=rough_supply(real, rng), **self.options
        )
        found = {}
        for name in self.meters or exact:
            waves = self.spoil(exact[name]) if self.spoil else exact[name]
            peaks = np.abs(waves.values).reshape(len(waves.values), -1, 3).max(axis=(0, 2))
            found[name] = rough_adc(waves, np.maximum(1.5 * peaks, [0, 15e3][: len(peaks)]).repeat(3), rng)
            if self.core_balance_a:
                measured = core_balance(waves, self.core_balance_a, partial(rough_adc, rng=rng))
                found[name] = replace(found[name], residuals=measured)
        return found


def _line(rng: Rng, kv: int, *, parallel: bool = False, compensated: bool = False) -> tuple[Site, Site]:
    """A line as a relay is set for it, and with what really stands around it. At 20 kV it feeds only load."""
    length_km, (low, high) = rng.uniform(*_LENGTHS_KM[kv]), np.log(_SOURCES_OHM[kv])
    near_ohm, far_ohm = np.exp(rng.uniform(low, high, 2))

    def line(name: str, start: str, end: str, km: float) -> dict[str, Any]:
        return {"name": name, "from": start, "to": end, "length_km": km, "conductor": "main"}

    def source(bus: str, x_ohm: float, angle_deg: float) -> dict[str, Any]:
        z1_ohm = np.array([0.08, 1]) * x_ohm
        z0_ohm = (z1_ohm * rng.uniform(0.6, 2)).tolist()
        return {"name": bus, "bus": bus, "z1_ohm": z1_ohm.tolist(), "z0_ohm": z0_ohm, "angle_deg": angle_deg}

    stated: dict[str, Any] = {
        **{"format": 1, "name": "line", "frequency_hz": 50, "nominal_kv": kv, "conductors": {"main": _CONDUCTORS[kv]}},
        "lines": [line("line", "near", "far", length_km)],
        "meters": [{"name": end, "bus": end, "line": "line"} for end in ("near", "far")[: 1 + (kv > 20)]],
    }
    real = stated | {"lines": [*stated["lines"]], "sources": [source("busbar" if compensated else "near", near_ohm, 0)]}
    x_ohm = _CONDUCTORS[kv]["z1_ohm_per_km"][1] * length_km
    if kv == 20:
        kw = rng.uniform(500, 5000)
        real["loads"] = [{"bus": "far", "kw": kw, "kvar": 0.3 * kw, "connection": "delta"}]
    else:
        load_a = rng.uniform(50, 900 if kv == 500 else 500) * rng.choice([-1, 1])
        angle_deg = math.degrees(load_a * (near_ohm + x_ohm + far_ohm) / (kv * 577))
        real["sources"].append(source("far", far_ohm, float(np.clip(angle_deg, -30, 30))))
    if compensated:
        banks = [line("bank", "busbar", "near", 1), line("other bank", "busbar", "other", 1)]
        real["lines"] += [*banks, line("parallel", "other", "far", length_km)]
        bank_ohm = rng.uniform(0.3, 0.7) * x_ohm
        varistor = {"protective_a": rng.uniform(3e3, 6e3)} if rng.random() < 0.75 else {}
        real["series_capacitors"] = [
            {"line": bank["name"], "offset_km": 0.5, "x_ohm": bank_ohm, **varistor} for bank in banks
        ]
    elif parallel:
        real["lines"].append(line("parallel", "near", "far", length_km))
        real["couplings"] = [{"lines": ["line", "parallel"], "z0m_ohm_per_km": [0.2, 0.6]}]
    return parse_site(stated, "stated"), parse_site(real, "real")


def _any_line(rng: Rng) -> tuple[Site, Site]:
    return _line(rng, int(rng.choice(list(_CONDUCTORS))))


def _example(rng: Rng, *names: str) -> tuple[Site, Site]:
    site = load_site(EXAMPLES / f"{rng.choice(names or ['radial27', 'branched8', 'line500', 'tapped138'])}.toml")
    return site, site


def _fault(rng: Rng, site: Site, line: str = "line", after_s: float = 0.0, **more: Any) -> make.Fault:
    """Between phases an arc, and to earth up to a tower's footing."""
    fault = random_fault(site, rng, line_name=line)
    ohm = math.exp(rng.uniform(math.log(0.2), math.log(40 if fault.fault_type[1] == "G" else 5)))
    return replace(fault, resistance_ohm=ohm, inception_s=fault.inception_s + after_s, **more)


def _trip(rng: Rng, **more: Any) -> make.Trip:
    return make.Trip(rng.uniform(0.035, 0.15), **more)


def _behind(rng: Rng, bus: str = "near", **more: Any) -> make.ExternalFault:
    fault_type, inception_s = str(rng.choice(FAULT_TYPES)), rng.uniform(0.09, 0.11)
    return make.ExternalFault(
        fault_type, bus, rng.uniform(0.5, 5), inception_s, lasts_s=rng.uniform(0.05, 0.14), **more
    )


def _ends(rng: Rng, site: Site) -> tuple[str, ...]:
    return (str(rng.choice(list(site.meter_named))),)


def modelled_fault(rng: Rng) -> Trial:
    site, _ = _example(rng)
    fault = random_fault(site, rng)
    return Trial(site, site, fault, (fault.fault_type,), 0.25)


def fault_and_trip(rng: Rng) -> Trial:
    stated, real = _any_line(rng)
    fault = _fault(rng, real, trip=_trip(rng))
    ring_hz, share, decay_s = rng.choice([0, 4, 20, 45]), rng.uniform(0.01, 0.1), rng.uniform(0.02, 0.3)

    def tails(waves: Waveforms) -> Waveforms:
        return instruments.with_ct_tails(instruments.with_vt_tails(waves, ring_hz), share, decay_s)

    return Trial(stated, real, fault, (fault.fault_type,), 1.0, _ends(rng, stated), tails, {"line_vts": True})


def reclose(rng: Rng, *, holds: bool) -> Trial:
    stated, real = _any_line(rng) if rng.random() < 0.5 else _example(rng)
    fault = _fault(rng, real, str(rng.choice([line.name for line in stated.lines])))
    single_pole = fault.fault_type[1] == "G" and rng.random() < 0.5
    fault = replace(fault, trip=_trip(rng, single_pole=single_pole, dead_time_s=0.3, successful=holds))
    return Trial(stated, real, fault, (fault.fault_type,) * (2 - holds), 0.9, options={"line_vts": rng.random() < 0.5})


def begins_in_fault(rng: Rng) -> Trial:
    stated, real = _any_line(rng)
    fault = _fault(rng, real, fault_type=str(rng.choice(FAULT_TYPES[:-1])))
    return Trial(
        stated, real, fault, (fault.fault_type,), 0.5, _ends(rng, stated), lambda w: replace(w, values=w.values[300:])
    )


def fault_after_one_behind(rng: Rng) -> Trial:
    stated, real = _any_line(rng)
    fault = _fault(rng, real, after_s=rng.uniform(0.15, 0.4))
    return Trial(stated, real, make.Succession((_behind(rng), fault)), (fault.fault_type,), 1.1, ("near",))


def fault_in_a_swing(rng: Rng) -> Trial:
    stated, real = _line(rng, int(rng.choice([132, 500])))
    swing, fault = (
        make.PowerSwing(rng.uniform(0.3, 2), rng.uniform(20, 70)),
        _fault(rng, real, after_s=rng.uniform(0.1, 0.4)),
    )
    return Trial(stated, real, make.Succession((swing, fault)), (fault.fault_type,), 0.7, _ends(rng, stated))


def inverter_fed(rng: Rng, *, meters: tuple[str, ...]) -> Trial:
    stated, real = _line(rng, 132)
    plant = Inverter("near", rng.uniform(40, 200), rng.uniform(0.1, 1), float(rng.choice([0, 2])))
    fault = _fault(rng, real)
    return Trial(stated, real, fault, (fault.fault_type,), 0.3, meters, options={"inverters": [plant]})


def compensated(rng: Rng, *, line: str, both_ends: bool) -> Trial:
    stated, real = _line(rng, 500, compensated=True)
    fault = _fault(rng, real, line, lasts_s=rng.uniform(0.05, 0.1))
    return Trial(
        stated, real, fault, (fault.fault_type,) * (line == "line"), 0.6, () if both_ends else _ends(rng, stated)
    )


def on_a_parallel_line(rng: Rng, *, both_ends: bool) -> Trial:
    stated, real = _line(rng, int(rng.choice([132, 500])), parallel=True)
    fault = _fault(rng, real, "parallel", trip=_trip(rng, far_lag_s=rng.uniform(0, 0.08)))
    return Trial(stated, real, fault, (), 0.6, () if both_ends else _ends(rng, stated))


def spreading_from_a_parallel_line(rng: Rng) -> Trial:
    is_compensated = bool(rng.integers(2))
    stated, real = _line(rng, 500, compensated=is_compensated, parallel=not is_compensated)
    first = _fault(rng, real, "parallel", lasts_s=rng.uniform(0.06, 0.12))
    inception_s = first.inception_s + rng.uniform(0.035, 0.06)
    second = replace(_fault(rng, real), fault_type=first.fault_type, inception_s=inception_s)
    return Trial(stated, real, make.Succession((first, second)), (second.fault_type,), 0.4)


def behind_the_meter(rng: Rng) -> Trial:
    stated, real = _any_line(rng)
    return Trial(stated, real, _behind(rng), (), 0.7, ("near",))


def open_conductor(rng: Rng) -> Trial:
    site, _ = _example(rng, "radial27")
    place, phase = random_fault(site, rng), str(rng.choice(list("ABC")))
    return Trial(site, site, make.OpenConductor(place.line, place.offset_km, phase, place.inception_s), (phase,), 2.0)


def miswired(rng: Rng, *, fault: bool) -> Trial:
    stated, real = _any_line(rng)
    phase, at_s = str(rng.choice(list("ABC"))), float(rng.choice([0, 0.1]))
    spoils: list[Callable[[Waveforms], Waveforms]] = [
        partial(instruments.with_reversed_cts, phases=phase),
        partial(instruments.with_blown_vt_fuses, phases=phase, at_s=at_s, retained_pu=rng.uniform(0, 0.6)),
    ]
    incident = _fault(rng, real, after_s=0.2)
    alarms = (incident.fault_type,) * fault
    return Trial(stated, real, incident if fault else make.Steady(), alarms, 0.5, ("near",), spoils[rng.integers(2)])


def no_fault(rng: Rng, *, kinds: tuple[str, ...], modelled: bool) -> Trial:
    kind = str(rng.choice(kinds))
    meshed = kind in ("power_swing", "pole_slip", "traction_load")
    if modelled:
        stated, real = _example(rng, *(["line500", "tapped138"] if meshed else []))
    else:
        stated, real = _line(rng, int(rng.choice([132, 500]))) if meshed else _any_line(rng)
    return Trial(
        stated, real, random_disturbance(real, rng, kind), (), 0.9 if meshed else 0.5, () if modelled else ("near",)
    )


def load_transfer(rng: Rng) -> Trial:
    stated, real = _line(rng, 20)
    kw = rng.uniform(0.5, 2) * real.loads[0].kw
    return Trial(stated, real, make.LoadStep("far", kw, rng.uniform(0, 0.5) * kw, connection="delta"), ())


def _earthed_otherwise(rng: Rng) -> Site:
    """A 20 kV feeder on a network of any size, earthed through a coil of any tuning, through a resistor, or not."""
    site, _ = _example(rng, "resonant20")
    charging_a = rng.uniform(40, 250)
    coil_ohm = 3 * 11_547 / (charging_a * rng.uniform(0.9, 1.15))
    z0_ohm = [coil_ohm * (rng.uniform(0.02, 0.06) + 1j), 1e6 + 0j, rng.uniform(60, 400) + 6j][rng.integers(3)]
    loads = (replace(site.loads[0], kvar=-11.547 * (charging_a - 15)), *site.loads[1:])
    return replace(site, sources=(replace(site.sources[0], z0_ohm=z0_ohm),), loads=loads)


def earth_fault(rng: Rng, *, kind: str, elsewhere: bool = False, standing: bool = False) -> Trial:
    site = _earthed_otherwise(rng)
    fault = random_fault_of_kind(site, rng, kind or str(rng.choice(["earth", "faint", "restriking"])))
    incident = on_another_feeder(site, fault, rng) if elsewhere else fault
    spoil = (lambda waves: replace(waves, values=waves.values[600:])) if standing else None
    return Trial(site, site, incident, (fault.fault_type,) * (not elsewhere), 0.8, spoil=spoil, core_balance_a=1500)


def brief_fault(rng: Rng) -> Trial:
    site, _ = _example(rng, "radial27", "branched8", "resistor20")
    fault = random_fault_of_kind(site, rng, "brief")
    return Trial(site, site, fault, (fault.fault_type,))


def switching_on_a_coil(rng: Rng) -> Trial:
    site = _earthed_otherwise(rng)
    # Nothing on such a network has an earthed star point.
    incident = random_disturbance(site, rng, str(rng.choice(["load_step", "motor_start", "breaker_opening"])))
    return Trial(
        site, site, replace(incident, connection="delta") if isinstance(incident, make.LoadStep) else incident, (), 0.5
    )


_FURTHER = ("traction_load", "brief_inrush", "upstream_swell", "voltage_return")
_SWINGS = ("power_swing", "pole_slip")
KINDS: dict[str, Callable[[Rng], Trial]] = {
    "fault, example sites": modelled_fault,
    "fault and trip, with tails": fault_and_trip,
    "reclose that fails": partial(reclose, holds=False),
    "reclose that holds": partial(reclose, holds=True),
    "samples begin in the fault": begins_in_fault,
    "fault after one behind": fault_after_one_behind,
    "fault in a swing": fault_in_a_swing,
    "fault, one CT reversed or VT lost": partial(miswired, fault=True),
    "inverters, from their end": partial(inverter_fed, meters=("near",)),
    "inverters, both ends": partial(inverter_fed, meters=()),
    "series capacitor, one end": partial(compensated, line="line", both_ends=False),
    "series capacitor, both ends": partial(compensated, line="line", both_ends=True),
    "spreading from a parallel line, both ends": spreading_from_a_parallel_line,
    "open conductor": open_conductor,
    "brief fault": brief_fault,
    "earth fault, 1 to 50 ohm": partial(earth_fault, kind="earth"),
    "earth fault, 200 to 5,000 ohm": partial(earth_fault, kind="faint"),
    "earth fault, restriking": partial(earth_fault, kind="restriking"),
    "earth fault, already standing": partial(earth_fault, kind="earth", standing=True),
    "earth fault on another feeder": partial(earth_fault, kind="", elsewhere=True),
    "switching, not solidly earthed": switching_on_a_coil,
    "behind the meter": behind_the_meter,
    "parallel line, one end": partial(on_a_parallel_line, both_ends=False),
    "parallel line, both ends": partial(on_a_parallel_line, both_ends=True),
    "compensated parallel line, one end": partial(compensated, line="parallel", both_ends=False),
    "compensated parallel line, both ends": partial(compensated, line="parallel", both_ends=True),
    "switching, example sites": partial(no_fault, kinds=QUIET_KINDS + _FURTHER, modelled=True),
    "switching, lines without sources": partial(no_fault, kinds=QUIET_KINDS + _FURTHER, modelled=False),
    "swing, example sites": partial(no_fault, kinds=_SWINGS, modelled=True),
    "swing, lines without sources": partial(no_fault, kinds=_SWINGS, modelled=False),
    "load transfer": load_transfer,
    "one CT reversed or VT lost": partial(miswired, fault=False),
}


def trials(kind: str, count: int, seed: int, first: int = 0) -> Iterator[tuple[Trial, dict[str, Waveforms]]]:
    for number in range(first, first + count):
        rng = np.random.default_rng([seed, number, *kind.encode()])
        trial = KINDS[kind](rng)
        yield trial, trial.records(rng)


def outcome(trial: Trial, events: list[Event]) -> str:
    alarms = [event for event in events if event.kind == "fault"]
    if len(alarms) < len(trial.alarms):
        return "missed"
    if len(alarms) > len(trial.alarms):
        return "flagged" if all("may_be_external" in event.flags for event in alarms) and not trial.alarms else "false"
    named = tuple(event.fault_type or getattr(event, "open_phases", None) for event in alarms)
    return "right" if named == trial.alarms else "mistyped"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", help="the start of a kind's name; default: all")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the number of the first draw")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for kind in (name for name in KINDS if name.startswith(tuple(args.kinds or [""]))):
        drawn = trials(kind, args.count, args.seed, args.first)
        found = [outcome(trial, analyse_records(trial.stated, records)) for trial, records in drawn]
        counts = {name: found.count(name) for name in ("right", "mistyped", "missed", "flagged", "false")}
        text = f"{kind:44}" + "".join(f"{name} {count:<5}" for name, count in counts.items())
        print(json.dumps({"kind": kind, "events": len(found), **counts}) if args.json else text, flush=True)


if __name__ == "__main__":
    main()
