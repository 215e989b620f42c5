"""What one or more meters saw at one time."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from faultpin._features.correction import corrected
from faultpin._features.observation import Observation, Phasors
from faultpin._features.observe import observe
from faultpin._features.repair import without_failed_channels
from faultpin._features.residual import with_measured_residuals
from faultpin._features.rotation import in_abc
from faultpin._features.standing import observe_standing, with_healthy_phase_before
from faultpin._features.wiring import lost_voltages
from faultpin._phases import Array
from faultpin._samples.waveforms import Capture, Waveforms
from faultpin._site.model import Site

_ROWS_AVERAGED = 150


@dataclass(frozen=True, eq=False)
class Moment:
    observations: dict[str, Observation]
    """By meter, in ABC rotation. The times below are the first's."""
    time: datetime | None
    key: str
    """Tells this event from any other of the same meter."""
    offset_s: float = 0.0
    """From the start of the stream to the first row of the waveforms."""
    inception_s: float | None = None

    @classmethod
    def of_phasors(cls, site: Site | None, meters: dict[str, Phasors], time: datetime | None, key: str) -> "Moment":
        seen = {name: _corrected(site, name, Observation(phasors)) for name, phasors in meters.items()}
        return cls({name: _in_abc(site, name, observation) for name, observation in seen.items()}, time, key)

    @classmethod
    def of_captures(
        cls, site: Site | None, captures: dict[str, Capture], lost_vts: dict[str, Array] | None, *, poles_closed: bool
    ) -> "Moment | None":
        """None for a review that lacks the samples. A review shows no change until it is given a state before.

        `lost_vts` is None at the start, when only the samples themselves can show which are lost.
        """
        observations = {}
        for name, recorded in captures.items():
            capture = replace(recorded, waveforms=with_measured_residuals(recorded.waveforms))
            if (seen := observe_standing(capture.waveforms) if capture.is_review else observe(capture)) is None:
                return None
            lost = lost_voltages(seen.phasors.pre) if lost_vts is None else lost_vts.get(name, np.zeros(3, bool))
            seen = without_failed_channels(seen, capture.waveforms.values, lost, poles_closed=poles_closed)
            seen = _corrected(site, name, replace(seen, hindsight=capture.hindsight), capture.waveforms)
            seen = _in_abc(site, name, seen)
            observations[name] = with_healthy_phase_before(seen) if "no_prefault" in seen.flags else seen
        # One end may trigger on a precursor that another passes over, and both must measure the same stage.
        starts_s = {name: captures[name].offset_s + (seen.inception_s or 0.0) for name, seen in observations.items()}
        latest_s, first = max(starts_s.values()), min(starts_s, key=starts_s.__getitem__)
        early = captures[first]
        row = round((latest_s - early.offset_s) * early.waveforms.rate_hz)
        if (
            not early.is_review
            and row > early.trigger_index + early.waveforms.samples_per_cycle
            and "evolving" in observations[first].flags
        ):
            return cls.of_captures(
                site, captures | {first: replace(early, trigger_index=row)}, lost_vts, poles_closed=poles_closed
            )
        capture, after_s = next(iter(captures.values())), next(iter(observations.values())).inception_s or 0.0
        key = hashlib.sha256(capture.waveforms.values.tobytes()).hexdigest()
        time = capture.waveforms.start + timedelta(seconds=after_s)
        return cls(observations, time, key, capture.offset_s, capture.offset_s + after_s)

    @property
    def time_s(self) -> float:
        return self.inception_s or 0.0

    @property
    def size(self) -> float:
        """The largest change: in amperes, or in volts where no meter has currents."""
        phasors = [seen.phasors for seen in self.observations.values()]
        return max(float(np.abs(p.change[-3:]).max()) for p in [p for p in phasors if p.has_currents] or phasors)

    def since(self, earlier: "Moment") -> "Moment":
        """This state, measured from the healthy one before `earlier` in place of its own."""
        observations = dict(self.observations)
        for name in observations.keys() & earlier.observations.keys():
            old, new = earlier.observations[name].phasors, observations[name].phasors
            # The voltages that the two have in common carry the clock from one to the other.
            overlaps = [
                np.vdot(state[:3], new.pre[:3]) / (np.linalg.norm(state[:3]) + 1e-30) for state in (old.fault, old.pre)
            ]
            turn = np.exp(1j * np.angle(max(overlaps, key=abs)))
            # A fault may have been drawing current even then, and the earth current shows how much.
            standing_a = abs(old.pre[3:].sum()) * (np.arange(len(old.pre)) >= 3)
            pre_sigma = standing_a if old.pre_sigma is None else np.maximum(old.pre_sigma, standing_a)
            observations[name] = replace(
                observations[name], phasors=replace(new, pre=old.pre * turn, pre_sigma=pre_sigma)
            )
        return replace(self, observations=observations)

    def unrest_a(self, total: "Moment") -> float:
        """What an earlier event may still drive: twice what flowed beyond the healthy state, steady or ringing."""
        found_a = [1e-3]
        for name, seen in self.observations.items():
            ringing_a = 0 if seen.phasors.pre_sigma is None else _ROWS_AVERAGED**0.5 * seen.phasors.pre_sigma[3:]
            found_a += [*(np.abs(seen.phasors.pre - total.observations[name].phasors.pre)[3:] + ringing_a)]
        return 2 * float(max(found_a))

    def standing(self) -> "Moment":
        """The state before this one, measured from its own healthy phase."""
        observations = {}
        for name, seen in self.observations.items():
            before = replace(seen.phasors, fault=seen.phasors.pre, fault_sigma=seen.phasors.pre_sigma)
            flags = tuple(flag for flag in seen.flags if flag not in ("short_window", "evolving", "vt_transient"))
            window_s = seen.window_s if seen.inception_s is None else (0.0, seen.inception_s)
            standing = Observation(before, window_s=window_s, flags=flags, final=seen.final)
            observations[name] = with_healthy_phase_before(standing)
        return replace(self, observations=observations)

    def at_trigger(self) -> "Moment":
        """A review, dated from what called for it."""
        hindsight = next(iter(self.observations.values())).hindsight
        age_s = hindsight.age_s if hindsight else 0.0
        return replace(self, time=self.time and self.time - timedelta(seconds=age_s), inception_s=self.time_s - age_s)

    def with_phasors(self, meters: dict[str, Phasors]) -> "Moment":
        own = {name: replace(self.observations[name], phasors=phasors, final=None) for name, phasors in meters.items()}
        return replace(self, observations=self.observations | own)

    def with_flag(self, flag: str) -> "Moment":
        return replace(self, observations={name: seen.with_flag(flag) for name, seen in self.observations.items()})


def _corrected(
    site: Site | None, name: str, observation: Observation, recorded: Waveforms | None = None
) -> Observation:
    factors = site and site.meter_named[name].corrections
    return corrected(observation, np.array(factors), recorded) if factors else observation


def _in_abc(site: Site | None, name: str, observation: Observation) -> Observation:
    return in_abc(observation, site.meter_named[name].rotation if site else "ABC")
