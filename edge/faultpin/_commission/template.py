"""The commented site file of one line without sources."""

from collections.abc import Sequence
from dataclasses import dataclass

from faultpin._commission.sections import USUAL_CABLE_UF_PER_KM, LineSection
from faultpin._site.load import SITE_FORMAT
from faultpin._site.model import Earthing, Landmark


@dataclass(frozen=True)
class SingleLine:
    name: str
    frequency_hz: float
    nominal_kv: float | None
    sections: Sequence[LineSection]
    """In order from the near end."""
    earthing: Earthing | None = None
    has_second_end: bool = False
    display_unit: str = "km"
    towers: Sequence[Landmark] = ()


def site_text(line: SingleLine, origin: str) -> str:
    """`origin` says what the file was made from, and is kept as a comment."""
    nominal = f"nominal_kv = {line.nominal_kv:g}" if line.nominal_kv else "# nominal_kv = 132"
    first, last = line.sections[0], line.sections[-1]
    conductors = [section.name for section in line.sections] if len(line.sections) > 1 else ["main"]
    far_meter = _meter(last.to_bus, last.name)
    towers = "\n".join(map(_landmark, line.towers)) or _commented(_landmark(Landmark("Tower 1", first.name, 0)))
    return f"""\
# A faultpin site file. docs/site-files.md explains every key; `faultpin check` tests your changes.
# Made from: {"".join(filter(str.isprintable, origin))}
format = {SITE_FORMAT}
name = {_quoted(line.name)}
frequency_hz = {line.frequency_hz:g}
# Line to line. With it, `faultpin check` can test the VT ratio.
{nominal}
# Distances in text and reports: "km" or "mi". This file and the JSON are always in km.
display_unit = "{line.display_unit}"

# The neutral: "solid", "resistor", "coil" or "none". Optional, in amperes: coil_a or resistor_a, and capacitive_a,
# the earth-fault current of the whole network's capacitance.
{_earthing(line.earthing)}

# Where the conductor changes, split the line in two at a bus of your own naming.
{"".join(map(_line, line.sections, conductors))}\
# [r, x] in primary ohms.
{"".join(map(_conductor, line.sections, conductors))}\
# Distances count from here. Current is positive from the bus into the line.
{_meter(first.from_bus, first.name)}\
# For records that hold several sets: names or numbers from `faultpin inspect`, in the order VA VB VC IA IB IC.
# channels = ["VAY", "VBY", "VCY", "IAW+IAX", "IBW+IBX", "ICW+ICX"]

# A box or a recorder at the other end gives two-ended location.
{far_meter if line.has_second_end else _commented(far_meter)}
# Reports name the landmark nearest to a fault.
{towers}"""


def _line(section: LineSection, conductor: str) -> str:
    return f"""\
[[lines]]
name = {_quoted(section.name)}
from = {_quoted(section.from_bus)}
to = {_quoted(section.to_bus)}
length_km = {section.length_km:.7g}
conductor = {_quoted(conductor)}

"""


def _conductor(section: LineSection, name: str) -> str:
    shunt = (
        "# State the shunt susceptance of a cable or a long line. Left out, it is estimated.\n"
        "# b1_us_per_km = 3.3\n# b0_us_per_km = 1.9\n"
    )
    if section.b1_us_per_km:
        shunt = f"# Assumed, from {USUAL_CABLE_UF_PER_KM} uF/km. Put in the cable's own.\n" * section.is_b1_assumed
        shunt += f"b1_us_per_km = {section.b1_us_per_km:.5g}\n"
        # Each core of a cable has its own earthed screen.
        shunt += f"b0_us_per_km = {section.b1_us_per_km:.5g}\n" * section.is_cable
    return f"""\
[conductors.{name if name.isascii() and name.isalnum() else _quoted(name)}]
z1_ohm_per_km = {_per_km(section.z1_ohm, section.length_km)}
z0_ohm_per_km = {_per_km(section.z0_ohm, section.length_km)}
{shunt}
"""


def _meter(bus: str, line: str) -> str:
    return f"[[meters]]\nname = {_quoted(bus)}\nbus = {_quoted(bus)}\nline = {_quoted(line)}\n"


def _landmark(mark: Landmark) -> str:
    text = (
        f"[[landmarks]]\nname = {_quoted(mark.name)}\nline = {_quoted(mark.line)}\noffset_km = {mark.offset_km:.7g}\n"
    )
    if mark.position_deg:
        text += f"latitude = {mark.position_deg[0]:.6f}\nlongitude = {mark.position_deg[1]:.6f}\n"
    return text


def _commented(text: str) -> str:
    return "".join(f"# {line}\n" for line in text.splitlines())


def _earthing(earthing: Earthing | None) -> str:
    if earthing is None:
        return '# earthing = { method = "coil", coil_a = 105, capacitive_a = 100 }'
    currents = "".join(f", {key} = {value:g}" for key, value in vars(earthing).items() if key != "method" and value)
    return f'earthing = {{ method = "{earthing.method}"{currents} }}'


def _per_km(z_ohm: complex, length_km: float) -> str:
    return f"[{abs(round(z_ohm.real / length_km, 12)):.6g}, {z_ohm.imag / length_km:.6g}]"


def _quoted(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'
