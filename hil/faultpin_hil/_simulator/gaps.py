"""An arc in time: when its gap conducts, against which voltage, and through how much resistance."""

import math

import numpy as np

from faultpin_hil._simulator.incidents import Arc

# Zeros that come sooner than this after the last belong to the network's ringing, and end no half cycle.
_SHORTEST_LOOP_CYCLES = 1 / 6
# A gap stays ionised this long after it breaks down. The lines' data does not hold for faster ringing either.
_IONISED_S = 3e-4
# Each resistance costs the solver new matrices, so they are rounded to steps of this share.
_RESISTANCE_STEP = 0.02


class Burning:
    """One gap through one run. It is lit from the inception until it goes out for good, and conducts on and off."""

    def __init__(self, arc: Arc, number: int, cycle_s: float) -> None:
        self.is_lit = False
        self.is_dying = False
        """The next zero of its current is its last."""
        self.direction = 0
        """The sign of its current, and 0 while there is none."""
        self.resistance_ratio = 1.0
        self._arc = arc
        self._rng = np.random.default_rng([arc.seed, number])
        self._cycle_s = cycle_s
        self._lit_s = self._loop_s = 0.0
        self._struck_s: float | None = None
        self._half_cycles = 0
        self._factors = {direction: self._drawn(arc.spread) for direction in (1, -1)}

    def light(self, time_s: float) -> None:
        self.is_lit, self.is_dying = True, False
        self._lit_s, self._struck_s, self._half_cycles = time_s, None, 0
        self._draw_resistance(time_s)

    def arc_v(self, direction: int) -> float:
        """With the sign of the current."""
        return self._arc.voltage_v * self._factors[direction] * (direction + self._arc.asymmetry)

    def strikes(self, gap_v: float, time_s: float) -> int:
        """The direction in which this voltage drives a current through the open gap, or 0 if it drives none."""
        direction = 1 if gap_v > 0 else -1
        level_v = abs(self.arc_v(direction))
        if self._arc.breakdown_v is not None and not self._is_ionised(time_s):
            level_v = max(level_v, self._arc.breakdown_v * self._factors[direction])
        return direction if self.is_lit and abs(gap_v) > level_v else 0

    def conduct(self, direction: int, time_s: float) -> None:
        if self._struck_s is None:
            self._struck_s = self._loop_s = time_s
        elif not self._is_ionised(time_s):
            self._struck_s = time_s
        self.direction = direction

    def reach_zero(self, time_s: float) -> None:
        if time_s - self._loop_s >= _SHORTEST_LOOP_CYCLES * self._cycle_s:
            self._loop_s, self._half_cycles = time_s, self._half_cycles + 1
            self._factors[-self.direction] = self._drawn(self._arc.spread)
            self._draw_resistance(time_s)
        self.is_lit = not self.is_dying and self._half_cycles != self._arc.half_cycles
        self.direction = 0

    def _is_ionised(self, time_s: float) -> bool:
        """Whatever starts the fault bridges the gap, so the first strike needs no breakdown."""
        return self._struck_s is None or time_s - self._struck_s < _IONISED_S

    def _draw_resistance(self, time_s: float) -> None:
        arc = self._arc
        to_come = math.exp((self._lit_s - time_s) / arc.build_up_s) if arc.build_up_s else 0.0
        ratio = self._drawn(arc.resistance_spread) / (1 - (1 - arc.first_share) * to_come)
        self.resistance_ratio = math.exp(_RESISTANCE_STEP * round(math.log(ratio) / _RESISTANCE_STEP))

    def _drawn(self, spread: float) -> float:
        return 1 + spread * self._rng.uniform(-1, 1)
