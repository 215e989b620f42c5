"""A VT's fuse blows, or is replaced."""

from collections.abc import Iterator

from faultpin._elements.supervision import loss_of_potential
from faultpin._hypotheses.scene import Explanation, Scene


def weigh(scene: Scene) -> Iterator[Explanation]:
    if not scene.feeding and loss_of_potential(scene.lead.phasors):
        reason = "A voltage changed and the load did not: a VT has lost its supply, or has it back."
        yield Explanation(0.0, "disturbance", reason, flags=("loss_of_potential",))
