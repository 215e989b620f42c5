"""One event as one meter saw it."""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from faultpin._analysis.rotation import in_abc
from faultpin._classify.verdict import Finding, Verdict, judge, open_poles
from faultpin._features.observation import Observation, Phasors
from faultpin._features.observe import observe
from faultpin._features.standing import observe_start, with_healthy_before
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import Capture, Waveforms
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
        observation = _marked_if_energised(
            with_healthy_before(in_abc(observe(capture), meter.rotation if meter else "ABC"))
        )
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

    @classmethod
    def of_standing_fault(cls, record: Waveforms, meter: Meter | None) -> "Sighting | None":
        """None unless the record begins in an unbalanced fault."""
        if (start := observe_start(at_analysis_rate(record))) is None:
            return None
        observation = with_healthy_before(in_abc(start, meter.rotation if meter else "ABC"))
        verdict = judge(observation, meter.pickup_a if meter else None)
        key = hashlib.sha256(observation.phasors.fault.tobytes()).hexdigest()
        return (
            cls(observation, verdict, record.start, key, inception_s=0.0) if verdict.finding is Finding.FAULT else None
        )

    def flag(self, name: str) -> None:
        if name not in self.observation.flags:
            self.observation = replace(self.observation, flags=(*self.observation.flags, name))


def _marked_if_energised(observation: Observation) -> Observation:
    if open_poles(observation.phasors).any():
        return replace(observation, flags=(*observation.flags, "energised_onto_fault"))
    return observation
