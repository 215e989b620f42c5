"""Load, a motor or a capacitor is switched, or the flow through the line changes, as in a power swing.

Any angle will do, so only its size counts against it. This is also what is left when nothing else explains a change.
"""

import math
from collections.abc import Iterator

import numpy as np

from faultpin._elements.relay import LOW_VOLTAGE_V, Relay
from faultpin._elements.supervision import swing_share
from faultpin._hypotheses.scene import Explanation, Mode, Scene, closing_words
from faultpin._inference.evidence import log_chance_of
from faultpin._phases import TO_SEQUENCES, Array

_HIGH_VOLTAGE_V = 35e3
_USUAL_A = {"low": (250, 250, 250), "medium": (15, 15, 6), "high": (50, 100, 5), "closing": (1000, 150, 150)}
"""Of one step: balanced, between phases, and to earth. At high voltage only railways are on two phases."""
_THROUGH_RANGE_A = (100, 1000)
"""A line that leads on to other networks can take over their load, up to its thermal rating."""
_UNBALANCE_SHARE = 0.15
"""A large load is never quite balanced."""
_USUAL_SAG = 0.08
"""The largest motors that a network is planned for cause about this much."""
_LOG_CHANCE_OF_A_TRIP = -5.0
"""That a load is tripped, or stops by itself, within a few cycles of its start."""


def weigh(scene: Scene) -> Iterator[Explanation]:
    lead, reason = scene.lead, "The change is not that of a fault: a load, a motor or a capacitor was switched."
    # A swing goes on growing, so only its first step is a change of flow to be explained.
    stepped = swing_share(lead.observation) if lead.fault_type == "ABC" else 1.0
    evidence = log_chance_of(lead.sag * stepped, _USUAL_SAG, 8) + _log_chance_of_current(scene, stepped)
    evidence += _LOG_CHANCE_OF_A_TRIP * (
        (lead.poles.open_after.any() or lead.is_brief) and "no_prefault" not in lead.flags
    )
    kind, grows = "disturbance", "evolving" in lead.observation.flags
    if lead.pickup < 1:
        grows, reason = lead.fault_type[1] == "G", "The change is too small for a fault."
        if lead.pickup < 1 / 4 or not lead.phasors.has_currents or lead.observation.energised:
            kind, reason = "", "Nothing changed by enough to count."
    elif lead.observation.energised:
        reason = closing_words(lead.phasors)
    elif stepped < 1 / 2:
        reason = "The current grew smoothly, as in a power swing."
    yield Explanation(evidence, kind, reason, sequel=Mode.GROWING if grows else Mode.HEALTHY)


def _log_chance_of_current(scene: Scene, stepped: float) -> float:
    lead = scene.lead
    if not lead.in_amperes:
        return log_chance_of(lead.secondary_rise * stepped, 3)
    gain = scene.branch.current_a / (lead.change_a + 1e-9) if scene.feeding else 1.0
    zero, positive, negative = gain * np.abs(TO_SEQUENCES @ lead.phasors.change[3:])
    negative, zero = (part - _UNBALANCE_SHARE * positive for part in (negative, zero))
    sizes_a = np.array([positive * stepped, math.sqrt(3) * negative, 3 * zero])
    return log_chance_of((sizes_a / _usual_a(scene, lead)).max(), 1)


def _usual_a(scene: Scene, lead: Relay) -> Array:
    level = ("low", "medium", "high")[np.searchsorted([LOW_VOLTAGE_V, _HIGH_VOLTAGE_V], lead.phasors.healthy_v)]
    usual_a, earlier_a = np.array(_USUAL_A[level], float), scene.history.earlier_load_a
    if lead.poles.open_before.all():
        usual_a[:] = _USUAL_A["closing"]
        usual_a[0] = usual_a[0] if earlier_a is None else 2 * earlier_a + _THROUGH_RANGE_A[0]
    elif scene.is_open_ended or (scene.has_unmetered_source and level == "high"):
        usual_a[0] = max(usual_a[0], np.clip(1.5 * lead.load_a, *_THROUGH_RANGE_A))
    # The largest load that the site file puts on fewer than three phases can be switched as well.
    one_kva = max(
        (abs(k.kw + 1j * k.kvar) for k in (scene.site.loads if scene.site else ()) if len(k.phases) < 3), default=0
    )
    usual_a = np.maximum(usual_a, 1e3 * one_kva / lead.phasors.healthy_v / 2)
    # Without a step, an unbalance may always have been there, unless a transmission line is tripped for it.
    standing = "no_prefault" in lead.observation.flags and not (level == "high" and lead.poles.open_after.any())
    return usual_a + lead.load_a * standing
