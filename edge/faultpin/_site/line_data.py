"""Impedances that no line has, and the slips of units that make them."""

import math
from dataclasses import dataclass
from functools import lru_cache

from faultpin._phases import sequence_values
from faultpin._site.lengths import DISPLAY_UNITS, KM_PER_UNIT
from faultpin._site.model import Conductor, Line, Site
from faultpin._site.topology import bus_distances_km, distance_km

# X1 is 0.0754 ln(spacing / radius) ohm/km at 60 Hz, so geometry moves it little. These are for 60 Hz.
_LEAST_OF_A_CABLE = 0.03
"""Three cables in parallel have more."""
_LEAST_OVERHEAD = 0.17
"""The widest bundles have 0.2."""
_LEAST_USUAL_OVERHEAD = 0.25
_WIDE_BUNDLES_KV = 200
_MOST_USUAL = 0.58
_MOST_OVERHEAD = 0.68
"""A wire of 3 mm radius, 20 m from its neighbours."""
_MOST_OF_STEEL = 1.6
"""Steel wire has inductance inside it too, and a resistance that is higher still."""
_LIGHT_KM_PER_S = 299_792.0
_JUMPER_KM = 0.1
_JUMPER_OHM = 0.02
"""Switches, busbars and reactors are often entered as lines that are this short, or have this little impedance."""


@dataclass(frozen=True)
class OddConductor:
    conductor: Conductor
    kind: str
    message: str
    change: str
    is_impossible: bool = True
    """False for what is unusual and may be right."""


@lru_cache(maxsize=16)
def odd_conductors(site: Site) -> tuple[OddConductor, ...]:
    lines: dict[Conductor, list[Line]] = {}
    for line in site.closed_lines:
        if len(line.phases) == 3 and not line.conductor.verified:
            lines.setdefault(line.conductor, []).append(line)
    judged = (_judged(site, conductor) for conductor, own in lines.items() if not _are_jumpers(site, own))
    return tuple(filter(None, judged))


def impossible_conductors(site: Site) -> list[OddConductor]:
    return [odd for odd in odd_conductors(site) if odd.is_impossible]


def line_data_warnings(site: Site) -> list[str]:
    return [f"{odd.message} No distance is given along it. {odd.change}" for odd in impossible_conductors(site)]


def impossible_on_the_way(site: Site, bus: str, line_name: str, offset_km: float) -> OddConductor | None:
    """The first impossible conductor at a place, or on the shortest way to it from a bus."""
    for odd in impossible_conductors(site):
        to_bus_km, whole_km = bus_distances_km(site, bus), distance_km(site, bus, line_name, offset_km)
        for line in (line for line in site.closed_lines if line.conductor is odd.conductor):
            near_km, far_bus = min(
                (to_bus_km.get(near, math.inf), far)
                for near, far in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus))
            )
            through_km = near_km + line.length_km + distance_km(site, far_bus, line_name, offset_km)
            if line.name == line_name or through_km < whole_km + 1e-6:
                return odd
    return None


def _are_jumpers(site: Site, lines: list[Line]) -> bool:
    longest_km = max(line.length_km for line in lines)
    ohm = longest_km * abs(sequence_values(lines[0].conductor.z_ohm_per_km)[0])
    return len(lines) < len(site.closed_lines) and (longest_km < _JUMPER_KM or ohm < _JUMPER_OHM)


def _judged(site: Site, conductor: Conductor) -> OddConductor | None:
    z1, z0 = sequence_values(conductor.z_ohm_per_km)
    unit, at_60_hz = DISPLAY_UNITS[site.display_unit], 60 / site.frequency_hz
    x1 = z1.imag * at_60_hz

    def ohms(per_km: float) -> str:
        return f"{unit.per(per_km):.3g} ohm/{unit.symbol}"

    def odd(kind: str, words: str, change: str, *, is_impossible: bool = True) -> OddConductor:
        message = f"Conductor {conductor.name!r} has X1 = {ohms(z1.imag)}{words}."
        return OddConductor(conductor, kind, message, change, is_impossible)

    # A cable's earth current returns in its sheath, which makes Z0 resistive. Secondary ohms keep a line's angles.
    is_overhead = 2 * z1.imag <= z0.imag <= 6 * z1.imag and z0.imag > 1.4 * z0.real and not _is_cable(site, conductor)
    too_little = (
        "If the ohms are secondary, multiply them by the VT ratio and divide by the CT ratio, to get primary ohms. "
        "If ohms for each km or mile were taken for the whole line's, multiply them by its length."
    )
    in_miles = "Check that the length is not in miles where km belong, and that the ohms are not for each mile."
    if x1 < _LEAST_OF_A_CABLE:
        return odd("impedance_too_low", ", which is less than any line or cable has", too_little)
    if is_overhead and x1 < _LEAST_OVERHEAD:
        words = (
            f", and an overhead line has at least {ohms(_LEAST_OVERHEAD / at_60_hz)}: these look like secondary ohms"
        )
        return odd("impedance_too_low", words, f"{too_little} If it is a cable, state its b1_us_per_km.")
    if abs(z0) < 0.6 * abs(z1):
        words, change = f" and X0 = {ohms(z0.imag)}", "Check that Z1 and Z0 are not swapped."
        if x1 > _MOST_USUAL and z0.imag < 0.6 * z1.imag:
            return odd("z0_z1_swapped", f"{words}, but an overhead line's X0 is about three times its X1", change)
        return odd("z0_z1_swapped", words, f"{change} Only some cables have so low a Z0.", is_impossible=False)
    if x1 > _MOST_OF_STEEL or (x1 > _MOST_OVERHEAD and z1.imag > 2 * z1.real):
        if len(site.lines) == 1 and round(site.lines[0].length_km, 6) in (1, KM_PER_UNIT["mi"]):
            change = "A length of 1 is taken to stand for the whole line, so each distance is a fraction of the line."
            return odd("impedance_too_high", "", change, is_impossible=False)
        change = (
            "If these are the whole line's ohms, divide them by its length. "
            f"If they were primary already, do not apply the CT and VT ratios. {in_miles}"
        )
        return odd("impedance_too_high", f", and a line has at most {ohms(_MOST_OVERHEAD / at_60_hz)}", change)
    if x1 > _MOST_USUAL and not _is_cable(site, conductor):
        return odd("impedance_too_high", ", which is unusually high", in_miles, is_impossible=False)
    if is_overhead and x1 < _LEAST_USUAL_OVERHEAD and (site.nominal_kv or math.inf) < _WIDE_BUNDLES_KV:
        words = ", which is low for an overhead line at this voltage"
        return odd("impedance_too_low", words, "Check that these are primary ohms.", is_impossible=False)
    if x1 > _LEAST_OVERHEAD and z0.imag > 7 * z1.imag:
        change = "Check that the relay's Z0/Z1 was not taken for k0."
        return odd("z0_too_high", f" and X0 = {ohms(z0.imag)}, which is unusually high", change, is_impossible=False)
    return None


def _is_cable(site: Site, conductor: Conductor) -> bool:
    """Whether the stated susceptance makes a wave clearly slower than light, as only solid insulation does."""
    if conductor.b_us_per_km is None:
        return False
    x1_b1 = sequence_values(conductor.z_ohm_per_km)[0].imag * sequence_values(conductor.b_us_per_km)[0].real * 1e-6
    return bool(x1_b1 > 2 * (2 * math.pi * site.frequency_hz / _LIGHT_KM_PER_S) ** 2)
