"""Readings in, a corrected site out, with the readings that were set aside and a test of each confirmed fault."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultpin._calibrate.equations import equations_at
from faultpin._calibrate.parameters import Parameters
from faultpin._calibrate.posterior import Evidence
from faultpin._calibrate.readings import Reading, SetAside
from faultpin._calibrate.spread import Spread, sigmas_of, spread_of
from faultpin._errors import NetworkError
from faultpin._event.names import line_words
from faultpin._locate import auto
from faultpin._phases import Array
from faultpin._site.lengths import DISPLAY_UNITS
from faultpin._site.model import Site
from faultpin._site.topology import distance_km

MOST_OF_A_KIND = 40
"""Of readings that no crew confirmed. More take time, and add nothing."""
_MOST_ROUNDS = 8
_SETTLED_SIGMAS = 0.25
_CLEAR_SIGMAS = 4.0
_LARGEST_STEP = 0.3
_SUSCEPTANCE_SIGMA = 0.05
"""The fit trusts a stated susceptance, so one is written only when it is known this well."""
_ASYMMETRY_CHI_SQUARE = 12.0
"""A transposed line passes this about one time in 400."""
_OVERHEAD_FACTORS = (0.7, 1.5)
"""Of an estimated susceptance. Charging beyond these is a cable's or a reactor's."""


@dataclass(frozen=True)
class Check:
    """A confirmed fault, located again. The errors are along the network, and None where there was no answer."""

    reading: Reading
    error_before_km: float | None
    error_left_out_km: float | None
    """On a site calibrated without it."""
    covered: bool


@dataclass(frozen=True, eq=False)
class Learnt:
    parameters: Parameters
    vector: Array
    spread: Spread
    prior_sigmas: Array
    site: Site


@dataclass(frozen=True, eq=False)
class Calibration:
    learnt: Learnt | None
    """None where no reading was left to learn from."""
    used: list[Reading]
    set_aside: list[SetAside]
    counted_before: list[Reading]
    checks: list[Check]
    odd_charging: bool = False


def calibrate(site: Site, offered: Sequence[Reading]) -> Calibration:
    readings, counted_before = _fresh(site, offered)
    if not readings:
        return Calibration(None, [], [], counted_before, [])
    fit, odd_charging = _fit_what_shows(site, readings)
    used = fit.evidence.readings
    learnt = fit.learnt() if used else None
    set_aside = [
        _set_aside(reading, cause, learnt.site if learnt else site) for reading, cause in fit.set_aside.items()
    ]
    checks = [_check(reading, site, fit.learnt(reading).site) for reading in used if reading.place]
    return Calibration(learnt, used, set_aside, counted_before, checks, odd_charging)


def _fresh(site: Site, offered: Sequence[Reading]) -> tuple[list[Reading], list[Reading]]:
    """The last of each kind that are new, and those that the site file or another of them holds already."""
    known, counts = set(site.calibrated_on), Counter[str]()
    fresh, counted_before = [], []
    for reading in reversed(offered):
        if known.intersection(reading.marks):
            counted_before.append(reading)
        elif reading.place or counts[reading.kind] < MOST_OF_A_KIND:
            fresh.append(reading)
            known.update(reading.marks)
        counts[reading.kind] += 1
    return fresh[::-1], counted_before[::-1]


def _fit_what_shows(site: Site, readings: list[Reading]) -> tuple["_Fit", bool]:
    """Susceptance and asymmetry change how the site file is read, so they stay only where the readings are clear.

    Also whether the charging is unlike an overhead line's.
    """
    has_two_ends = any(sum(seen.has_currents for seen in reading.phasors.values()) > 1 for reading in readings)
    has_faults = any(reading.kind != "load_flow" for reading in readings)
    fit = _Fit(Parameters(site, readings, susceptance=has_two_ends, asymmetry=has_faults), readings)
    parameters, covariance = fit.parameters, fit.evidence.posterior().covariance
    susceptance, odd_charging = has_two_ends, False
    if susceptance and any(line.conductor.b_us_per_km is None for line in parameters.lines):
        index = parameters.susceptance[0]
        odd_charging = not _OVERHEAD_FACTORS[0] < np.exp(fit.vector[index]) < _OVERHEAD_FACTORS[1]
        # Readings that were set aside may be sound, and only show a charging that no overhead line has.
        is_doubtful = odd_charging or len(fit.set_aside) > len(readings) / 2
        susceptance = not is_doubtful and bool(sigmas_of(parameters, covariance)[index] < _SUSCEPTANCE_SIGMA)
    found, spread = fit.vector[parameters.asymmetry], covariance[np.ix_(parameters.asymmetry, parameters.asymmetry)]
    asymmetry = bool(found @ np.linalg.solve(spread, found) > _ASYMMETRY_CHI_SQUARE)
    if (susceptance, asymmetry) != (has_two_ends, bool(len(found))):
        fit = _Fit(Parameters(site, readings, susceptance=susceptance, asymmetry=asymmetry), readings)
    return fit, odd_charging


class _Fit:
    """Gauss-Newton. Each round tests every reading afresh, so that one set aside from a poor start can return."""

    def __init__(self, parameters: Parameters, readings: list[Reading]) -> None:
        self.parameters, self.vector = parameters, np.zeros(parameters.count)
        doubt: dict[str, float] = {}
        for _ in range(_MOST_ROUNDS):
            self._weigh(readings, doubt)
            posterior = self.evidence.posterior()
            step = posterior.mean - self.vector
            self.vector = self.vector + step * min(1.0, _LARGEST_STEP / (np.abs(step).max() + 1e-30))
            spread = spread_of(parameters, posterior)
            if (np.abs(parameters.gauge @ step) <= _SETTLED_SIGMAS * spread.sigmas + 1e-9).all():
                break
            doubt = spread.uncertainty

    def _weigh(self, readings: list[Reading], doubt: dict[str, float]) -> None:
        with np.errstate(all="ignore"):
            equations = equations_at(self.parameters, self.vector, readings, doubt)
        self.set_aside = {
            one: "The network model could not be fitted to it." for one in readings if one not in equations
        }
        self.evidence = evidence = Evidence(self.parameters, equations)
        while evidence.readings:
            surprises = {reading: evidence.surprise(reading) for reading in evidence.readings}
            worst = max(surprises, key=surprises.__getitem__)
            surprise, is_mistyped = surprises[worst]
            if surprise <= 0:
                break
            evidence.drop(worst)
            self.set_aside[worst] = (
                "This place disagrees with the other readings and the site file."
                if is_mistyped
                else "Its readings disagree with the others and the site file."
            )

    def learnt(self, without: Reading | None = None) -> Learnt:
        parameters, posterior = self.parameters, self.evidence.posterior(without)
        spread = spread_of(parameters, posterior)
        vector = _without_noise(parameters, posterior.mean, spread.sigmas)
        site = spread.stated_in(parameters.site_at(vector))
        return Learnt(parameters, vector, spread, sigmas_of(parameters, parameters.prior), site)


def _without_noise(parameters: Parameters, vector: Array, sigmas: Array) -> Array:
    """A meter of voltages alone is corrected only where it is clearly out.

    Such meters tell laterals apart by hundredths of a percent, which a correction fitted to their noise would spoil.
    """
    remote = [parameters.channels[meter.name] for meter in parameters.meters if not meter.line]
    vector = parameters.gauge @ vector if remote else vector
    for indices in remote:
        vector[indices] *= (np.abs(vector[indices]) > _CLEAR_SIGMAS * sigmas[indices]).any()
    return vector


def _located(reading: Reading, site: Site) -> tuple[str, float, float, bool] | None:
    """The answer's line and offset, its error, and whether its interval holds the confirmed place."""
    assert reading.place
    case = reading.case(site)
    try:
        with np.errstate(all="ignore"):
            estimate = auto.locate(case)
    except (NetworkError, np.linalg.LinAlgError):
        return None
    if not estimate.candidates or not estimate.interval_km:
        return None
    best, (low_km, high_km) = estimate.candidates[0], estimate.interval_km
    true_km = distance_km(site, case.origin.bus, reading.place.line, reading.place.offset_km)
    return best.line, best.offset_km, best.distance_km - true_km, low_km <= true_km <= high_km


def _check(reading: Reading, stated: Site, left_out: Site) -> Check:
    before, after = _located(reading, stated), _located(reading, left_out)
    return Check(reading, before and before[2], after and after[2], bool(after and after[3]))


def _set_aside(reading: Reading, cause: str, site: Site) -> SetAside:
    if reading.place and (found := _located(reading, site)):
        cause += f" It reads as {DISPLAY_UNITS[site.display_unit].length(found[1])} along {line_words(found[0])}."
    return SetAside(reading.label, cause, reading.place)
