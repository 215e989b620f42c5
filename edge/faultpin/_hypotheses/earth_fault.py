"""An earth fault that displaces the neutral, on this feeder or on another. Nothing else moves three voltages alike."""

from collections.abc import Iterator
from dataclasses import replace

from faultpin._hypotheses.scene import Explanation, Mode, Scene


def weigh(scene: Scene) -> Iterator[Explanation]:
    found = scene.lead.displacement
    if found is None:
        return
    flags = ("neutral_displaced",) + ("restriking",) * found.restrikes
    elsewhere = Explanation(0.0, "external", fault_type=f"{found.phase}G", flags=flags, sequel=Mode.EARTHED)
    if found.forward:
        branch = scene.branch
        reason, case = (branch.case, None) if isinstance(branch.case, str) else (None, branch.case)
        yield replace(elsewhere, kind="fault", reason=reason, type_confidence=branch.type_confidence, case=case)
    elif found.forward is None:
        yield replace(elsewhere, reason="The residual current is unknown or too small to tell which feeder it is on.")
    else:
        yield replace(elsewhere, reason="The earth fault is on another feeder.")
