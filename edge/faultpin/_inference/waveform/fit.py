"""Chooses between a fault that conducts without a pause and one that restrikes, and gathers its strikes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._inference.case import Case
from faultpin._inference.model import Model
from faultpin._inference.waveform.equations import Instruments
from faultpin._inference.waveform.feeder import Feeder
from faultpin._inference.waveform.filters import possible_filters, responses
from faultpin._inference.waveform.laplace import Laplace
from faultpin._inference.waveform.pool import FEWEST_ROWS, Pool, Setting
from faultpin._inference.waveform.scan import Scan
from faultpin._inference.waveform.windows import Strikes, Window
from faultpin._phases import fault_paths

_FITTED_CYCLES = 2.0
_MOST_WINDOWS = 4
_MOST_ROWS = 100
"""Beyond these, the errors that all strikes share are the larger."""
_SURGE_CYCLES = 0.3
"""A shorter loop of current is the network's ringing, and no half cycle of the supply."""
_UNBROKEN_CHI_SQUARE = 8.0
"""Reduced. Pauses give the fit so much freedom that they are tried only where it clearly fails without."""
_UNBROKEN_ROUNDS = 2
_LOOP_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class WaveformFit:
    model: Model
    scan: Scan
    reduced_chi_square: float
    """Had no rows lost weight for fitting badly."""
    crest_v: float
    rate_hz: float
    loops: int = 0
    """How many were fitted one by one: none where the fault conducted without a pause."""
    high_share: float = 0.0
    """Of those loops' current, the part above a third of the sampling rate."""


def fit_waveform(case: Case, model: Model) -> WaveformFit | None:
    """For a case of one meter, and its pre-fault estimate. None if too few samples of the fault are sound."""
    seen, meter, paths = next(iter(case.observations.values())), model.meters[0], fault_paths(case.fault_type)
    strikes = Strikes(seen, case.strikes)
    waveforms, stated = strikes.waveforms, case.site.uncertainty
    laplace = Laplace(waveforms.rate_hz, waveforms.samples_per_cycle, _FITTED_CYCLES)
    window = strikes.first(laplace)
    if window.sound_rows < laplace.lead + FEWEST_ROWS:
        return None
    instruments = Instruments(
        strikes.noise,
        responses(possible_filters(meter.anti_alias, waveforms), waveforms, laplace.wide_s),
        replace(stated, **vars(meter.accuracy)) if meter.accuracy else stated,
        waveforms.residuals is not None and not np.isnan(waveforms.residuals[:, 1]).all(),
    )
    crest_v = math.sqrt(2) * float(np.abs(strikes.before_v @ paths).max())
    if not crest_v > 0:
        return None
    setting = Setting(laplace, instruments, Feeder(model, paths, laplace.s, strikes.before_v), crest_v)

    current = Pool(setting).current_in(window)
    is_one_path = paths.shape[1] == 1
    is_surge = is_one_path and current.extinction is not None and current.first_loop_cycles < _SURGE_CYCLES
    unbroken = None if is_surge else _unbroken(setting, window)
    if not is_one_path or (unbroken and unbroken.reduced_chi_square < _UNBROKEN_CHI_SQUARE):
        return unbroken
    fits = [fit for fit in (unbroken, _loop_by_loop(setting, window, strikes)) if fit]
    return min(fits, key=lambda fit: fit.reduced_chi_square, default=None)


def _unbroken(setting: Setting, window: Window) -> WaveformFit | None:
    """The current is read again once the place is roughly known, since the arc's square wave follows its zeros."""
    rough = Pool(setting)
    if not rough.add(window, rough.current_in(window).unbroken()):
        return None
    rough.settled(1)
    pool = Pool(setting, rough.trial)
    if not pool.add(window, pool.current_in(window).unbroken()):
        return None
    return _fit(setting, pool, _UNBROKEN_ROUNDS)


def _loop_by_loop(setting: Setting, first: Window, strikes: Strikes) -> WaveformFit | None:
    pool, powers = Pool(setting), []
    for window in (first, *strikes.later(setting.laplace, setting.feeder.paths, _MOST_WINDOWS - 1)):
        if pool.rows <= _MOST_ROWS and window.sound_rows >= setting.laplace.lead + FEWEST_ROWS:
            current = pool.current_in(window)
            if (conduction := current.loop_by_loop()) and pool.add(window, conduction):
                powers.append(current.power)
    if not powers:
        return None
    power = np.sum(powers, axis=0)
    high_share = math.sqrt(power[setting.laplace.share_of_rate > 1 / 3].sum() / power.sum())
    return replace(_fit(setting, pool, _LOOP_ROUNDS), loops=pool.loops, high_share=high_share)


def _fit(setting: Setting, pool: Pool, rounds: int) -> WaveformFit:
    scan = pool.settled(rounds)
    reduced = scan.reduced_chi_square * pool.discount
    return WaveformFit(setting.feeder.model, scan, reduced, setting.crest_v, setting.laplace.rate_hz)
