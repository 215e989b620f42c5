"""Random faults, read by noisy meters and given to the real locator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultpin._analysis.batch import analyse_snapshot
from faultpin._event.model import Event
from faultpin._features.observation import Phasors
from faultpin._grid.solver import State
from faultpin._neural.networks import find_networks
from faultpin._phases import Array
from faultpin._site.model import Meter, Site
from faultpin_models._placement.survey import Survey, can_have

_MOST_OHM = 10.0


@dataclass(frozen=True, eq=False)
class SampledFault:
    survey: Survey
    line: str
    offset_km: float
    faulted: State
    seed: int
    """Of the noise. A bus reads the same in every placement, so that luck does not decide between them."""

    def miss_km(self, event: Event) -> float:
        """Infinite unless the event names the right line."""
        if event.line != self.line or event.offset_km is None:
            return math.inf
        return abs(event.offset_km - self.offset_km)


def draw_trials(
    surveys: Sequence[Survey], fault_types: Sequence[str], count: int, rng: np.random.Generator
) -> list[SampledFault]:
    """Every km is as likely as any other, in every state and for every type."""
    choices = [(s, kind, line) for s in surveys for kind in fault_types for line in s.lines if can_have(line, kind)]
    ends_km = np.cumsum([line.length_km for *_, line in choices])
    # Steps of the golden ratio spread any run of trials over the whole network, which chance would not.
    along_km = ends_km[-1] * ((rng.random() + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1)
    trials = []
    for km, number in zip(along_km, np.searchsorted(ends_km, along_km), strict=True):
        survey, fault_type, line = choices[number]
        offset_km = float(ends_km[number] - km)
        faulted = survey.solver.faulted(fault_type, line.name, offset_km, rng.uniform(0, _MOST_OHM))
        trials.append(SampledFault(survey, line.name, offset_km, faulted, int(rng.integers(2**32))))
    return trials


def misses_km(
    meters: Sequence[Meter], trials: Sequence[SampledFault], method: str = "auto", *, noisy: bool = True
) -> Array:
    """How far the locator misses each trial's fault, which it must also notice and type, with only these meters."""
    networks = find_networks(None)
    sites = {survey: _with_meters(survey, meters) for survey in {trial.survey for trial in trials}}
    misses = np.full(len(trials), math.inf)
    for number, trial in enumerate(trials):
        site = sites[trial.survey]
        if readings := {meter.name: _reading(trial, meter, noisy) for meter in site.meters}:
            misses[number] = trial.miss_km(analyse_snapshot(site, readings, None, "", method, networks))
    return misses


def _with_meters(survey: Survey, meters: Sequence[Meter]) -> Site:
    """A meter on a dead bus is silent, and one on an open line reads only voltages. The readings are in ABC order."""
    layout = survey.solver.network.layout
    live = [
        replace(meter, line=meter.line if meter.line in layout.spans_of else None, rotation="ABC")
        for meter in meters
        if meter.bus in survey.three_phase_buses
    ]
    return replace(survey.site, meters=tuple(live))


def _reading(trial: SampledFault, meter: Meter, noisy: bool) -> Phasors:
    """Each meter has its own clock. A voltage meter errs anew in each phasor; one with currents errs alike in both."""
    rng = np.random.default_rng([trial.seed, *meter.bus.encode()])
    values = np.array([state.read(meter) for state in (trial.survey.solver.healthy, trial.faulted)])
    accuracy = meter.accuracy or trial.survey.site.uncertainty
    magnitude, angle = noisy * rng.normal(size=(2, 1 if meter.line else 2, values.shape[1]))
    turn = angle * math.radians(accuracy.angle_deg) + rng.uniform(0, 2 * math.pi)
    return Phasors(*values * (1 + magnitude * accuracy.magnitude_percent / 100) * np.exp(1j * turn))
