"""When a gap conducts, and which way: read from the fault's current, which depends only a little on the place."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from faultpin._inference.waveform.feeder import Maps, applied
from faultpin._inference.waveform.laplace import FINE, Laplace
from faultpin._inference.waveform.windows import Window
from faultpin._phases import Array

_SEARCH_ROWS = 2.5
"""The inception that the detector gives is this near."""
_EDGE_CYCLES = 0.3
_OPEN_S = (0.0007, 0.003)
"""The stretch after a loop of current in which a gap must be seen to stay open."""
_OPEN_SHARE = 0.2
"""Of the current for each volt that flowed in the loop."""
_LOOP_SHARE = 0.15
"""Of the largest. Smaller loops can be the filter's ringing."""
_MARGIN_ROWS = 3
_START_SIGMA_ROWS = 1.0
_LOOP_SIGMA_ROWS = 0.5


@dataclass(frozen=True, eq=False)
class Conduction:
    """Times are rows of the window."""

    edges: Array
    """The gap closes at the first, opens at the second, and so on."""
    sigma_rows: float
    direction: Array
    """(path, fine step): the sign of the current."""
    rows: slice
    """Those that give equations."""

    @property
    def row_count(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def has_pauses(self) -> bool:
        return len(self.edges) > 1

    @property
    def signs(self) -> Array:
        return np.asarray((-1) ** np.arange(len(self.edges)))

    def moved(self, sigmas: Array) -> "Conduction":
        return replace(self, edges=self.edges + self.sigma_rows * sigmas)


class FaultCurrent:
    """In one window, by the maps of one place."""

    def __init__(self, laplace: Laplace, window: Window, maps: Maps, response: Array) -> None:
        self._laplace, self._window, self._maps, self._response = laplace, window, maps, response
        self._path_a = applied(maps.path_a, window.change)[0]
        self._steady_v, self._change_v = (applied(maps.open_v, part)[0] for part in (window.steady_v, window.change))
        self._amps = laplace.unfiltered(self._path_a, response)
        self._volts = laplace.unfiltered(self._steady_v + self._change_v, response)
        self._loops = [self._loops_of(amps) for amps in self._amps]
        ends = (end for path, loops in enumerate(self._loops) for start, end in loops if self._opens(path, start, end))
        self.extinction = min(ends, default=None)
        """The row at which a path is first seen to go out."""

    @property
    def power(self) -> Array:
        """At each frequency."""
        return np.asarray((np.abs(self._path_a) ** 2).sum(axis=0))

    @property
    def first_loop_cycles(self) -> float:
        return float(np.diff(self._loops[0][:1]).sum()) / self._laplace.cycle_rows

    def unbroken(self) -> Conduction:
        """From the inception until just before any extinction, with no pause at the current's zeros."""
        last = self._window.sound_rows
        if self.extinction is not None:
            last = min(last, round(self.extinction) - _MARGIN_ROWS + 1)
        start, direction = self._start(last), np.sign(self._amps)
        first = round((start + 1) * FINE)
        direction[:, :first] = direction[:, first, None]
        return Conduction(np.array([start]), _START_SIGMA_ROWS, direction, slice(int(start) - _MARGIN_ROWS, last))

    def loop_by_loop(self) -> Conduction | None:
        """For one path that may go out at every zero, and strike again after any pause."""
        laplace, loops = self._laplace, self._loops[0]
        if not len(loops):
            return None
        overlap = np.maximum(loops[:-1, 1] - loops[1:, 0], 0) / 2
        edges = (loops + np.column_stack([np.append(0, overlap), -np.append(overlap, 0)])).ravel()
        nearest = np.searchsorted((edges[1:-1:2] + edges[2::2]) / 2, laplace.fine_rows)
        direction = np.sign(self._amps[:, (FINE * loops.mean(axis=1)).astype(int)])[:, nearest]
        last = int(edges[1::2][edges[::2] < self._window.sound_rows].max(initial=0)) + _MARGIN_ROWS + 1
        rows = slice(laplace.lead - _MARGIN_ROWS - 1, min(last, self._window.sound_rows))
        return Conduction(edges, _LOOP_SIGMA_ROWS, direction, rows)

    def _loops_of(self, amps: Array) -> Array:
        """(loop, start and end), taking each flank for a quarter of a sine, since the corners are rounded off."""
        laplace, size = self._laplace, np.abs(amps)
        first = round(FINE * (laplace.lead - _SEARCH_ROWS)) if self._window.is_first else 0
        last = min(FINE * (self._window.sound_rows + 2 * _MARGIN_ROWS), len(amps))
        level = _LOOP_SHARE * size[first : FINE * self._window.sound_rows].max()
        state = np.sign(amps[first:last]) * (size[first:last] > level / 2)
        # Two strikes of one sign can run together, with only a dip between them.
        dips = np.append(False, np.diff(np.sign(np.diff(size[first:last]))) > 0)
        loops = []
        for start, stop in pairwise(
            [first, *(first + 1 + np.flatnonzero((np.diff(state) != 0) | dips)).tolist(), last]
        ):
            peak = start + int(size[start:stop].argmax())
            if size[peak] > level:
                rise, fall = start + np.flatnonzero(size[start:stop] > size[peak] / 2)[[0, -1]]
                loops.append((1.5 * (rise - 0.5) - 0.5 * peak, 1.5 * (fall + 0.5) - 0.5 * peak))
        return np.reshape(loops, (-1, 2)) / FINE

    def _opens(self, path: int, start: float, end: float) -> bool:
        """Whether the gap holds a voltage after a loop, and passes next to nothing."""
        near, far = (round(FINE * (end + self._laplace.rate_hz * seconds)) for seconds in _OPEN_S)
        flowed, flows = (
            np.linalg.norm(self._amps[path, part]) / (np.linalg.norm(self._volts[path, part]) + 1e-30)
            for part in (slice(round(FINE * start), round(FINE * end)), slice(near, far))
        )
        return bool(flows < _OPEN_SHARE * flowed)

    def _start(self, last: int) -> float:
        """The one whose step of voltage is best explained by some resistance and some length of line."""
        laplace, path_a = self._laplace, self._path_a
        starts = laplace.lead + np.arange(-_SEARCH_ROWS, _SEARCH_ROWS, 1 / FINE)
        idle_v = laplace.unfiltered(self._steady_v, self._response) * (1 - laplace.after(starts))[:, None]
        stop = max(min(laplace.lead + round(_EDGE_CYCLES * laplace.cycle_rows), last), laplace.lead)
        edge = slice(laplace.lead - 2 * _MARGIN_ROWS, stop)
        driving = laplace.samples(self._steady_v + self._change_v - laplace.filtered(idle_v, self._response))
        terms = np.array([path_a, path_a * laplace.s, applied(self._maps.drop_v, self._window.change)[0]])
        basis = np.linalg.qr(laplace.samples(terms)[..., edge].reshape(3, -1).T)[0]
        driving = driving[..., edge].reshape(len(starts), -1)
        explained = ((driving @ basis) ** 2).sum(axis=1) / ((driving**2).sum(axis=1) + 1e-30)
        return float(starts[explained.argmax()])
