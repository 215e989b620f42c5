"""A conductor arcs on the ground. It draws no more than a load does, so only the shape of its current tells."""

import math
from collections.abc import Iterator

import numpy as np

from faultpin._elements.arc import HEAVY_A, shapes_in
from faultpin._elements.relay import LOW_VOLTAGE_V
from faultpin._elements.supervision import NOTICEABLE_SAG
from faultpin._features.shape import Shape
from faultpin._hypotheses.scene import Explanation, Mode, Scene
from faultpin._phases import PHASES

_LOG_PRIOR = -5.0
"""The network was trained on about as many arcs as loads. A feeder sees a great many loads for each arc."""
_SURE_LOG_ODDS = 3.0
"""To call a fault that alarms anyway an arc."""
_LEAST_A = 2.0
"""At the meter, which sees a quarter or less of an arc at the far end of a loaded feeder."""
_WIDEST_ANGLE_RAD = math.radians(50)
"""An arc is a resistance. The line before it, and the load that its drop of voltage sheds, turn its current."""
_HIGHEST_V = 25e3
"""To earth. The network knows arcs only on feeders: above this, theirs is too small a share of the voltage."""
_REASON = "An arc on the ground draws too little current, and too unsteadily, to give a distance."


def weigh(scene: Scene) -> Iterator[Explanation]:
    if scene.history.aftermath_a:
        return
    for name, relay in scene.relays.items():
        if not relay.in_amperes or relay.displacement or relay.change_a > HEAVY_A:
            continue
        for shape in filter(_could_be_on_soil, shapes_in(relay.observation)):
            evidence = min(_LOG_PRIOR + scene.nets.log_odds(shape, "arc"), 0.0)
            yield Explanation(
                evidence if evidence > _LOG_PRIOR / 4 else -math.inf,
                "fault",
                _REASON,
                f"{PHASES[shape.phase]}G",
                1.0,
                flags=("arcing",),
                sequel=Mode.FAULTED,
                phasors={name: shape.phasors},
            )


def shows_arc(scene: Scene) -> bool:
    """Whether the fault burns through an arc. Behind a coil, ringing has as many harmonics."""
    lead = scene.lead
    if not lead.in_amperes or lead.displacement or lead.phasors.healthy_v > _HIGHEST_V:
        return False
    return any(scene.nets.log_odds(shape, "arc") > _SURE_LOG_ODDS for shape in shapes_in(lead.observation)[:1])


def _could_be_on_soil(shape: Shape) -> bool:
    """A small current from one phase to earth, in step with a voltage that hardly notices it."""
    phasors = shape.phasors
    amperes, sizes_a = phasors.change[3 + shape.phase], np.sort(np.abs(phasors.change[3:]))
    return bool(
        _LEAST_A < sizes_a[2] < HEAVY_A
        and sizes_a[1] < 2 / 3 * sizes_a[2]
        and abs(np.angle(amperes / phasors.fault[shape.phase])) < _WIDEST_ANGLE_RAD
        and LOW_VOLTAGE_V < phasors.healthy_v < _HIGHEST_V
        and np.abs(phasors.change[:3]).max() < 2 * NOTICEABLE_SAG * phasors.healthy_v
    )
