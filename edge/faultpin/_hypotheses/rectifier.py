"""A rectifier is switched on. Its current is in step with the voltage, as a fault's is, but has another shape."""

from collections.abc import Iterator

from faultpin._elements.arc import HEAVY_A, shapes_in
from faultpin._hypotheses.scene import Explanation, Scene
from faultpin._inference.evidence import log_chance_of

_SURE_LOG_ODDS = 5.0
"""The network knows only simulated rectifiers, and a lost alarm costs more than a false one."""


def weigh(scene: Scene) -> Iterator[Explanation]:
    lead = scene.lead
    if not scene.feeding or not lead.in_amperes or lead.displacement or lead.change_a > HEAVY_A or lead.is_brief:
        return
    for shape in shapes_in(lead.observation)[:1]:
        if scene.nets.log_odds(shape, "rectifier") > _SURE_LOG_ODDS:
            yield Explanation(log_chance_of(lead.change_a, HEAVY_A), "disturbance", "A rectifier was switched on.")
