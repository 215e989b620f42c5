"""One event as one meter saw it."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from faultpin._analysis.rotation import in_abc
from faultpin._classify.verdict import Verdict, judge, open_poles
from faultpin._features.observation import Observation, Phasors
from faultpin._features.observe import observe
from faultpin._samples.waveforms import Capture
from faultpin._site.model import Meter


@dataclass(eq=False)
class Sighting:
    """What happens later to the same fault is written into it."""

    observation: Observation
    verdict: Verdict
    time: datetime | None
    key: str
    """Tells this event from any other of the same meter."""
    offset_s: float = 0.0
    """From the start of the stream to the first row of the observation's waveforms."""
    inception_s: float | None = None
    duration_s: float | None = None
    shot: int = 1
    first_shot: "Sighting | None" = None

    @classmethod
    def of_phasors(cls, phasors: Phasors, meter: Meter | None, time: datetime | None, key: str) -> "Sighting":
        observation = _marked_if_energised(in_abc(Observation(phasors), meter.rotation if meter else "ABC"))
        return cls(observation, judge(observation, meter.pickup_a if meter else None), time, key)

    @classmethod
    def of_capture(cls, capture: Capture, meter: Meter | None) -> "Sighting":
        observation = _marked_if_energised(in_abc(observe(capture), meter.rotation if meter else "ABC"))
        after_s, waveforms = observation.inception_s or 0.0, capture.waveforms
        return cls(
            observation,
            judge(observation, meter.pickup_a if meter else None),
            waveforms.start + timedelta(seconds=after_s),
            hashlib.sha256(waveforms.values.tobytes()).hexdigest(),
            capture.offset_s,
            capture.offset_s + after_s,
            observation.duration_s,
        )

    def flag(self, name: str) -> None:
        if name not in self.observation.flags:
            self.observation = replace(self.observation, flags=(*self.observation.flags, name))


def _marked_if_energised(observation: Observation) -> Observation:
    if open_poles(observation.phasors).any():
        return replace(observation, flags=(*observation.flags, "energised_onto_fault"))
    return observation
