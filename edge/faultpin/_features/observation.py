"""What one meter saw of one event."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultpin._phases import MIRRORED, TO_SEQUENCES, Array
from faultpin._samples.waveforms import Hindsight, Waveforms

LOW_SHARE = 0.8
"""A VT without its fuse still reads up to about two thirds, through the burdens that it shares with the others."""
WAVE_SIGMAS = 8.0
"""A phasor this far above its scatter is a wave at the power frequency, and no noise or tail."""
_RESTORED_MULTIPLE = 10.0
"""No load that is switched on multiplies a phase's current by this much."""
_LEAST_RESTORED_A = 5.0


@dataclass(frozen=True, eq=False)
class Phasors:
    """Complex RMS values of VA VB VC, then IA IB IC where the meter has currents.

    Both states share one time reference, so `fault - pre` is the change that the fault made.
    """

    pre: Array
    fault: Array
    pre_sigma: Array | None = None
    fault_sigma: Array | None = None
    """The scatter of each channel's real or imaginary part. None where it is not known, as in a snapshot."""
    frequency_hz: float | None = None
    """As measured before the fault."""

    @property
    def has_currents(self) -> bool:
        return len(self.pre) == 6

    @property
    def change(self) -> Array:
        return self.fault - self.pre

    @property
    def scatter(self) -> Array:
        """`fault_sigma`, or zeros."""
        return np.zeros(len(self.pre)) if self.fault_sigma is None else self.fault_sigma

    @property
    def healthy_v(self) -> float:
        """The base of per-unit voltages: the highest before the event or, on a line that was dead, during it."""
        volts = (self.pre if self.live_before.any() else self.fault)[:3]
        return float(np.abs(volts - volts.mean() * self.was_displaced).max()) + 1e-30

    @property
    def was_displaced(self) -> bool:
        """Whether an earth fault already stood, on a network that runs on with one."""
        sizes = np.sort(np.abs(TO_SEQUENCES[1:] @ self.pre[:3]))
        return bool(abs(self.pre[:3].mean()) > max(sizes[1] / 3, 5 * sizes[0]) and sizes[1] > 10 * sizes[0])

    @property
    def live_before(self) -> Array:
        """Which phases had voltage before the event: a wave, and more than a dead one picks up from its neighbours."""
        volts = np.abs([self.pre[:3] - self.pre[:3].mean() * self.was_displaced, self.fault[:3]])
        noise_v = 0 if self.pre_sigma is None else WAVE_SIGMAS * self.pre_sigma[:3]
        return np.asarray(volts[0] > np.maximum(0.4 * volts.max(), noise_v))

    @property
    def restores_a_phase(self) -> bool:
        """Whether a phase that was off came on, as when a breaker closes. Without currents, its voltage shows it."""
        before, after = np.abs(self.pre[-3:]), np.abs(self.fault[-3:])
        least = max(after.max() / 4, _LEAST_RESTORED_A)
        return bool(((after > _RESTORED_MULTIPLE * before) & (after > least)).any())

    @property
    def untrusted(self) -> Array:
        """The channels whose scatter is as large as any change of their kind, as a stuck channel's is made."""
        largest = np.abs(self.change).reshape(-1, 3).max(axis=1).repeat(3)
        return np.zeros(len(largest), bool) if self.fault_sigma is None else self.fault_sigma >= 0.99 * largest

    def to_json(self) -> dict[str, Any]:
        """One meter of a snapshot."""
        found: dict[str, Any] = {}
        for state, values in (("pre", self.pre), ("fault", self.fault)):
            polar = [[float(f"{abs(value):.8g}"), round(float(np.angle(value, deg=True)), 6)] for value in values]
            found[f"v_{state}"] = polar[:3]
            if self.has_currents:
                found[f"i_{state}"] = polar[3:]
        for key, sigma in (("pre_sigma", self.pre_sigma), ("fault_sigma", self.fault_sigma)):
            if sigma is not None:
                found[key] = [float(f"{value:.4g}") for value in sigma]
        if self.frequency_hz is not None:
            found["frequency_hz"] = round(self.frequency_hz, 5)
        return found

    @classmethod
    def from_json(cls, meter: object) -> "Phasors":
        """The reverse of `to_json`. Raises ValueError with the cause."""
        if not isinstance(meter, dict):
            raise ValueError("must be an object with v_pre and v_fault")
        kinds = ("v", "i") if meter.get("i_pre") is not None or meter.get("i_fault") is not None else ("v",)
        states = []
        for state in ("pre", "fault"):
            polar = np.vstack([_numbers(meter, f"{kind}_{state}", (3, 2), "three [rms, degrees]") for kind in kinds])
            if (polar[:, 0] < 0).any():
                raise ValueError("has a negative rms value")
            states.append(polar[:, 0] * np.exp(1j * np.radians(polar[:, 1])))
        count = 3 * len(kinds)
        pre_sigma, fault_sigma = (
            np.abs(_numbers(meter, key, (count,), str(count))) if key in meter else None
            for key in ("pre_sigma", "fault_sigma")
        )
        frequency_hz = float(_numbers(meter, "frequency_hz", (), "one")) if "frequency_hz" in meter else None
        if frequency_hz is not None and not 40 <= frequency_hz <= 70:
            raise ValueError("frequency_hz must lie between 40 and 70")
        return cls(states[0], states[1], pre_sigma, fault_sigma, frequency_hz)


def _numbers(meter: dict[str, Any], key: str, shape: tuple[int, ...], expected: str) -> Array:
    if key not in meter:
        raise ValueError(f"{key} is missing")
    try:
        values = np.array(meter[key], dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if values.shape != shape or not (np.abs(values) < 1e9).all():
        raise ValueError(f"{key} must hold {expected} finite values")
    return values


@dataclass(frozen=True, eq=False)
class Observation:
    """Times count from the first row of `waveforms`. A snapshot or a peer's report has phasors alone."""

    phasors: Phasors
    waveforms: Waveforms | None = None
    inception_s: float | None = None
    window_s: tuple[float, float] | None = None
    """The stretch of the fault that the phasors were fitted to."""
    duration_s: float | None = None
    """None where the fault outlasts the capture."""
    flags: tuple[str, ...] = ()
    second_harmonic: float = 0.0
    """In the change of current, as a share of its fundamental: the mark of a transformer's inrush."""
    onset: float = 1.0
    """The change of current in its first cycle, as a share of that in the window's last. A step gives 1."""
    final: Array | None = None
    """The phasors of the capture's last cycle, as recorded."""
    departure: Array | None = None
    """The samples less the steady state before, in every row of `waveforms`."""
    hindsight: Hindsight | None = None

    @property
    def energised(self) -> bool:
        """Whether a phase was dead before, so that there is no load flow to go by."""
        return "energised_onto_fault" in self.flags

    @property
    def failed_channels(self) -> Array:
        return np.asarray(self.phasors.untrusted & ("stuck_channel" in self.flags))

    @property
    def has_voltage(self) -> bool:
        """Whether there was a wave of voltage, before or during, and not only a dead line's tail."""
        phasors, noise_v = self.phasors, 1 + WAVE_SIGMAS * self.phasors.scatter[:3].max()
        return bool(phasors.live_before.any() or ("short_window" not in self.flags and phasors.healthy_v > noise_v))

    @property
    def has_ended(self) -> bool:
        """Whether most of the change had gone again by the end of the capture."""
        left = self.phasors.change if self.final is None else self.final - self.phasors.pre
        return bool(np.abs(left[-3:]).max() < np.abs(self.phasors.change[-3:]).max() / 3)

    @property
    def low_inputs(self) -> Array:
        """Which voltage inputs, in the order that they are wired, read low at the end of the capture."""
        volts = np.abs((self.phasors.fault if self.final is None else self.final)[:3])
        low = volts <= LOW_SHARE * max(self.phasors.healthy_v, volts.max(), 1.0)
        return np.asarray(low[MIRRORED[:3]] if "acb_rotation" in self.flags else low)

    def with_flag(self, name: str) -> "Observation":
        return replace(self, flags=tuple(dict.fromkeys((*self.flags, name))))

    def without_flag(self, name: str) -> "Observation":
        return replace(self, flags=tuple(flag for flag in self.flags if flag != name))
