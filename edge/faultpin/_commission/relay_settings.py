"""Quantities as an engineer copies them from a relay's setting sheet. Each parser raises ValueError with the cause."""

import cmath
import math
import re
from dataclasses import dataclass

from faultpin._site.lengths import DISPLAY_UNITS, KM_PER_UNIT, unit_symbol

_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_LENGTH = re.compile(rf"{_NUMBER}([a-z]+)")
_REAL = re.compile(rf"([-+]?){_NUMBER}")
_POLAR = re.compile(rf"{_NUMBER}[@∠<]([-+]?){_NUMBER}(?:°|deg)?")
_RECTANGULAR = re.compile(rf"([-+]?){_NUMBER}([-+])[ji]?{_NUMBER}[ji]?")
_PAIR = re.compile(r"([\d.]+),([\d.]+)")
_PER_LENGTH = re.compile(r"(.*)/([a-z]+)")
_OHMS = re.compile(r"ohms?|ω")
_ROOT_THREE = re.compile(r"[/:](?:√|sqrt|root|r|v)3")
_WINDING = rf"{_NUMBER}(k?)[va]?(√?)(k?)[va]?"
_RATIO = re.compile(rf"{_WINDING}(?:[/:]{_WINDING})?")
_CAPACITANCE = re.compile(rf"{_NUMBER}(pf|nf|[uµμ]f|[uµμ]s|ms)")
_MICRO_PER_PREFIX = {"p": 1e-6, "n": 1e-3, "m": 1e3}


@dataclass(frozen=True)
class Length:
    km: float
    unit: str


@dataclass(frozen=True)
class Ohms:
    value: complex
    per_km: float | None
    """The length that it is for, where it names one."""


@dataclass(frozen=True)
class Capacitance:
    micro: float
    """µF, or µS where `is_susceptance`."""
    is_susceptance: bool
    per_km: float | None


def parse_length(text: str) -> Length:
    match = _LENGTH.fullmatch(_tidy(text))
    if not match or (unit := unit_symbol(match[2])) not in KM_PER_UNIT:
        raise ValueError("needs its unit, as in 42.5km, 850m, 26.4mi or 2800ft")
    if unit in ("m", "ft") and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", match[1]):
        raise ValueError(f"has {match[1]}, where the point could mark decimals or thousands: give whole {unit}")
    return Length(_positive(match[1]) * KM_PER_UNIT[unit], unit)


def parse_real(text: str) -> float:
    if not (match := _REAL.fullmatch(_tidy(text))):
        raise ValueError("must be a plain number, as in 0.61")
    return _signed(match[1], match[2])


def parse_factor(text: str) -> complex:
    """A comma is a decimal comma here, since a factor may well be real."""
    if _REAL.fullmatch(_tidy(text)):
        return complex(parse_real(text))
    return _complex(_tidy(text), "must be a number, as in 0.74, or magnitude and degrees, as in 0.74@-4.4")


def parse_impedance(text: str) -> Ohms:
    figures, per_km = _split_per_length(text)
    z_ohm = _complex(figures, "must be r and x, as in 1.14+j4.30, or magnitude and degrees, as in 4.45@75.1")
    if not is_inductive(z_ohm):
        raise ValueError("must have an angle above 0 and up to 90 degrees")
    return Ohms(z_ohm, per_km)


def is_inductive(z_ohm: complex) -> bool:
    return z_ohm.real >= -1e-9 * abs(z_ohm) and z_ohm.imag > 0


def parse_resistance(text: str) -> Ohms:
    figure, per_km = _split_per_length(text)
    return Ohms(_value(figure), per_km)


def parse_reactance(text: str) -> Ohms:
    figure, per_km = _split_per_length(text)
    return Ohms(1j * _positive(figure), per_km)


def parse_angle_deg(text: str) -> float:
    if not 0 < (degrees := _value(_tidy(text).removesuffix("°").removesuffix("deg"))) <= 90:
        raise ValueError("must be above 0 and up to 90 degrees")
    return degrees


def parse_capacitance(text: str) -> Capacitance:
    figures, per_km = _split_per_length(text)
    if not (match := _CAPACITANCE.fullmatch(figures)):
        raise ValueError("needs its unit, as in 0.21uF/km, 9nF/km, 66uS/km, or 1.3uF for the whole length")
    return Capacitance(_positive(match[1]) * _MICRO_PER_PREFIX.get(match[2][0], 1.0), match[2][1] == "s", per_km)


def parse_ratio(text: str) -> float:
    """As on a nameplate: 1200/5, 138kV/115V or (132kV/√3)/(110V/√3)."""
    match = _RATIO.fullmatch(_ROOT_THREE.sub("√", re.sub(r"[()]", "", _tidy(text))))
    if not match:
        raise ValueError("must be a ratio, as in 240, 1200/5, 132kV/110V or 132kV/√3:110V/√3")
    primary, secondary = (
        _positive(figure or "1") * (1e3 if kilo or late_kilo else 1.0) / (math.sqrt(3) if root else 1.0)
        for figure, kilo, root, late_kilo in (match.groups()[:4], match.groups()[4:])
    )
    # 132kV/110V/√3 is shorthand for a √3 on both sides as often as it means one; 132kV/√3:63.5V is plain.
    if bool(match[3]) != bool(match[7]) and not (match[3] and 50 < secondary < 75):
        raise ValueError("has √3 on one side only: write it on both sides, or on neither")
    if primary < secondary:
        raise ValueError("must be primary over secondary, both in one unit unless the first ends in kV")
    return primary / secondary


def parse_display_unit(text: str) -> str:
    if unit_symbol(text) not in DISPLAY_UNITS:
        raise ValueError("must be km or mi")
    return unit_symbol(text)


def parse_name(text: str) -> str:
    if not (name := text.encode(errors="replace").decode().strip()):
        raise ValueError("must not be empty")
    return name


def parse_station(text: str) -> str:
    if "=" in text:
        raise ValueError("must not hold =, since records are given as STATION=FILE")
    return parse_name(text)


def parse_kv(text: str) -> float:
    kv = _positive(_tidy(text).removesuffix("kv"))
    if kv > 1500:
        raise ValueError("must be in kV, not volts")
    return kv


def parse_amperes(text: str) -> float:
    if (amperes := _value(_tidy(text).removesuffix("a"))) < 0.01:
        raise ValueError("must be at least 0.01 A")
    return amperes


def parse_earthing(text: str) -> str:
    if _tidy(text) not in ("solid", "resistor", "coil", "none"):
        raise ValueError("must be solid, resistor, coil or none")
    return _tidy(text)


def parse_frequency_hz(text: str) -> float:
    frequency_hz = _value(_tidy(text).removesuffix("hz"))
    if frequency_hz not in (50, 60):
        raise ValueError("must be 50 or 60")
    return frequency_hz


def _tidy(text: str) -> str:
    return "".join(text.lower().replace("−", "-").split())


def _split_per_length(text: str) -> tuple[str, float | None]:
    figures = _OHMS.sub("", _tidy(text))
    if not (match := _PER_LENGTH.fullmatch(figures)):
        return figures, None
    if (unit := unit_symbol(match[2])) not in KM_PER_UNIT:
        raise ValueError("may end only in /km, /m, /mi, /kft or /ft")
    return match[1], KM_PER_UNIT[unit]


def _complex(text: str, cause: str) -> complex:
    if match := _POLAR.fullmatch(text):
        return cmath.rect(_value(match[1]), math.radians(_signed(match[2], match[3])))
    if match := _RECTANGULAR.fullmatch(text):
        return complex(_signed(match[1], match[2]), _signed(match[3], match[4]))
    if match := _PAIR.fullmatch(text):
        return complex(_value(match[1]), _value(match[2]))
    raise ValueError(cause)


def _signed(sign: str, text: str) -> float:
    return -_value(text) if sign == "-" else _value(text)


def _value(text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"has {text}, where the comma could mark decimals or thousands: use a point, or nothing")
    if not re.fullmatch(_NUMBER, text) or (value := float(text.replace(",", "."))) > 1e9:
        raise ValueError("must be a number from 0 to 1e9")
    return value


def _positive(text: str) -> float:
    if (value := _value(text)) < 1e-9:
        raise ValueError("must be above 0")
    return value
