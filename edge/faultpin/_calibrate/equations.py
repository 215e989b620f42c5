"""One reading's equations, linear in the parameters. They are the fit's own, with the place held where it is known."""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from faultpin._calibrate.parameters import Parameters
from faultpin._calibrate.readings import Place, Reading
from faultpin._errors import NetworkError
from faultpin._grid.circuit import Points, Readout
from faultpin._grid.network import Network
from faultpin._inference.case import Case
from faultpin._inference.gauss_newton import fit_segments
from faultpin._inference.model import Model
from faultpin._inference.nuisance import TrialFault
from faultpin._inference.prefault import NuisanceEstimator
from faultpin._inference.search import fit_case
from faultpin._inference.segments import Segments, as_real
from faultpin._inference.weights import Covariance, Weights
from faultpin._phases import MIRRORED, Array, fault_paths
from faultpin._site.mirror import mirrored_site
from faultpin._site.model import Site
from faultpin._site.topology import distance_km
from faultpin._site.zone import protected_zone

_MOST_ROUNDS = 10
_SETTLED_STEP = 2e-3
_DIFFERENCE = 1e-4
_SEGMENT_SHARE = 1e-4
"""Of a span. The fit may move the fault only this far."""
_CREW_KM = 0.02
_CREW_SHARE = 0.002
"""Of the zone's reach: the tower schedule is not quite the conductor's length."""
_UNEVEN_SHARE = 0.25
"""Of `z1_percent`: how far the ohms up to the middle of a line may be from half of the whole line's."""


@dataclass(frozen=True, eq=False)
class Equations:
    """`residual + jacobian @ parameters` is noise. The fault's resistance and currents have been eliminated.

    Its covariance is linear in the squares of the scatter between events, `model_percent` and `fault_angle_deg`.
    """

    residual: Array
    jacobian: Array
    by_place: Array | None
    """For one km of error in a confirmed place."""
    covariances: Array
    """(scatter, model, equation, equation), with each of the first two at 0 and at 1."""
    fault_angle: Array
    """What a `fault_angle_deg` of 1 adds to them."""

    def covariance(self, scatters: Array, model_percents: Array, fault_angles_deg: Array) -> Array:
        shares = (np.column_stack([1 - values**2, values**2]) for values in (scatters, model_percents))
        by_angle = np.multiply.outer(fault_angles_deg**2, self.fault_angle)
        return np.asarray(np.einsum("ns,nm,smij->nij", *shares, self.covariances) + by_angle)


def equations_at(
    parameters: Parameters, vector: Array, readings: list[Reading], doubt: dict[str, float]
) -> dict[Reading, Equations]:
    """Of the readings to which the model can be fitted. `doubt` is the `[uncertainty]` of the site at this vector."""
    site = _with_uncertainty(parameters.site_at(vector), doubt)
    site = replace(site, meters=tuple(replace(meter, accuracy=None) for meter in site.meters))
    fitted, found = {}, {}
    for reading in readings:
        with suppress(NetworkError, np.linalg.LinAlgError):
            fitted[reading] = _Fitted(reading.case(site), reading)
    residuals: dict[Reading, list[Array]] = {reading: [] for reading in fitted}
    # A site at a time, since laying out a large feeder costs more than solving it.
    for step in _DIFFERENCE * np.eye(parameters.line_count + 1, parameters.count, -1):
        stepped = parameters.site_at(vector + step)
        for reading, one in fitted.items():
            residuals[reading].append(one.residual_on(mirrored_site(stepped) if one.mirrored_meters else stepped))
    for reading, one in fitted.items():
        with suppress(np.linalg.LinAlgError):
            found[reading] = _checked(_equations(reading, one, np.array(residuals[reading]), parameters, vector))
    return found


def _checked(equations: Equations) -> Equations:
    np.linalg.cholesky(equations.covariances[1, 0] + 1e-12 * np.eye(len(equations.residual)))
    if not all(np.isfinite(part).all() for part in vars(equations).values() if part is not None):
        raise np.linalg.LinAlgError("the fit ran away")
    return equations


def _equations(
    reading: Reading, fitted: "_Fitted", residuals: Array, parameters: Parameters, vector: Array
) -> Equations:
    """`residuals` has a row for the site at this vector, and then one for a step in each of the lines' parameters."""
    exact = dict.fromkeys([*parameters.event_to_event, "model_percent", "fault_angle_deg"], 0.0)
    scatters = exact, exact | parameters.event_to_event
    covariances = np.array([[fitted.covariance(one | {"model_percent": m}) for m in (0.0, 1.0)] for one in scatters])
    fault_angle = fitted.covariance(exact | {"fault_angle_deg": 1.0}) - covariances[0, 0]
    residual, by_channel = residuals[0], fitted.by_channel()
    jacobian = np.zeros((len(residual), parameters.count))
    jacobian[:, : parameters.line_count] = (residuals[1:] - residual).T / _DIFFERENCE
    for name in reading.phasors:
        indices = parameters.channels[name]
        order = MIRRORED[: indices.shape[1]] if name in fitted.mirrored_meters else slice(None)
        jacobian[:, indices[:, order]] = by_channel[:, :, fitted.model.readout.rows[name]]
    # Left in, the unseen directions would let the fit shrink every reading, and its own misses with them.
    jacobian = jacobian @ parameters.gauge

    free, by_place = fitted.fault_columns()
    if reading.kind == "unconfirmed":
        free = np.column_stack([free, by_place])
    elif reading.kind == "confirmed":
        covariances += np.outer(by_place, by_place) * _place_sigma_km(reading, parameters.site) ** 2
    rows = slice(fitted.before if reading.kind == "load_flow" else None)
    scale = np.sqrt(np.diag(covariances[1, 1]))[rows]
    kept = np.linalg.qr(free[rows] / scale[:, None], "complete")[0][:, free.shape[1] :].T / scale
    return Equations(
        kept @ (residual - jacobian @ vector)[rows],
        kept @ jacobian[rows],
        kept @ by_place if reading.kind == "confirmed" else None,
        kept @ covariances[:, :, rows, rows] @ kept.T,
        kept @ fault_angle[rows, rows] @ kept.T,
    )


class _Fitted:
    """The model with one event's loads, sources, clocks and fault estimated."""

    def __init__(self, case: Case, reading: Reading) -> None:
        self.model = model = Model(case, energised=case.energised)
        self.mirrored_meters = {name for name, seen in case.observations.items() if "acb_rotation" in seen.flags}
        self._frequency_hz = model.network.frequency_ratio * case.site.frequency_hz
        self._estimator = estimator = NuisanceEstimator(case, model)
        place = reading.place or (_likeliest_place(case) if reading.kind == "unconfirmed" else None)
        self._paths = fault_paths(case.fault_type) if place else np.zeros((3, 0))
        self._span, fraction = model.network.layout.span_at(place.line, place.offset_km) if place else (0, 0.0)
        self._start = min(fraction, 1 - _SEGMENT_SHARE)
        point = Points.along(model.network, np.array([self._span]), np.array([self._start]))
        self._fault = TrialFault(point, self._paths, np.zeros(self._paths.shape[1], complex), 0.0)
        for number in range(_MOST_ROUNDS):
            covariance = estimator.linearise(self._fault)
            weights = Weights(covariance)
            whitened = weights.whiten(self._design(model))
            residual = whitened[0, 0]
            if place:
                fits = fit_segments(whitened)
                real, imaginary = np.split(fits.currents[0], 2)
                self._fault = TrialFault(point, self._paths, real + 1j * imaginary, fits.resistance_ohm[0])
                residual = fits.residual[0]
            step = estimator.step(weights.weighted_residual(residual))
            estimator.take(step)
            self._faulted_v = model.open_v[1] - model.circuit.voltages(point.spread(0)) @ self._fault.fault_a
            model.rebuild(self._faulted_v)
            if number > 1 and step.size < _SETTLED_STEP:
                break
        self._covariance = estimator.linearise(self._fault)
        self.before = self._covariance.before

    def covariance(self, stated: dict[str, float]) -> Array:
        site = self.model.site
        self.model.site = _with_uncertainty(site, stated)
        found: Covariance = self._estimator.linearise(self._fault)
        self.model.site = site
        return np.asarray(found.firm + found.loads + found.assumed)

    def residual_on(self, site: Site) -> Array:
        """With all that was estimated held still, and counted from its prior."""
        model = copy.copy(self.model)
        model.network = Network(site, self._frequency_hz, model.network.nominal_kv)
        model.readout = Readout(model.network, model.meters)
        model.capacitor_extra_a = model.capacitor_extra_a.copy()
        model.rebuild(self._faulted_v)
        design, currents = self._design(model)[:, 0], self._currents
        during = design[:, 0] + (design[:, 1 : 1 + len(currents)] + self._by_drop(design)) @ currents
        load_flow = as_real(self.model.unexplained()[0] - model.unexplained()[0])[: self.before]
        return np.asarray(self._covariance.known + np.concatenate([load_flow, during]))

    def by_channel(self) -> Array:
        """(equation, ratio or angle, row): for a change in both states' readings."""
        sizes = np.abs(self.model.measured)
        return np.asarray((self._covariance.by_reading.reshape(-1, 2, *sizes.shape) * sizes).sum(axis=2))

    def fault_columns(self) -> tuple[Array, Array]:
        """The derivatives by the fault's currents and resistance, and that by its place in km."""
        design, currents = self._design(self.model)[:, 0], self._currents
        count = len(currents)
        if not count:
            return np.zeros((self.before + len(design), 0)), np.zeros(0)
        free = np.column_stack([design[:, 1 : 1 + count] + self._by_drop(design), design[:, -count:] @ currents])
        segment_km = _SEGMENT_SHARE * self.model.network.layout.length_km[self._span]
        by_place = design[:, count + 1 : 2 * count + 2] @ np.append(1, currents) / segment_km
        return np.pad(free, ((self.before, 0), (0, 0))), np.pad(by_place, (self.before, 0))

    @property
    def _currents(self) -> Array:
        return np.concatenate([self._fault.path_a.real, self._fault.path_a.imag])

    def _by_drop(self, design: Array) -> Array:
        return np.asarray(self._fault.resistance_ohm * design[:, design.shape[1] - len(self._currents) :])

    def _design(self, model: Model) -> Array:
        """As `Segments.design`, for the one short segment at the place. With no fault it has only its first term."""
        if not self._paths.size:
            return as_real(-model.unexplained()[1])[:, None, None]
        span, start, share = (np.array([value]) for value in (self._span, self._start, _SEGMENT_SHARE))
        return as_real(Segments(model, self._paths, span, start, share).design(model))


def _place_sigma_km(reading: Reading, site: Site) -> float:
    """The crew's error, and that of taking the line to be the same all along."""
    assert reading.place
    names = tuple(reading.phasors)
    reach_km = protected_zone(site, names).reach_km
    away_km = distance_km(site, site.meter_named[names[0]].bus, reading.place.line, reading.place.offset_km)
    uneven_km = _UNEVEN_SHARE * site.uncertainty.z1_percent / 100 * math.sqrt(away_km * max(reach_km - away_km, 0))
    return math.hypot(_CREW_KM + _CREW_SHARE * reach_km, uneven_km)


def _likeliest_place(case: Case) -> Place:
    if (fit := fit_case(case)) is None:
        raise NetworkError("no watched line has the phases of this fault")
    best, segments = fit.scan.best, fit.segments
    span = fit.model.network.layout.spans[segments.span[best]]
    fraction = segments.start[best] + segments.share[best] * fit.scan.fits.place[best]
    return Place(span.line.name, span.start_km + fraction * span.length_km)


def _with_uncertainty(site: Site, stated: dict[str, float]) -> Site:
    return replace(site, stated_uncertainty=site.stated_uncertainty | stated)
