"""Quantities as an engineer copies them from a relay's setting sheet. Each parser raises ValueError with the cause."""

import cmath
import math
import re

_KM_PER_MILE = 1.609344
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_LENGTH = re.compile(rf"{_NUMBER}(km|mi|miles?)")
_POLAR = re.compile(rf"{_NUMBER}[@∠<](-?){_NUMBER}(?:°|deg)?")
_RECTANGULAR = re.compile(rf"{_NUMBER}\+j?{_NUMBER}j?|([\d.]+),([\d.]+)")
_RATIO = re.compile(rf"{_NUMBER}(k?)[va]?(?:[/:]{_NUMBER}[va]?)?")


def parse_length_km(text: str) -> float:
    match = _LENGTH.fullmatch(_tidy(text))
    if not match:
        raise ValueError("needs its unit, as in 42.5km or 26.4mi")
    return _positive(match[1]) * km_per_unit(text)


def km_per_unit(length: str) -> float:
    return 1.0 if _tidy(length).endswith("km") else _KM_PER_MILE


def parse_complex(text: str) -> complex:
    if match := _POLAR.fullmatch(_tidy(text)):
        return cmath.rect(_value(match[1]), math.radians(_value(match[3])) * (-1 if match[2] else 1))
    if match := _RECTANGULAR.fullmatch(_tidy(text)):
        return complex(*(_value(part) for part in match.groups() if part))
    raise ValueError("must be r and x, as in 1.14+j4.30, or magnitude and degrees, as in 4.45@75.1")


def parse_impedance(text: str) -> complex:
    z_ohm = parse_complex(text)
    if z_ohm.real < 0 or z_ohm.imag <= 0:
        raise ValueError("must have an angle above 0 and up to 90 degrees")
    return z_ohm


def parse_ratio(text: str) -> float:
    match = _RATIO.fullmatch(_tidy(text))
    if not match:
        raise ValueError("must be a ratio, as in 240, 1200/5 or 132kV/110V")
    ratio = _positive(match[1]) * (1e3 if match[2] else 1.0) / _positive(match[3] or "1")
    if ratio < 1:
        raise ValueError("must be primary over secondary, both in one unit unless the first ends in kV")
    return ratio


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
