"""A conductor parts and touches nothing, or a breaker that no meter watches opens. Both are a break in series."""

from collections.abc import Iterator

import numpy as np

from faultpin._event.model import Estimate
from faultpin._hypotheses.scene import Explanation, Scene
from faultpin._inference.case import Case
from faultpin._inference.estimate import POOR_REDUCED_CHI_SQUARE
from faultpin._inference.evidence import log_chance_of, log_likelihood_of
from faultpin._inference.series import break_estimate, fit_breaks
from faultpin._phases import PHASES

_LOG_PRIOR = -0.7
"""Of a loss that fits a break, against a load of that very size and angle being switched off."""
_LOG_PRIOR_FAR_BREAKER = -2.0
_UNMODELLED_SHARE = 0.3
"""Of a phase's current. With no loads to place it by, the loss must be as large as a relay's 46BC asks."""


def weigh(scene: Scene) -> Iterator[Explanation]:
    lead, phases = scene.lead, scene.lead.fault_type.removesuffix("G")
    unsteady = scene.history.aftermath_a or {"energised_onto_fault", "no_prefault", "short_window"} & lead.flags
    if unsteady or not (lead.forward and lead.in_amperes and lead.pickup > 1 / 2):
        return
    strongest = 3 + np.abs(lead.phasors.change[3:]).argmax()
    before_a, during_a = abs(lead.phasors.pre[strongest]), abs(lead.phasors.fault[strongest])
    parted = during_a < before_a and phases != PHASES
    if scene.site is None or scene.is_open_ended or not (scene.site.loads or scene.has_unmetered_source):
        if parted and len(phases) == 1:
            evidence = _LOG_PRIOR_FAR_BREAKER + log_chance_of(_UNMODELLED_SHARE * before_a, before_a - during_a, 16)
            yield _parted(evidence, phases, Estimate("auto", reason="Its place needs the loads in the site file."))
        return
    case = Case(scene.site, {name: relay.observation for name, relay in scene.relays.items()}, "")
    if not (parted or scene.has_unmetered_source) or (breaks := fit_breaks(case, phases)) is None:
        return
    best, at_source = breaks.reduced_chi_square.min(), breaks.reduced_chi_square[breaks.at_source].min(initial=np.inf)
    if at_source < best + 1:
        evidence = _LOG_PRIOR_FAR_BREAKER * (not parted) + log_likelihood_of(
            (at_source - 1) * breaks.degrees_of_freedom
        )
        yield Explanation(
            evidence if at_source < POOR_REDUCED_CHI_SQUARE else -np.inf, "disturbance", "A far breaker opened."
        )
    elif parted and best < POOR_REDUCED_CHI_SQUARE**2:
        yield _parted(_LOG_PRIOR + log_likelihood_of(best - 1), phases, break_estimate(case, breaks))


def _parted(log_evidence: float, phases: str, estimate: Estimate) -> Explanation:
    flags = ("open_conductor",)
    return Explanation(log_evidence, "fault", estimate.reason, open_phases=phases, flags=flags, estimates=(estimate,))
