"""One section's impedances in primary ohms, from whichever settings its relay has."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from faultpin._commission.relay_settings import Capacitance, Length, Ohms, is_inductive
from faultpin._site.lengths import KM_PER_UNIT

USUAL_CABLE_UF_PER_KM = 0.25
"""XLPE cables of 10 to 400 kV lie within about a factor of two of this. An overhead line has a twenty-fifth."""
_WAYS_TO_Z1 = (("z1",), ("r1", "x1"), ("x1", "line-angle"))
_WAYS_TO_Z0 = (("z0",), ("k0",), ("r0", "x0"), ("z0-z1",), ("re-rl", "xe-xl"))
_OHMS = ("z1", "r1", "x1", "z0", "r0", "x0")


@dataclass(frozen=True)
class LineSection:
    """Impedances are primary, for the whole section."""

    name: str
    from_bus: str
    to_bus: str
    length_km: float
    z1_ohm: complex
    z0_ohm: complex
    b1_us_per_km: float | None = None
    is_cable: bool = False
    is_b1_assumed: bool = False


def missing_settings(given: Collection[str]) -> Iterator[str]:
    """`given` are the names of a section's options."""
    if "length" not in given:
        yield "--length is missing (with its unit: 42.5km or 26.4mi)"
    for ways, words in (
        (_WAYS_TO_Z1, "give --z1; or --r1 with --x1; or --x1 with --line-angle"),
        (_WAYS_TO_Z0, "give one of --z0 and --k0; or --r0 with --x0; or --z0-z1; or --re-rl with --xe-xl"),
    ):
        own = sorted({option for way in ways for option in way if option in given})
        if own not in map(sorted, ways):
            yield words + (f" (you gave {' '.join(f'--{option}' for option in own)})" if own else "")


def section_of(
    names: tuple[str, str, str], values: dict[str, Any], frequency_hz: float, to_primary: float, *, per_length: bool
) -> LineSection:
    """`names` are its own and its buses'. `values` are parsed, by option, and none is missing. Raises ValueError."""
    length: Length = values["length"]
    ohm = {option: to_primary * _whole(values[option], length, per_length) for option in _OHMS if option in values}
    if "line-angle" in values:
        ohm["r1"] = ohm["x1"].imag / math.tan(math.radians(values["line-angle"]))
    z1_ohm = ohm["z1"] if "z1" in ohm else ohm["r1"] + ohm["x1"]
    if "k0" in values:
        z0_ohm = z1_ohm * (1 + 3 * values["k0"])
    elif "z0-z1" in values:
        z0_ohm = z1_ohm * values["z0-z1"]
    elif "re-rl" in values:
        # Two real ratios, and not the parts of a complex k0.
        z0_ohm = complex(z1_ohm.real * (1 + 3 * values["re-rl"]), z1_ohm.imag * (1 + 3 * values["xe-xl"]))
    else:
        z0_ohm = ohm["z0"] if "z0" in ohm else ohm["r0"] + ohm["x0"]
    if not is_inductive(z0_ohm):
        raise ValueError(f"these settings give Z0 = {z0_ohm:.4g} ohms, but R0 and X0 cannot be negative")
    is_cable = "cable" in values
    capacitance = values.get("capacitance", Capacitance(USUAL_CABLE_UF_PER_KM, False, 1.0) if is_cable else None)
    b1_us_per_km = None
    if capacitance:
        radians_per_s = 1.0 if capacitance.is_susceptance else 2 * math.pi * frequency_hz
        b1_us_per_km = radians_per_s * capacitance.micro / (capacitance.per_km or length.km)
    is_assumed = is_cable and "capacitance" not in values
    return LineSection(*names, length.km, z1_ohm, z0_ohm, b1_us_per_km, is_cable, is_assumed)


def _whole(ohms: Ohms, length: Length, per_length: bool) -> complex:
    if ohms.per_km:
        return ohms.value * length.km / ohms.per_km
    if per_length and length.unit not in ("km", "mi"):
        raise ValueError(f"--per-length is unclear with a length in {length.unit}: end each impedance in /km or /kft")
    return ohms.value * length.km / KM_PER_UNIT[length.unit] if per_length else ohms.value
