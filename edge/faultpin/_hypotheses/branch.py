"""The new path that draws the change of current: its phases, its size, and how well it fits in the zone or beyond.

A fault, a load and a fault on the next line are all such a path, so their hypotheses share this one measurement.
The fit makes it where meters and stated sources close the zone, and the distance element where they do not.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._elements import directional, phase_selection
from faultpin._elements.relay import Relay
from faultpin._event.model import Estimate
from faultpin._inference.bad_data import attempted_fit
from faultpin._inference.case import Case
from faultpin._inference.estimate import POOR_REDUCED_CHI_SQUARE, current_ratio, differential_share
from faultpin._inference.evidence import WORST_CHI_SQUARE, log_chance_of, log_likelihood_of
from faultpin._inference.posterior import overshoot
from faultpin._inference.search import Fit
from faultpin._locate.estimates import placeable
from faultpin._neural.networks import NeuralNets
from faultpin._phases import TO_SEQUENCES, Array
from faultpin._site.model import Site
from faultpin._site.zone import protected_zone, zone_impedance_ohm

_USUAL_RESIDUAL = 0.12
"""Per unit: what charging current, a wrong Z0 and a parallel line leave in a long line's loop."""
_THROUGH_SHARE = 0.25
"""CTs and the line's charging lose less than this of a current that passes through."""
_STAYING_SHARE = 0.6
_STEADY_SHARE = 0.1
_LOG_PRIOR_THREE_PHASE = -1.5
"""Few faults are on all three phases, and nearly all loads are."""


@dataclass(frozen=True, eq=False)
class Branch:
    fault_type: str
    type_confidence: float
    classified: tuple[Estimate, ...]
    """The trained classifier's own answer, if it has one."""
    flags: tuple[str, ...]
    current_a: float
    bolted_a: float
    """What its resistance would draw at full voltage: a fault's size, whatever lies before it."""
    log_inside: float = 0.0
    log_beyond: float = -math.inf
    aftermath_share: float = 1.0
    """Of what an earlier event still drives, how much could pass for this."""
    case: Case | str = "Without a site file there is a type but no place."

    @property
    def log_prior_of_type(self) -> float:
        return _LOG_PRIOR_THREE_PHASE * (self.fault_type == "ABC")


def branch_of(site: Site | None, relays: dict[str, Relay], feeding: dict[str, Relay], nets: NeuralNets) -> Branch:
    (name, lead), branch = next(iter(feeding.items())), _typed(feeding, nets)
    if lead.phasors.was_displaced and not lead.displacement:
        return replace(branch, case="It is a second earth fault, whose current returns through the first.")
    if site is None:
        return _by_distance(branch, lead, None)
    case = placeable(_case(site, relays, feeding, branch.fault_type))
    if isinstance(case, str):
        return replace(_by_distance(branch, lead, None), case=case)
    branch, (fit, set_aside) = replace(branch, fault_type=case.fault_type, case=case), attempted_fit(case)
    terminals = {end.name: relays[end.name] for end in protected_zone(site, tuple(relays)).terminals}
    ends = [end for meter, end in terminals.items() if meter not in set_aside]
    staying = differential_share(fit) if fit else None
    if _passes_through(ends, lead, staying) or _stood_through(list(terminals.values())):
        return replace(branch, log_inside=-math.inf, log_beyond=0.0)
    stays = (staying or 0.0) > _STAYING_SHARE and _have_sound_cts(ends)
    if stays and (all(end.forward for end in ends) or _are_steady(ends)):
        # An earlier event's current passes through the line, and this one stays in it.
        branch = replace(branch, aftermath_share=_THROUGH_SHARE)
    is_plain = protected_zone(site, tuple(case.observations)).open_ends and not site.series_capacitors
    if fit and not case.energised and not (is_plain and lead.phasors.has_currents):
        branch = _by_fit(branch, fit)
    else:
        branch = _by_distance(branch, lead, zone_impedance_ohm(site, name))
    # A fault that the line's own protection trips for is ours, since a relay is set from better data than a site file.
    # So is one that a breaker closes onto.
    if lead.poles.open_after.any() or case.energised:
        return replace(branch, log_inside=max(branch.log_inside, branch.log_beyond), log_beyond=-math.inf)
    return branch


def _passes_through(ends: list[Relay], lead: Relay, staying: float | None) -> bool:
    """Directional comparison holds where the ends' phasors are too unsteady for the differential. It gives way where
    sound CTs show most of the current staying, since a series capacitor can drive one end's out of a faulted line."""
    if staying is not None and staying < _THROUGH_SHARE:
        return True
    leaves = any(not end.forward and end.pickup > 1 and end.change_va > _THROUGH_SHARE * lead.change_va for end in ends)
    return leaves and not (_have_sound_cts(ends) and _are_steady(ends) and _STAYING_SHARE < (staying or 0.0) < 1)


def _have_sound_cts(ends: list[Relay]) -> bool:
    return all({"ct_saturation", "clipped", "short_window"}.isdisjoint(end.observation.flags) for end in ends)


def _are_steady(ends: list[Relay]) -> bool:
    """While a series capacitor rings, each end's window catches another current, and their sum is no differential."""
    return bool(sum(end.phasors.scatter[3:].max() for end in ends) < _STEADY_SHARE * max(end.change_a for end in ends))


def _stood_through(ends: list[Relay]) -> bool:
    """With no state before, each end has only guessed its change. But the negative sequence needs no such state, and
    each end's own voltage stands in for a common clock."""
    if len(ends) < 2 or any("no_prefault" not in end.observation.flags for end in ends):
        return False
    volts, amperes = (TO_SEQUENCES @ np.array([end.phasors.fault[k : k + 3] for end in ends]).T for k in (0, 3))
    negative_a = amperes[2] * np.exp(-1j * np.angle(volts[1]))
    return bool(abs(negative_a.sum()) < _STAYING_SHARE * np.abs(negative_a).max())


def _typed(feeding: dict[str, Relay], nets: NeuralNets) -> Branch:
    """From every meter that sees it alike, with the classifier to decide close cases."""
    first, lead = next(iter(feeding.items()))
    if lead.displacement or phase_selection.lone_phase(lead.observation):
        return Branch(lead.fault_type, 1.0, (), (), lead.change_a, lead.change_a)
    by_phasors = phase_selection.type_by_phasors(r.observation for r in feeding.values() if r.sees_as(lead))
    heard = next(filter(nets.locates, feeding), first)
    seen = feeding[heard].observation
    by_classifier = None if seen.energised or phase_selection.misses_earth_current(seen) else nets.classify(seen, heard)
    fault_type, confidence = phase_selection.likeliest(phase_selection.combined(by_phasors, by_classifier))
    branch = Branch(fault_type, confidence, (), (), lead.change_a, lead.change_a)
    if by_classifier is None:
        return branch
    said, sureness = phase_selection.likeliest(by_classifier)
    classified = Estimate("neural", fault_type=said, type_confidence=sureness, reason="Type only.")
    disagrees = said != phase_selection.likeliest(by_phasors)[0]
    return replace(branch, classified=(classified,), flags=("type_disagrees",) * disagrees)


def _case(site: Site, relays: dict[str, Relay], feeding: dict[str, Relay], fault_type: str) -> Case:
    name, lead = next(iter(feeding.items()))
    seen = {meter: relay.observation.without_flag("energised_onto_fault") for meter, relay in relays.items()}
    # Voltage without current is an open breaker or a line without load. Only the second is fed from its far end.
    idle = lead.phasors.live_before.all() and lead.poles.open_before.all()
    fed_ends = {site.meter_named[meter].bus for meter, relay in feeding.items() if relay.phasors.has_currents}
    if not lead.observation.energised or lead.displacement or (idle and len(fed_ends) > 1):
        return Case(site, seen, fault_type)
    # With no load flow the meters' clocks cannot be aligned, so one meter must do. The load comes on with the fault
    # and can hide its type, so the next likeliest are tried if the model does not fit.
    energised = Case(site, {name: lead.observation}, fault_type, next(iter(relays)))
    odds = phase_selection.type_by_phasors([lead.observation])
    rivals = [replace(energised, observations={name: seen[name]})] * bool(idle)
    rivals += [replace(energised, fault_type=other) for other in sorted(odds, key=odds.__getitem__)[-2:-4:-1]]
    fits = ((case, attempted_fit(case)[0]) for case in (energised, *rivals))
    return next(
        (case for case, fit in fits if fit and fit.scan.reduced_chi_square < POOR_REDUCED_CHI_SQUARE), energised
    )


def _by_fit(branch: Branch, fit: Fit) -> Branch:
    scan, model = fit.scan, fit.model
    if fit.beyond_source:
        return replace(branch, log_inside=-math.inf, log_beyond=0.0)
    chi_square = max(scan.reduced_chi_square - 1, 0)
    if len(model.held_bus) == 1:
        # What moving the place past the end would mend counts only by how far past that is.
        sigmas, past_km = overshoot(fit)
        past = min(sigmas, abs(past_km) / (directional.LINE_DATA_SHARE * model.zone.reach_km))
        rest = max(scan.reduced_chi_square / (1 + sigmas**2 / max(scan.degrees_of_freedom, 1)) - 1, 0)
        chi_square, beyond = rest + past**2, log_likelihood_of(rest) + log_chance_of(1, past, 2)
        branch = replace(branch, log_beyond=beyond)
    branch = replace(branch, log_inside=log_likelihood_of(chi_square))
    # A fit that explains nothing has measured nothing, and nor has one that ran away to almost no current.
    ran_away = not fit.settled and np.abs(scan.path_a).max() * current_ratio(fit) < branch.current_a / 4
    if chi_square > WORST_CHI_SQUARE / 2 or ran_away:
        return branch
    volts = model.network.bus_nominal_v[model.network.layout.ends[fit.segments.span[scan.best], 0]]
    sizes_a = np.abs(scan.path_a).max(), volts / max(scan.fits.resistance_ohm[scan.best], 1e-3)
    return replace(branch, current_a=sizes_a[0] * current_ratio(fit), bolted_a=sizes_a[1] * current_ratio(fit))


def _by_distance(branch: Branch, lead: Relay, line_ohm: Array | None) -> Branch:
    if not lead.phasors.has_currents or lead.observation.failed_channels.any():
        return branch
    if line_ohm is None or not lead.in_amperes:
        miss = directional.quadrant_miss(lead.phasors, branch.fault_type)
        return replace(branch, log_inside=log_likelihood_of(miss**2))
    resistance_ohm, inside_miss, beyond_miss = directional.distance(lead.phasors, branch.fault_type, line_ohm)
    # A loop that is no plain line has a series capacitor in it: on our line, or as often beyond the far meter.
    residuals = directional.loop_residuals(lead.observation, branch.fault_type, line_ohm)
    plain, compensated = (residual / _USUAL_RESIDUAL for residual in residuals)
    by_capacitor = log_chance_of(2, plain)
    return replace(
        branch,
        bolted_a=lead.phasors.healthy_v / (resistance_ohm + 1e-3),
        log_inside=max(
            log_likelihood_of(inside_miss**2) + log_likelihood_of(plain**2),
            log_likelihood_of(compensated**2 + 1) + by_capacitor,
        ),
        log_beyond=max(log_likelihood_of(beyond_miss**2), by_capacitor),
    )
