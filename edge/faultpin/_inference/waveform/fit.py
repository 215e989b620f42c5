"""Weighs the equations at a trial fault, scans every place, moves the instants, and repeats."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._inference.case import Case
from faultpin._inference.model import Model
from faultpin._inference.waveform.conduction import Conduction, FaultCurrent
from faultpin._inference.waveform.equations import Equations, Instruments, Trial
from faultpin._inference.waveform.feeder import Feeder
from faultpin._inference.waveform.filters import possible_filters, responses
from faultpin._inference.waveform.laplace import Laplace
from faultpin._inference.waveform.scan import Scan, scan_places
from faultpin._inference.waveform.windows import Strikes, Window
from faultpin._phases import Array, fault_paths

_FITTED_CYCLES = 2.0
_MOST_WINDOWS = 4
_MOST_ROWS = 100
"""Beyond these, the errors that all strikes share are the larger."""
_SURGE_CYCLES = 0.3
"""A shorter loop of current is the network's ringing, and no half cycle of the supply."""
_UNBROKEN_CHI_SQUARE = 5.0
_LOOP_ROUNDS = 4
_FEWEST_ROWS = 6
_ROUNDS = 2
_FIRST_ARC_SHARE = 0.03
_INDEPENDENT_SHARE = 0.7
"""Of the equations: the rest lie outside the fitted band."""
_LARGEST_MOVE_ROWS = 0.5


@dataclass(frozen=True, eq=False)
class WaveformFit:
    model: Model
    scan: Scan
    loops: int
    """How many were fitted one by one: none where the fault conducted without a pause."""
    crest_v: float


def fit_waveform(case: Case, model: Model) -> WaveformFit | None:
    """For a case of one meter, and its pre-fault estimate. None if too few samples of the fault are sound."""
    (name, seen), paths = next(iter(case.observations.items())), fault_paths(case.fault_type)
    strikes, meter = Strikes(seen, case.strikes), case.site.meter_named[name]
    waveforms, stated = strikes.waveforms, case.site.uncertainty
    laplace = Laplace(waveforms.rate_hz, waveforms.samples_per_cycle, _FITTED_CYCLES)
    window = strikes.first(laplace)
    if window.sound_rows < laplace.lead + _FEWEST_ROWS:
        return None
    instruments = Instruments(
        strikes.noise,
        responses(possible_filters(meter.anti_alias, waveforms), waveforms, laplace.wide_s),
        replace(stated, **vars(meter.accuracy)) if meter.accuracy else stated,
        waveforms.residuals is not None and not np.isnan(waveforms.residuals[:, 1]).all(),
    )
    feeder = Feeder(model, paths, laplace.s)
    crest_v = math.sqrt(2) * float(np.abs(seen.phasors.pre[:3] @ paths).max())
    middle = feeder.knots.of_place(len(feeder.span) // 2)
    current = FaultCurrent(laplace, window, middle, instruments.responses[0])
    is_one_path, fits = paths.shape[1] == 1, []
    if not (is_one_path and current.extinction is not None and current.first_loop_cycles < _SURGE_CYCLES):
        pool = _Pool(laplace, instruments, feeder, crest_v)
        if pool.add(window, current.unbroken()):
            # The current is read again once the place is roughly known, for the arc's square wave follows its zeros.
            pool.step()
            pool = pool.emptied()
            if pool.add(window, pool.current_in(window).unbroken()):
                fits.append(WaveformFit(model, pool.settled(_ROUNDS), 0, crest_v))
    if is_one_path and not (fits and fits[0].scan.reduced_chi_square < _UNBROKEN_CHI_SQUARE):
        pool = _Pool(laplace, instruments, feeder, crest_v)
        if pool.add(window, current.loop_by_loop()):
            for later in strikes.later(laplace, paths):
                if len(pool.windows) == _MOST_WINDOWS or pool.rows > _MOST_ROWS:
                    break
                if later.sound_rows >= laplace.lead + _FEWEST_ROWS:
                    pool.add(later, FaultCurrent(laplace, later, middle, instruments.responses[0]).loop_by_loop())
            loops = sum(len(conduction.edges) // 2 for conduction in pool.conductions)
            fits.append(WaveformFit(model, pool.settled(_LOOP_ROUNDS), loops, crest_v))
    return min(fits, key=lambda fit: fit.scan.reduced_chi_square, default=None)


class _Pool:
    """The windows share the place, the resistance, the arc's voltage and the errors of the site file."""

    def __init__(self, laplace: Laplace, instruments: Instruments, feeder: Feeder, crest_v: float) -> None:
        self._laplace, self._instruments, self._feeder, self._crest_v = laplace, instruments, feeder, crest_v
        self._infeed_v = feeder.infeed_v(feeder.span, feeder.fraction)
        self.windows: list[Window] = []
        self.conductions: list[Conduction] = []
        self._moved: list[Array] = []
        self._trial: Trial | None = None

    @property
    def rows(self) -> int:
        return sum(conduction.rows.stop - conduction.rows.start for conduction in self.conductions)

    def add(self, window: Window, conduction: Conduction) -> bool:
        """Whether there were enough rows to add it."""
        if conduction.rows.stop - conduction.rows.start < _FEWEST_ROWS:
            return False
        self.windows.append(window)
        self.conductions.append(conduction)
        self._moved.append(np.zeros(len(conduction.edges)))
        return True

    def emptied(self) -> "_Pool":
        """With the same trial fault."""
        pool = _Pool(self._laplace, self._instruments, self._feeder, self._crest_v)
        pool._trial = self._trial
        return pool

    def current_in(self, window: Window) -> FaultCurrent:
        assert self._trial is not None
        return FaultCurrent(self._laplace, window, self._trial.maps, self._instruments.responses[0])

    def settled(self, rounds: int) -> Scan:
        return [self.step() for _ in range(rounds)][-1]

    def step(self) -> Scan:
        feeder = self._feeder
        strikes = [
            Equations(self._laplace, self._instruments, window, conduction.moved(moved))
            for window, conduction, moved in zip(self.windows, self.conductions, self._moved, strict=True)
        ]
        columns = [
            np.vstack([one.unloaded(feeder.knots, self._infeed_v), one.per_ohm(feeder.knots), one.per_arc_volt()])
            for one in strikes
        ]
        trial = self._trial or self._first_trial(np.hstack(columns))
        count, knots = len(columns[0]), len(feeder.span)
        gram, by_edges = 0.0, []
        for one, wanted, moved in zip(strikes, columns, self._moved, strict=True):
            own = one.own_doubts(trial)
            # The instants keep the prior that they began with, wherever they have moved to.
            wanted[:knots] -= moved @ own[: len(moved)]
            stacked = np.vstack([wanted, one.shared_doubts(trial)])
            weighted = np.linalg.solve(one.covariance(trial) + own.T @ own, stacked.T)
            gram = gram + stacked @ weighted
            by_edges.append(-own[: len(moved)] @ weighted)
        assert isinstance(gram, np.ndarray)
        to_doubts = -np.linalg.solve(gram[count:, count:] + np.eye(len(gram) - count), gram[count:, :count])
        freedom = _INDEPENDENT_SHARE * sum(part.shape[1] for part in columns)
        scan = scan_places(feeder, gram[:count, :count] + gram[:count, count:] @ to_doubts, self._crest_v, freedom)

        _, piece, step = scan.best
        ohm, arc_v = float(scan.resistance_ohm[scan.best]), float(scan.arc_v[scan.best])
        along = np.zeros(knots)
        along[feeder.pieces[piece] :][:2] = np.linspace([1, 0], [0, 1], scan.fraction.shape[1])[step]
        best = np.concatenate([along, -ohm * along, [-arc_v]])
        for conduction, moved, by_edge in zip(self.conductions, self._moved, by_edges, strict=True):
            limit = _LARGEST_MOVE_ROWS / conduction.sigma_rows
            moved += np.clip(by_edge @ np.append(best, to_doubts @ best) - moved, -limit, limit)
        self._trial = self._trial_at(int(scan.span[piece]), float(scan.fraction[piece, step]), ohm, arc_v)
        return scan

    def _first_trial(self, columns: Array) -> Trial:
        """The knot that fits best with nothing weighed."""
        feeder = self._feeder
        unloaded, per_ohm = columns[:-1].reshape(2, len(feeder.span), -1)
        ohm = np.maximum((unloaded * per_ohm).sum(axis=1) / ((per_ohm**2).sum(axis=1) + 1e-30), 0)
        knot = int(np.linalg.norm(unloaded - ohm[:, None] * per_ohm, axis=1).argmin())
        return self._trial_at(feeder.span[knot], feeder.fraction[knot], ohm[knot], _FIRST_ARC_SHARE * self._crest_v)

    def _trial_at(self, span: int, fraction: float, ohm: float, arc_v: float) -> Trial:
        feeder, place = self._feeder, (np.array([span]), np.array([fraction]))
        return Trial(feeder.maps(*place), feeder.doubts(span, fraction), feeder.infeed_v(*place), ohm, arc_v)
