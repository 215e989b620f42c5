"""A placement study from end to end: the faults, the front, and the best of one point's placements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._phases import Array
from faultpin._site.model import Meter, Site
from faultpin_models._placement.coverage import Coverage
from faultpin_models._placement.equivalents import equivalents
from faultpin_models._placement.front import meter_counts, pareto_front
from faultpin_models._placement.ranking import Contender, locator_calls, ranked
from faultpin_models._placement.states import switched
from faultpin_models._placement.survey import Place, Survey, buses_of
from faultpin_models._placement.trials import draw_trials

Stage = Callable[[str, int], Callable[[int], None]]
"""Begins a named stage of so many steps, and gives the function to call as steps are done."""

_MOST_COMPARISONS = 10**10
_MARGIN = 4
_ENOUGH_SHARE = 0.95
_LEAST_WITHIN_KM = 0.05


@dataclass(frozen=True)
class Request:
    installed: Sequence[str] = ()
    """Buses. Those of the site's meters with currents are added to them."""
    forbidden: Sequence[str] = ()
    fault_types: Sequence[str] = ()
    states: Sequence[Sequence[str]] = ()
    """The changes that make each switching state besides the site file's own."""
    threshold_pu: float = 0.9
    tolerance_percent: float | None = None
    faults: int | None = None
    """For each state and type."""
    most_meters: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class FrontPoint:
    meters: int
    identified: int
    placements: list[list[str]]
    """Those that would still identify most with worse meters come first."""
    is_proven: bool
    is_complete: bool


def _quietly(label: str, steps: int) -> Callable[[int], None]:
    return lambda done: None


class Study:
    """Building one finds the front."""

    def __init__(self, site: Site, request: Request, stage: Stage = _quietly) -> None:
        if not site.closed_sources or not site.nominal_kv:
            raise FaultpinError(f"{site.name} needs a closed source and nominal_kv, for faults to be worked out")
        self.site, self.request, self._stage = site, request, stage
        self.surveys = [Survey(state, request.faults) for state in (site, *(switched(site, s) for s in request.states))]
        self.fault_types = tuple(dict.fromkeys(request.fault_types)) or _usual_types(site)
        self.tolerance_percent = request.tolerance_percent or site.uncertainty.magnitude_percent
        self.installed = {*request.installed, *(meter.bus for meter in site.meters if meter.line)}
        self.buses = self._allowed_buses()
        self._cases = [
            (survey, kind) for survey in self.surveys for kind in self.fault_types if survey.places_for(kind)
        ]
        self.faults = [(survey, place) for survey, kind in self._cases for place in survey.places_for(kind)]
        self.coverage, with_margin = self._coverages()
        self.front = self._front(with_margin)

    def chosen_point(self) -> FrontPoint:
        """The most that may be spent; else as many as the site has, if it has voltage meters; else nearly the best."""
        has_placement = any(meter.line is None for meter in self.site.meters)
        if most := self.request.most_meters or has_placement * len({meter.bus for meter in self.site.meters}):
            return next((point for point in reversed(self.front) if point.meters <= most), self.front[0])
        return next(point for point in self.front if point.identified >= _ENOUGH_SHARE * self.front[-1].identified)

    def rank(self, point: FrontPoint, trial_count: int) -> tuple[list[Contender], Contender | None]:
        """The point's leading placements, best first; and the site's own meters on the same faults, if it has any."""
        trials = draw_trials(self.surveys, self.fault_types, trial_count, np.random.default_rng(self.request.seed))
        spacing_km = float(np.mean([place.to_km - place.from_km for _, place in self.faults]))
        within_km = max(round(spacing_km, 2), _LEAST_WITHIN_KM)
        contenders = [Contender(self.meters_at(buses), within_km) for buses in point.placements]
        present = Contender(self.site.meters, within_km) if self.site.meters else None
        advance = self._stage("Locating ", locator_calls(len(contenders), trial_count) + trial_count * bool(present))
        if present:
            present.face(trials, advance)
        return ranked(contenders, trials, advance), present

    def allows(self, buses: Sequence[str]) -> bool:
        within_limit = len(set(buses)) <= (self.request.most_meters or len(buses))
        return within_limit and self.installed <= set(buses) and set(buses).isdisjoint(self.request.forbidden)

    def meters_at(self, buses: Sequence[str]) -> tuple[Meter, ...]:
        """The site's own meters where it has any, and new ones elsewhere."""
        meters = [meter for meter in self.site.meters if meter.bus in buses]
        for bus in buses:
            if all(meter.bus != bus for meter in meters):
                name = f"v{bus}"
                while name in self.site.meter_named or any(meter.name == name for meter in meters):
                    name += "_"
                meters.append(Meter(name, bus))
        return tuple(meters)

    def unseen(self) -> list[tuple[Survey, Place]]:
        """The faults that sag no allowed bus to the threshold."""
        return [self.faults[number] for number in np.flatnonzero(~self.coverage.is_seeable)]

    def blind(self, buses: Sequence[str]) -> list[tuple[Survey, Place]]:
        """The faults that meters at these buses cannot tell from some other."""
        is_identified = self.coverage.is_identified(np.isin(self.buses, buses))
        return [self.faults[number] for number in np.flatnonzero(~is_identified)]

    def _allowed_buses(self) -> list[str]:
        usable = set().union(*(survey.three_phase_buses for survey in self.surveys))
        for bus in sorted(self.installed):
            if bus in self.request.forbidden:
                raise FaultpinError(f"bus {bus!r} has a meter installed, so it cannot be forbidden")
            if bus not in usable:
                raise FaultpinError(f"bus {bus!r} cannot hold a meter: it does not have three live phases")
        if not (buses := [bus for bus in buses_of(self.site) if bus in usable and bus not in self.request.forbidden]):
            raise FaultpinError("no bus with three live phases is left for a meter")
        return buses

    def _coverages(self) -> tuple[Coverage, Coverage]:
        """At the meters' tolerance, and at a far wider one."""
        if not self.faults:
            raise FaultpinError(f"no live line of {self.site.name} has the phases of {' or '.join(self.fault_types)}")
        if len(self.buses) * sum(len(s.places_for(kind)) ** 2 for s, kind in self._cases) > _MOST_COMPARISONS:
            raise FaultpinError(
                f"{len(self.faults)} faults at {len(self.buses)} buses are too many to compare:"
                " ask for fewer --faults, types or states, or forbid some buses"
            )
        advance = self._stage("Comparing", 2 * len(self.faults))
        residuals_pu = [survey.residual_pu(kind, self.buses) for survey, kind in self._cases]
        threshold_pu, tolerance_pu = self.request.threshold_pu, self.tolerance_percent / 100
        if min(residual_pu.min() for residual_pu in residuals_pu) > threshold_pu:
            raise FaultpinError(f"no fault sags any allowed bus to {threshold_pu:g} pu")
        stated, wider = (Coverage(residuals_pu, threshold_pu, tolerance_pu * k, advance) for k in (1, _MARGIN))
        return stated, wider

    def _front(self, with_margin: Coverage) -> list[FrontPoint]:
        installed = np.isin(self.buses, list(self.installed))
        counts = meter_counts(self.coverage, installed)
        if (most := self.request.most_meters) is not None:
            if most < counts[0]:
                raise FaultpinError(
                    f"it takes {counts[0]} meters, with those installed, to see every fault; not {most}"
                )
            counts = counts[: most - counts[0] + 1]
        optima = pareto_front(self.coverage, installed, counts, self._stage("Solving  ", len(counts)))
        ties = equivalents(self.coverage, installed, optima, np.random.default_rng(self.request.seed))
        return [
            FrontPoint(best.meters, best.identified, self._sturdiest_first(rows, with_margin), best.is_proven, is_all)
            for best, (rows, is_all) in zip(optima, ties, strict=True)
        ]

    def _sturdiest_first(self, placements: Array, with_margin: Coverage) -> list[list[str]]:
        order = np.argsort(-with_margin.identified(placements), kind="stable")
        return [[self.buses[number] for number in np.flatnonzero(row)] for row in placements[order]]


def _usual_types(site: Site) -> tuple[str, ...]:
    """AG stands for all three phases, unless some lines have no phase A."""
    return ("AG",) if all("A" in line.phases for line in site.lines) else ("AG", "BG", "CG")
