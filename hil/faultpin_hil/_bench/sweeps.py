"""Turns a scenario's [[faults]], [[open_conductors]] and [[non_faults]] tables into cases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultpin._phases import FAULT_TYPES, PHASES
from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km, distance_km, places_at, voltage_ratios
from faultpin._toml import Table
from faultpin_hil._bench.cases import AFTER_S, BenchCase, Simulated, Truth
from faultpin_hil._bench.conditions import BEFORE_S, LONGEST_STAGE_S, Conditions
from faultpin_hil._bench.values import bounded, can_happen, choice_list, number_list, phases_list, place, whole_number
from faultpin_hil._simulator.fault_kinds import FAULT_KINDS, of_kind, on_another_feeder
from faultpin_hil._simulator.incidents import (
    ExternalFault,
    Fault,
    Incident,
    OpenConductor,
    PowerSwing,
    SingleIncident,
    Succession,
    Trip,
)
from faultpin_hil._simulator.network import Place
from faultpin_hil._simulator.variation import FURTHER_KINDS, QUIET_KINDS, Rng, random_disturbance

MOST_CASES = 10_000
_MOST_COMBINATIONS = 10**9
_NON_FAULT_KINDS = (*QUIET_KINDS, "fault_behind")
# An open conductor draws no fault current, so a box may watch it for longer before it alarms.
_AFTER_PARTING_S = 2.0
"""A break ahead of all load reads as an open pole until the longest dead time has passed."""
_SLOW_KINDS = ("downed", "faint", "restriking")
_AFTER_SLOW_S = 1.2
_UNPLACED_KINDS = ("downed", "faint")
"""Their current is too small to hold a distance, so none is owed."""
_FLAG_OF_KIND = {"arcing": "arcing", "downed": "arcing", "brief": "self_clearing", "restriking": "restriking"}
_JITTER_S = 0.001
"""Moves each inception to its own place between two samples."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the cases of one table share."""

    site: Site
    meter: Meter
    conditions: Conditions
    rng: Rng

    def faults(self, table: Table) -> list[BenchCase]:
        """Every combination of type, place, resistance and angle, or `count` of them drawn at random."""
        kind = table.choice("kind", FAULT_KINDS) if table.has("kind") else None
        elsewhere = table.flag("elsewhere", False)
        if elsewhere and table.has("trip_after_s"):
            table.problem("trip_after_s", "does not go with elsewhere")
        axes: tuple[Sequence[Any], ...] = (
            choice_list(table, "types", FAULT_TYPES, FAULT_TYPES if kind in (None, "arcing") else FAULT_TYPES[:3]),
            self._places(table),
            number_list(table, "resistances_ohm", [1.0], least=0),
            number_list(table, "angles_deg", [90.0]),
        )
        trip = _trip(table)
        met = self._met_fault(table)
        cases = []
        for indices in self._combinations(table, [len(axis) for axis in axes]):
            fault_type, (line, offset_km), resistance_ohm, angle_deg = (
                a[i] for a, i in zip(axes, indices, strict=True)
            )
            if set(fault_type) <= {*self.site.line_named[line].phases, "G"}:
                fault = Fault(fault_type, line, offset_km, resistance_ohm, self._inception_s(), trip=trip)
                if kind:
                    fault = of_kind(self.site, fault, kind, self.rng)
                    fault = replace(fault, resistance_ohm=resistance_ohm) if table.has("resistances_ohm") else fault
                    fault = replace(fault, point_on_wave_deg=None) if table.has("angles_deg") else fault
                cases.append(
                    self._case_elsewhere(fault, kind, angle_deg)
                    if elsewhere
                    else self._fault_case(fault, kind, angle_deg, met)
                )
        return cases

    def open_conductors(self, table: Table) -> list[BenchCase]:
        """Every combination of phases and place, or `count` of them drawn at random."""
        open_phases, places = phases_list(table, "phases", list(PHASES)), self._places(table)
        cases = []
        for first, second in self._combinations(table, [len(open_phases), len(places)]):
            phases, (line, offset_km) = open_phases[first], places[second]
            if set(phases) <= set(self.site.line_named[line].phases):
                parting = OpenConductor(line, offset_km, phases, self._inception_s())
                truth = Truth(None, 1, parting.inception_s, *self._where(parting), open_phases=phases)
                source = self._simulated(parting, parting.inception_s + _AFTER_PARTING_S, self.rng.uniform(0, 360))
                cases.append(BenchCase(f"{truth.true_type} {_place_words(parting)}", source, (truth,)))
        return cases

    def non_faults(self, table: Table) -> list[BenchCase]:
        """The kinds in turn, each of a random size, at a random bus and angle."""
        kinds = choice_list(table, "kinds", (*_NON_FAULT_KINDS, *FURTHER_KINDS), _NON_FAULT_KINDS)
        cases = []
        for number in range(whole_number(table, "count", len(kinds), most=MOST_CASES)):
            kind = kinds[number % len(kinds)]
            incident = replace(self._non_fault(kind), inception_s=self._inception_s())
            duration_s = BEFORE_S + self.conditions.lead_s + AFTER_S
            if isinstance(incident, PowerSwing):
                if number < len(kinds) and not can_happen(
                    table, "kinds", self.site, incident, self.conditions.inverters
                ):
                    return []
                duration_s += 1 / incident.swing_hz
            source = self._simulated(incident, duration_s, self.rng.uniform(0, 360))
            cases.append(BenchCase(_non_fault_name(kind, incident), source))
        return cases

    def _non_fault(self, kind: str) -> SingleIncident:
        if kind == "fault_behind":
            return ExternalFault(str(self.rng.choice(FAULT_TYPES)), self.meter.bus, float(self.rng.choice([1, 5, 20])))
        return random_disturbance(self.site, self.rng, kind)

    def _met_fault(self, owner: Table) -> Fault | None:
        """The other fault that a reclose meets."""
        if not owner.has("reclose_meets"):
            return None
        table = owner.table("reclose_meets")
        fault_type, found = table.choice("type", FAULT_TYPES), place(table, self.site, self.meter)
        fault = found and Fault(fault_type, *found, bounded(table, "resistance_ohm", 1.0))
        table.finish()
        return fault if fault and can_happen(owner, "reclose_meets", self.site, fault, ()) else None

    def _case_elsewhere(self, fault: Fault, kind: str | None, angle_deg: float) -> BenchCase:
        incident = replace(on_another_feeder(self.site, fault, self.rng), bus=self.meter.bus)
        name = f"{fault.fault_type} on another feeder, {_fault_words(fault, kind, angle_deg)}"
        return BenchCase(name, self._simulated(incident, fault.inception_s + _after_s(kind), angle_deg))

    def _fault_case(self, fault: Fault, kind: str | None, angle_deg: float, met: Fault | None) -> BenchCase:
        shots, last_s = [fault], fault.inception_s
        incident: Incident = fault
        name = f"{fault.fault_type} {_place_words(fault)}, {_fault_words(fault, kind, angle_deg)}"
        if trip := fault.trip:
            last_s += trip.after_s + (trip.dead_time_s or 0.0)
            if met:
                shots.append(replace(met, inception_s=last_s, trip=Trip(trip.after_s, far_lag_s=trip.far_lag_s)))
                incident = Succession(tuple(shots))
                name += f", then {met.fault_type} {_place_words(met)}"
            elif not trip.successful:
                shots.append(replace(fault, inception_s=last_s))
            last_s += trip.after_s * (len(shots) - 1) + max(trip.far_lag_s, 0)
        truths = tuple(
            Truth(shot.fault_type, number, shot.inception_s, *self._where(shot), shot.resistance_ohm)
            for number, shot in enumerate(shots, 1)
        )
        first = replace(truths[0], flag=_FLAG_OF_KIND.get(kind or ""))
        if kind in _UNPLACED_KINDS:
            first = replace(first, line=None, offset_km=None, distance_km=None)
        return BenchCase(name, self._simulated(incident, last_s + _after_s(kind), angle_deg), (first, *truths[1:]))

    def _where(self, incident: Fault | OpenConductor) -> tuple[str, float, float]:
        line, offset_km = incident.line, incident.offset_km
        return line, offset_km, distance_km(self.site, self.meter.bus, line, offset_km)

    def _simulated(self, incident: Incident, duration_s: float, angle_deg: float) -> Simulated:
        seed = int(self.rng.integers(2**63))
        return Simulated(self.site, self.meter, incident, duration_s, self.conditions, seed, angle_deg)

    def _inception_s(self) -> float:
        return BEFORE_S + self.conditions.lead_s + self.rng.uniform(0, _JITTER_S)

    def _combinations(self, table: Table, sizes: Sequence[int]) -> list[tuple[int, ...]]:
        total = math.prod(sizes)
        count = min(whole_number(table, "count", total, most=MOST_CASES), total)
        if count > MOST_CASES or total > _MOST_COMBINATIONS:
            table.problem("count", f"must pick at most {MOST_CASES:,} cases, from fewer than 10^9; these are {total:,}")
            return []
        chosen = sorted(self.rng.choice(total, count, replace=False)) if total else []
        return [tuple(map(int, np.unravel_index(index, sizes))) for index in chosen]

    def _places(self, table: Table) -> list[Place]:
        places = [found for row in table.rows("places") if (found := place(row, self.site, self.meter))]
        for away_km in number_list(table, "distances_km", [], least=0):
            if not (found_there := places_at(self.site, self.meter.bus, away_km)):
                table.problem("distances_km", f"holds {away_km:g}, and no line lies that far from the meter")
            places += found_there
        if table.has("place_count") or not (table.has("places") or table.has("distances_km")):
            places += self._evenly_spread(whole_number(table, "place_count", 10, most=MOST_CASES))
        return places

    def _evenly_spread(self, count: int) -> list[Place]:
        """As if the lines were laid end to end and cut into equal pieces: the middle of each piece."""
        reached = bus_distances_km(self.site, self.meter.bus).keys() & voltage_ratios(self.site).keys()
        lines = [line for line in self.site.closed_lines if line.from_bus in reached]
        if not lines:
            return []
        starts_km = np.cumsum([0.0, *(line.length_km for line in lines)])
        along_km = (np.arange(count) + 0.5) / count * starts_km[-1]
        indices = np.searchsorted(starts_km, along_km) - 1
        return [
            (lines[at].name, min(float(km - starts_km[at]), lines[at].length_km))
            for at, km in zip(indices, along_km, strict=True)
        ]


def _trip(table: Table) -> Trip | None:
    after_s = bounded(table, "trip_after_s", None, least=0.01, most=LONGEST_STAGE_S)
    dead_time_s = bounded(table, "dead_time_s", None, least=0.1, most=LONGEST_STAGE_S)
    single_pole, fails = table.flag("single_pole", False), table.flag("reclose_fails", False)
    # Both ends must be open for a while, or the fault would never go out.
    most_lag_s = dead_time_s / 2 if dead_time_s else LONGEST_STAGE_S
    far_lag_s = bounded(table, "far_lag_s", 0.0, least=-(after_s or LONGEST_STAGE_S), most=most_lag_s)
    needs = dict.fromkeys(("dead_time_s", "single_pole", "far_lag_s"), "trip_after_s")
    for key, needed in (needs | dict.fromkeys(("reclose_fails", "reclose_meets"), "dead_time_s")).items():
        if table.has(key) and not table.has(needed):
            table.problem(key, f"needs {needed}")
    if fails and table.has("reclose_meets"):
        table.problem("reclose_meets", "does not go with reclose_fails")
    return None if after_s is None else Trip(after_s, single_pole, dead_time_s, not (fails and dead_time_s), far_lag_s)


def _after_s(kind: str | None) -> float:
    return _AFTER_SLOW_S if kind in _SLOW_KINDS else AFTER_S


def _fault_words(fault: Fault, kind: str | None, angle_deg: float) -> str:
    if kind is None:
        return f"{fault.resistance_ohm:g} ohm, {angle_deg:g}°"
    return f"{kind}, {fault.resistance_ohm:.4g} ohm"


def _place_words(incident: Fault | OpenConductor) -> str:
    return f"at km {round(incident.offset_km, 3):g} of line {incident.line}"


def _non_fault_name(kind: str, incident: Incident) -> str:
    words = kind.replace("_", " ")
    if isinstance(incident, ExternalFault):
        return f"{incident.fault_type} {words} the meter, {incident.resistance_ohm:g} ohm"
    if isinstance(incident, PowerSwing):
        return f"{words} at {incident.swing_hz:.1f} Hz" + f" by {incident.swing_deg:.0f}°" * (not incident.slips)
    stated = vars(incident)
    sizes = [
        f"{stated[key]:.0f} {unit}" for key, unit in (("kw", "kW"), ("kva", "kVA"), ("kvar", "kvar")) if key in stated
    ]
    if sizes:
        return f"{words} of {sizes[0]} at bus {stated['bus']}"
    if "retained_pu" in stated:
        return f"{words} {'from' if stated['recovering'] else 'to'} {stated['retained_pu']:.0%} on {stated['phases']}"
    return words
