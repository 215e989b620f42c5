"""Follows an earth fault that a network runs on with: it may stand for hours, or strike again many times a second.

So its captures get no more than a glance, unless they show something besides the neutral's movement.
"""

from dataclasses import dataclass, replace

import numpy as np

from faultpin._event.model import Event
from faultpin._event.revise import flagged
from faultpin._features.neutral import neutral_share, strike_rows
from faultpin._features.residual import with_measured_residuals
from faultpin._features.standing import observe_standing
from faultpin._samples.waveforms import Capture

_RESET_S = 0.9
"""Behind a well-tuned coil the voltage takes this long to recover and strike again."""
_JUDGED_EVERY_S = (0.5, 5.0)
"""At first, and once it has gone on for a while."""
_LONG_S = 5.0
_REST_S = 0.3
"""Once a fault has restruck for long, its end need not be known more closely than this, and the box is spared."""
_STRIKE_S = 0.005
"""A lone strike goes out at about its first current zero."""
_GONE_SHARE = 0.3
_STANDING_SHARE = 0.8
_HEAVY_A = 50.0
_HEAVY_SHARE = 0.3
"""Of the load. A strike's pulse is too short to change a cycle's RMS current by as much for long."""


@dataclass(frozen=True, eq=False)
class Earthed:
    event: Event
    usual: complex
    """The neutral's voltage before, as a share of the positive sequence."""
    size: float
    seen_s: float
    """When it last struck, or began to die away."""
    judged_s: float = 0.0


def is_only_neutral(capture: Capture) -> bool:
    """Whether the load flows on, so that there is neither a second fault nor a trip to look into."""
    cycle, values = round(capture.waveforms.samples_per_cycle), capture.waveforms.values[:, -3:]
    cycles_before, first = divmod(capture.trigger_index, cycle)
    if not cycles_before or len(values) < capture.trigger_index + cycle:
        return True
    values = values[first : len(values) - (len(values) - first) % cycle]
    between = (values - values[:, [2, 0, 1]]).reshape(-1, cycle, 3)
    between[np.isnan(between)] = 0
    rms = np.sqrt((between * between).sum(axis=1) / cycle)
    usual, after = np.sort(rms[:cycles_before], axis=0)[cycles_before // 2], rms[cycles_before:]
    moved = np.abs(after - usual) > _HEAVY_SHARE * usual + _HEAVY_A * (after > usual)
    return bool(moved.sum(axis=0).max() < 2)


def glance(earthed: Earthed, capture: Capture) -> tuple[Earthed | None, Event, bool]:
    """The fault unless it has ended, its event, and whether it has just struck again."""
    waveforms, event = capture.waveforms, earthed.event
    now_s = _trigger_s(capture)
    if (
        now_s > (event.inception_s or 0.0) + _LONG_S
        and now_s < earthed.seen_s + _REST_S
        and "restriking" in event.flags
    ):
        return earthed, event, False
    waveforms = with_measured_residuals(waveforms) if "line_to_line_voltages" in waveforms.flags else waveforms
    if capture.is_review:
        seen = observe_standing(waveforms)
        if seen is None or now_s < earthed.seen_s + _RESET_S:
            return earthed, event, False
        if abs(neutral_share(seen.phasors.fault) - earthed.usual) > _GONE_SHARE * earthed.size:
            return earthed, event, False
        # A switch that we cannot see may have ended one on another feeder, or one that stood for long.
        by_itself = event.kind == "fault" and earthed.seen_s < (event.inception_s or 0.0) + _LONG_S
        event = ended(event, earthed.seen_s)
        return None, flagged(event, "self_clearing") if by_itself else event, False
    cycle = waveforms.samples_per_cycle
    struck = bool((np.abs(strike_rows(waveforms) - capture.trigger_index - cycle / 4) < cycle / 2).any())
    struck &= now_s > (event.inception_s or 0.0) + (event.duration_s or 0.0) + 1 / waveforms.frequency_hz
    if struck:
        flags = tuple(flag for flag in event.flags if flag != "self_clearing")
        event = flagged(replace(event, duration_s=None, flags=flags), "restriking")
    # While the neutral's voltage dies away it triggers too, but it is no longer at its height.
    volts = np.nan_to_num(waveforms.values[max(capture.trigger_index - round(cycle), 0) : capture.trigger_index, :3])
    neutral_v = volts.mean(axis=1, keepdims=True)
    stood = neutral_v.std() > _STANDING_SHARE * (earthed.size - abs(earthed.usual)) * (volts - neutral_v).std()
    return replace(earthed, event=event, seen_s=now_s if struck or stood else earthed.seen_s), event, struck


def due_for_judging(earthed: Earthed, capture: Capture) -> Earthed | None:
    """Strikes on another feeder may be followed by a fault of ours, so now and then a capture is judged in full."""
    now_s = _trigger_s(capture)
    if earthed.event.kind == "fault":
        return None
    if "restriking" not in earthed.event.flags:
        return None if capture.is_review else earthed
    if capture.is_review:
        # Ours may have begun between two of them. The strikes then stop, but the neutral stays displaced.
        is_due = earthed.judged_s < earthed.seen_s + _RESET_S <= now_s
    else:
        age_s = now_s - (earthed.event.inception_s or 0.0)
        is_due = now_s > earthed.judged_s + min(max(age_s / 2, _JUDGED_EVERY_S[0]), _JUDGED_EVERY_S[1])
    return replace(earthed, judged_s=now_s) if is_due else None


def ended(event: Event, at_s: float) -> Event:
    return replace(event, duration_s=event.duration_s or max(at_s - (event.inception_s or 0.0), _STRIKE_S))


def _trigger_s(capture: Capture) -> float:
    return capture.offset_s + capture.trigger_index / capture.waveforms.rate_hz
