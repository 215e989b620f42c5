"""A resistance between phases, or from them to earth, on a line of the zone."""

from collections.abc import Iterator

import numpy as np

from faultpin._elements.relay import Relay
from faultpin._hypotheses.scene import Explanation, Mode, Scene
from faultpin._inference.evidence import log_chance_of

_TO_EARTH = 400.0, 0.7
"""The usual current in amperes, and how fast smaller ones grow rare. Trees and dry soil give a long tail."""
_BETWEEN_PHASES = 1600.0, 1.0
"""Between phases there is only an arc."""


def weigh(scene: Scene) -> Iterator[Explanation]:
    if all(map(_is_relieved, scene.feeding.values())):
        return
    branch = scene.branch
    usual_a, power = _TO_EARTH if branch.fault_type[1] == "G" else _BETWEEN_PHASES
    bolted_a = branch.bolted_a if scene.lead.in_amperes or branch.current_a > scene.lead.change_a else usual_a
    reason, case = (branch.case, None) if isinstance(branch.case, str) else (None, branch.case)
    yield Explanation(
        branch.log_prior_of_type + power * log_chance_of(usual_a, bolted_a, 1) + branch.log_inside,
        "fault",
        reason,
        branch.fault_type,
        branch.type_confidence,
        flags=branch.flags + ("energised_onto_fault",) * (case.energised if case else scene.lead.observation.energised),
        estimates=branch.classified,
        case=case,
        sequel=Mode.FAULTED,
    )


def _is_relieved(relay: Relay) -> bool:
    """Every voltage rose and every current fell, which no new path can do, however well the fit bends to it."""
    rose = np.abs(relay.phasors.fault) > np.abs(relay.phasors.pre)
    return bool(relay.phasors.has_currents and rose[:3].all() and not rose[3:].any())
