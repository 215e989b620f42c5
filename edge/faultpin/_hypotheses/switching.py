"""A breaker opens, an open pole closes, a transformer is energised, or something rings for a moment."""

from collections.abc import Iterator

import numpy as np

from faultpin._elements.supervision import LEAST_PICKUP_A, inrush_restraint, is_rebalanced
from faultpin._hypotheses.scene import Explanation, Mode, Scene, closing_words
from faultpin._inference.evidence import log_chance_of

_LONGEST_DEAD_TIME_S = 1.6
"""One pole that stays open for longer, with no fault to clear, is a conductor that has parted."""
_DEEPEST_INRUSH_SAG = 0.3
"""Of a large transformer on a weak grid. A saturated CT's second harmonic comes with a deeper sag."""
_USUAL_TRANSIENT_A = 250.0
"""Of a capacitor or a cable that is switched on."""


def weigh(scene: Scene) -> Iterator[Explanation]:
    lead, relays = scene.lead, scene.relays.values()
    highest_a = max(np.abs(relay.phasors.fault[3:]).max(initial=0) for relay in relays)
    opened = max(relay.poles.open_during.sum() for relay in relays)
    if opened == 3 or (opened and scene.history.lasted_s < _LONGEST_DEAD_TIME_S):
        # To the other end a pole that opens looks like a light fault, but no current then rises far above the load.
        evidence = log_chance_of(highest_a, 2.5 * max(relay.load_a for relay in relays), 8)
        yield _switched(evidence, "A breaker opened.", Mode.HEALTHY if opened == 3 else Mode.BLOCKED)
    if lead.pickup < 1 or not lead.phasors.has_currents:
        return
    if lead.poles.open_before.sum() in (1, 2) or (is_rebalanced(lead.phasors) and not lead.poles.open_during.any()):
        evidence = log_chance_of(np.abs(lead.phasors.fault[3:]).max(), 1.5 * lead.load_a + LEAST_PICKUP_A, 16)
        yield _switched(evidence, closing_words(lead.phasors), Mode.HEALTHY)
    if "short_window" in lead.flags:
        # What is switched on stays on. Only an arc draws from one phase to earth and leaves nothing behind.
        arced = lead.is_brief and lead.fault_type[1] == "G"
        evidence = (
            log_chance_of(lead.pickup, 2)
            if arced
            else log_chance_of(lead.change_a, max(lead.load_a, _USUAL_TRANSIENT_A))
        )
        evidence += log_chance_of(lead.sag * (not lead.observation.energised), _DEEPEST_INRUSH_SAG / 2)
        yield _switched(evidence, "It was over too soon for a fault of its size.", Mode.BLOCKED)
    elif inrush_restraint(lead.observation):
        evidence = log_chance_of(lead.sag, _DEEPEST_INRUSH_SAG, 16)
        yield _switched(evidence, "The current has the second harmonic of a transformer's inrush.", Mode.BLOCKED)


def _switched(log_evidence: float, reason: str, sequel: Mode) -> Explanation:
    return Explanation(log_evidence, "disturbance", reason, sequel=sequel)
