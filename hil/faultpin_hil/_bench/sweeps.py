"""Turns a scenario's [[faults]] and [[non_faults]] tables into cases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultpin._phases import FAULT_TYPES
from faultpin._site.model import Meter, Site
from faultpin._site.topology import bus_distances_km, distance_km, places_at, voltage_ratios
from faultpin._toml import Table
from faultpin_hil._bench.cases import AFTER_S, BEFORE_S, Case, Conditions, Simulated, Truth
from faultpin_hil._bench.values import bounded, choice_list, number_list, place, whole_number
from faultpin_hil._simulator.incidents import ExternalFault, Fault, Incident, SingleIncident, Trip
from faultpin_hil._simulator.variation import QUIET_KINDS, Rng, random_disturbance

MOST_CASES = 10_000
_MOST_COMBINATIONS = 10**9
_NON_FAULT_KINDS = (*QUIET_KINDS, "fault_behind")
_LONGEST_STAGE_S = 30.0
_JITTER_S = 0.001
"""Moves each inception to its own place between two samples."""

Place = tuple[str, float]


@dataclass(frozen=True, eq=False)
class Sweep:
    """What the cases of one table share."""

    site: Site
    meter: Meter
    conditions: Conditions
    rng: Rng

    def faults(self, table: Table) -> list[Case]:
        """Every combination of type, place, resistance and angle, or `count` of them drawn at random."""
        axes: tuple[Sequence[Any], ...] = (
            choice_list(table, "types", FAULT_TYPES),
            self._places(table),
            number_list(table, "resistances_ohm", [1.0], least=0),
            number_list(table, "angles_deg", [90.0]),
        )
        trip = _trip(table)
        cases = []
        for indices in self._combinations(table, [len(axis) for axis in axes]):
            fault_type, (line, offset_km), resistance_ohm, angle_deg = (
                a[i] for a, i in zip(axes, indices, strict=True)
            )
            if set(fault_type) <= {*self.site.line_named[line].phases, "G"}:
                fault = Fault(fault_type, line, offset_km, resistance_ohm, self._inception_s(), trip=trip)
                cases.append(self._fault_case(fault, angle_deg))
        return cases

    def non_faults(self, table: Table) -> list[Case]:
        """The kinds in turn, each of a random size, at a random bus and angle."""
        kinds = choice_list(table, "kinds", _NON_FAULT_KINDS)
        cases = []
        for number in range(whole_number(table, "count", len(kinds), most=MOST_CASES)):
            kind = kinds[number % len(kinds)]
            incident = replace(self._non_fault(kind), inception_s=self._inception_s())
            source = self._simulated(incident, BEFORE_S + AFTER_S, self.rng.uniform(0, 360))
            cases.append(Case(_non_fault_name(kind, incident), source))
        return cases

    def _non_fault(self, kind: str) -> SingleIncident:
        if kind == "fault_behind":
            return ExternalFault(str(self.rng.choice(FAULT_TYPES)), self.meter.bus, float(self.rng.choice([1, 5, 20])))
        return random_disturbance(self.site, self.rng, kind)

    def _fault_case(self, fault: Fault, angle_deg: float) -> Case:
        away_km = distance_km(self.site, self.meter.bus, fault.line, fault.offset_km)
        where = (fault.line, fault.offset_km, away_km)
        truths = [Truth(fault.fault_type, 1, fault.inception_s, *where, fault.resistance_ohm)]
        last_s = fault.inception_s
        if trip := fault.trip:
            last_s += trip.after_s + (trip.dead_time_s or 0.0)
            if not trip.successful:
                truths.append(replace(truths[0], shot=2, inception_s=last_s))
                last_s += trip.after_s
        name = (
            f"{fault.fault_type} at km {round(fault.offset_km, 3):g} of line {fault.line},"
            f" {fault.resistance_ohm:g} ohm, {angle_deg:g}°"
        )
        return Case(name, self._simulated(fault, last_s + AFTER_S, angle_deg), tuple(truths))

    def _simulated(self, incident: Incident, duration_s: float, angle_deg: float) -> Simulated:
        seed = int(self.rng.integers(2**63))
        return Simulated(self.site, self.meter, incident, duration_s, self.conditions, seed, angle_deg)

    def _inception_s(self) -> float:
        return BEFORE_S + self.rng.uniform(0, _JITTER_S)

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
    after_s = bounded(table, "trip_after_s", None, least=0.01, most=_LONGEST_STAGE_S)
    dead_time_s = bounded(table, "dead_time_s", None, least=0.1, most=_LONGEST_STAGE_S)
    single_pole, fails = table.flag("single_pole", False), table.flag("reclose_fails", False)
    needs = {"dead_time_s": "trip_after_s", "single_pole": "trip_after_s", "reclose_fails": "dead_time_s"}
    for key, needed in needs.items():
        if table.has(key) and not table.has(needed):
            table.problem(key, f"needs {needed}")
    return None if after_s is None else Trip(after_s, single_pole, dead_time_s, not (fails and dead_time_s))


def _non_fault_name(kind: str, incident: Incident) -> str:
    words = kind.replace("_", " ")
    if isinstance(incident, ExternalFault):
        return f"{incident.fault_type} {words} the meter, {incident.resistance_ohm:g} ohm"
    stated = vars(incident)
    sizes = [
        f"{stated[key]:.0f} {unit}" for key, unit in (("kw", "kW"), ("kva", "kVA"), ("kvar", "kvar")) if key in stated
    ]
    if sizes:
        return f"{words} of {sizes[0]} at bus {stated['bus']}"
    if "retained_pu" in stated:
        return f"{words} to {stated['retained_pu']:.0%} on {stated['phases']}"
    return words
