"""The commented site file of one line without sources."""

from dataclasses import dataclass

from faultpin._site.load import SITE_FORMAT
from faultpin._site.model import Earthing


@dataclass(frozen=True)
class SingleLine:
    """Impedances are primary, for the whole line."""

    name: str
    frequency_hz: float
    nominal_kv: float | None
    length_km: float
    z1_ohm: complex
    z0_ohm: complex
    earthing: Earthing | None = None


def site_text(line: SingleLine, origin: str) -> str:
    """`origin` says what the file was made from, and is kept as a comment."""
    nominal = f"nominal_kv = {line.nominal_kv:g}" if line.nominal_kv else "# nominal_kv = 132"
    return f"""\
# A faultpin site file. docs/site-files.md explains every key; `faultpin check` tests your changes.
# Made from: {"".join(filter(str.isprintable, origin))}
format = {SITE_FORMAT}
name = {_quoted(line.name)}
frequency_hz = {line.frequency_hz:g}
# Line to line. With it, `faultpin check` can test the VT ratio.
{nominal}

# The neutral: "solid", "resistor", "coil" or "none". Optional, in amperes: coil_a or resistor_a, and capacitive_a,
# the earth-fault current of the whole network's capacitance.
{_earthing(line.earthing)}

# Where the conductor changes, split the line in two at a bus of your own naming.
[[lines]]
name = "line"
from = "near"
to = "far"
length_km = {line.length_km:.7g}
conductor = "main"

# [r, x] in primary ohms.
[conductors.main]
z1_ohm_per_km = {_per_km(line.z1_ohm, line.length_km)}
z0_ohm_per_km = {_per_km(line.z0_ohm, line.length_km)}
# State the shunt susceptance of a cable or a long line. Left out, it is estimated.
# b1_us_per_km = 3.3
# b0_us_per_km = 1.9

# Distances count from here. Current is positive from the bus into the line.
[[meters]]
name = "near"
bus = "near"
line = "line"
# For records that hold several sets: names or numbers from `faultpin inspect`, in the order VA VB VC IA IB IC.
# channels = ["VAY", "VBY", "VCY", "IAW+IAX", "IBW+IBX", "ICW+ICX"]

# A box or a recorder at the other end gives two-ended location.
# [[meters]]
# name = "far"
# bus = "far"
# line = "line"

# Reports name the landmark nearest to a fault.
# [[landmarks]]
# name = "Tower 1"
# line = "line"
# offset_km = 0
"""


def _earthing(earthing: Earthing | None) -> str:
    if earthing is None:
        return '# earthing = { method = "coil", coil_a = 105, capacitive_a = 100 }'
    currents = "".join(f", {key} = {value:g}" for key, value in vars(earthing).items() if key != "method" and value)
    return f'earthing = {{ method = "{earthing.method}"{currents} }}'


def _per_km(z_ohm: complex, length_km: float) -> str:
    return f"[{round(z_ohm.real / length_km, 12):.6g}, {z_ohm.imag / length_km:.6g}]"


def _quoted(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'
