"""A fault that is not ours: behind the meters, past the end of the lines, or over already and still ringing."""

import math
from collections.abc import Iterator

import numpy as np

from faultpin._elements.relay import Relay
from faultpin._elements.supervision import NOTICEABLE_SAG
from faultpin._hypotheses.scene import Explanation, Mode, Scene
from faultpin._inference.evidence import log_chance_of
from faultpin._phases import TO_SEQUENCES

_LOG_PRIOR = -1.5
"""Of one that looks forward. Such faults are no rarer than ours, but a lost alarm costs more than a false one."""
_LOG_EVIDENCE_BEHIND = -0.1
"""Just short of a signature: a breaker or a fuse that explains the same change is believed first."""
_HEAVY_A = 400.0
"""More than switching draws, so a fault even where a stiff bus hardly sags."""
_WEAKEST_SOURCE_A = 150.0
"""The short-circuit current of the smallest plant that has a line of its own."""


def weigh(scene: Scene) -> Iterator[Explanation]:
    yield from _seen_forward(scene) if scene.feeding else _seen_behind(scene.lead)


def _seen_behind(lead: Relay) -> Iterator[Explanation]:
    before_v, during_v = np.abs([lead.phasors.pre[:3], lead.phasors.fault[:3]])
    heavy = lead.pickup > 1 and lead.change_a > lead.load_a + _HEAVY_A
    if not lead.phasors.live_before.all() or not (heavy or lead.sag > NOTICEABLE_SAG / (1 + (lead.pickup > 1))):
        return
    if heavy or (before_v - during_v).max() > lead.sag / 4 * before_v.max():
        yield _external(_LOG_EVIDENCE_BEHIND, "The cause lies behind the meter.", lead.fault_type)
    else:
        yield Explanation(_LOG_EVIDENCE_BEHIND, "disturbance", "The voltage rose, or came back after a sag.")


def _seen_forward(scene: Scene) -> Iterator[Explanation]:
    lead, branch = scene.lead, scene.branch
    size = (
        log_chance_of(_HEAVY_A, lead.change_a, 1)
        + log_chance_of(NOTICEABLE_SAG, lead.sag + NOTICEABLE_SAG * lead.change_a / _HEAVY_A / 2)
        + branch.log_prior_of_type
    )
    prior = _LOG_PRIOR * math.isfinite(branch.log_inside)
    yield _external(prior + size + branch.log_beyond, "The fault lies past the end of the lines.", branch.fault_type)
    if (lead.poles.open_before | lead.poles.open_after).any():
        return
    # A fault beside the line, which sags both its ends alike, draws almost nothing through it.
    sag = abs(TO_SEQUENCES[1] @ lead.phasors.change[:3]) / lead.phasors.healthy_v
    if lead.in_amperes and sag > NOTICEABLE_SAG / 2:
        evidence = _LOG_PRIOR + log_chance_of(lead.change_a / lead.sag, _WEAKEST_SOURCE_A)
        yield _external(evidence, "The voltage sagged by more than this current could make it.", lead.fault_type)
    if aftermath_a := scene.history.aftermath_a * branch.aftermath_share:
        yield Explanation(_LOG_PRIOR + log_chance_of(lead.change_a, aftermath_a), "", sequel=Mode.BLOCKED)


def _external(log_evidence: float, reason: str, fault_type: str) -> Explanation:
    return Explanation(log_evidence, "external", reason, fault_type, sequel=Mode.EXTERNAL)
