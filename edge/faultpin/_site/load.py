"""Reads a site file into a `Site`."""

import cmath
import math
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._errors import SiteError
from faultpin._phases import balanced_matrix
from faultpin._site.consistency import network_problems
from faultpin._site.earthing import EARTHING_METHODS, UNSTATED_OHM, earthing_problems, with_earthing
from faultpin._site.lengths import DISPLAY_UNITS, unit_symbol
from faultpin._site.model import (
    BOARD_FILTER,
    AntiAlias,
    Conductor,
    Coupling,
    Earthing,
    Landmark,
    Line,
    Link,
    Load,
    Meter,
    SeriesCapacitor,
    Site,
    Source,
    Transformer,
)
from faultpin._site.uncertainty import Accuracy, Uncertainty
from faultpin._site.windings import parse_vector_group
from faultpin._toml import Table, read_toml

SITE_FORMAT = 1
_PHASE_SETS = ("ABC", "A", "B", "C", "AB", "BC", "CA", "AC", "BA", "CB")
_LOAD_MODELS = ("impedance", "current", "power", "zip", "exponential")
_HIGHEST_FILTER_ORDER = 10
_MOST_CORRECTION_DEG = 10


def load_site(path: str | Path) -> Site:
    """Reads and checks a site file. Raises `SiteError`, which lists every problem at once."""
    return parse_site(read_toml(Path(path), SiteError), str(path))


def parse_site(values: dict[str, Any], source: str) -> Site:
    problems: list[str] = []
    top = Table(values, "", problems)
    top.check_format(SITE_FORMAT)
    frequency_hz = top.number("frequency_hz")
    if not top.is_bad("frequency_hz") and frequency_hz not in (50, 60):
        top.problem("frequency_hz", "must be 50 or 60")
    conductors = {name: _conductor(name, table) for name, table in top.named_tables("conductors")}
    earthing = _earthing(top.table("earthing")) if top.has("earthing") else None
    coordinates, bus_positions_deg = _coordinates(top)
    site = Site(
        name=top.text("name"),
        frequency_hz=frequency_hz,
        nominal_kv=top.number("nominal_kv", None, above=0),
        lines=tuple(_line(row, conductors) for row in top.rows("lines")),
        meters=tuple(map(_meter, top.rows("meters"))),
        sources=tuple(_source(row, earthing) for row in top.rows("sources")),
        transformers=tuple(map(_transformer, top.rows("transformers"))),
        switches=tuple(map(_link, top.rows("switches"))),
        regulators=tuple(map(_regulator, top.rows("regulators"))),
        loads=tuple(map(_load, top.rows("loads"))),
        series_capacitors=tuple(map(_series_capacitor, top.rows("series_capacitors"))),
        couplings=tuple(map(_coupling, top.rows("couplings"))),
        landmarks=tuple(map(_landmark, top.rows("landmarks"))),
        coordinates=coordinates,
        stated_uncertainty=_uncertainty(top.table("uncertainty")),
        earthing=earthing,
        calibrated_on=_calibrated_on(top.table("calibration")),
        unreliable=top.text("unreliable", None),
        display_unit=_display_unit(top),
        bus_positions_deg=bus_positions_deg,
    )
    top.finish()
    problems += network_problems(site)
    if problems := problems or list(earthing_problems(site)):
        raise SiteError(source, problems)
    return with_earthing(site)


def _impedance(table: Table, key: str, default: complex | None = None) -> complex:
    if default is not None and not table.has(key):
        return default
    r, x = table.numbers(key, 2)
    if r < 0 or x < 0 or r + x < 1e-9:
        table.problem(key, f"must be [r, x] with neither negative and not both zero, not [{r:g}, {x:g}]")
        return 1 + 1j
    return complex(r, x)


def _conductor(name: str, table: Table) -> Conductor:
    if table.has("r_ohm_per_km") | table.has("x_ohm_per_km"):
        r, x = np.array(table.matrix("r_ohm_per_km")), np.array(table.matrix("x_ohm_per_km"))
        if r.shape != x.shape:
            if not (table.is_bad("r_ohm_per_km") or table.is_bad("x_ohm_per_km")):
                table.problem("x_ohm_per_km", "must have the size of r_ohm_per_km")
            r = x = np.eye(3)
        z = r + 1j * x
        if min(np.linalg.eigvalsh(r).min(), np.linalg.eigvalsh(x).min()) < -1e-9:
            table.problem("r_ohm_per_km and x_ohm_per_km", "must have self terms that outweigh the mutual ones")
    else:
        z = balanced_matrix(_impedance(table, "z1_ohm_per_km"), _impedance(table, "z0_ohm_per_km"))
    b = None
    if table.has("b_us_per_km"):
        b = np.array(table.matrix("b_us_per_km"))
        if b.shape != z.shape:
            if not any(map(table.is_bad, ("r_ohm_per_km", "x_ohm_per_km", "b_us_per_km"))):
                table.problem("b_us_per_km", "must have the size of the impedance matrices")
            b = None
    elif table.has("b1_us_per_km") | table.has("b0_us_per_km"):
        b1 = table.number("b1_us_per_km", least=0)
        # Overhead lines have about 0.6 of their positive-sequence susceptance in the zero sequence.
        b = balanced_matrix(b1, table.number("b0_us_per_km", 0.6 * b1, least=0))[: len(z), : len(z)]
    return Conductor(name, z, b, table.flag("verified", False))


def _line(row: Table, conductors: dict[str, Conductor]) -> Line:
    name = row.text("conductor")
    phases = row.choice("phases", _PHASE_SETS, "ABC")
    conductor = conductors.get(name) or Conductor(name, np.eye(3) * (1 + 1j), None)
    if name and name not in conductors:
        row.problem("conductor", f"{name!r} is not in [conductors]")
    length_km = row.number("length_km", above=0)
    line = Line(
        row.text("name"),
        row.text("from"),
        row.text("to"),
        math.nan if row.is_bad("length_km") else length_km,  # NaN passes every later comparison
        conductor,
        row.flag("closed", True),
        phases,
    )
    if len(conductor.z_ohm_per_km) not in (3, len(phases)):
        row.problem("phases", f"{phases} do not match the {len(conductor.z_ohm_per_km)} rows of conductor {name!r}")
    elif np.linalg.matrix_rank(line.in_abc(conductor.z_ohm_per_km)) < len(phases):
        row.problem("conductor", f"{name!r} has no impedance on some of the phases {phases}")
    return line


def _earthing(table: Table) -> Earthing:
    method = table.choice("method", EARTHING_METHODS)
    currents_a = {key: table.number(key, None, least=0.01) for key in ("coil_a", "capacitive_a", "resistor_a")}
    for other in ("coil", "resistor"):
        if table.has(f"{other}_a") and method != other and not table.is_bad("method"):
            table.problem(f"{other}_a", f"is only for method = {other!r}")
    table.finish()
    return Earthing(method, **currents_a)


def _source(row: Table, earthing: Earthing | None) -> Source:
    return Source(
        row.text("name"),
        row.text("bus"),
        _impedance(row, "z1_ohm"),
        _impedance(row, "z0_ohm", UNSTATED_OHM if earthing else None),
        row.number("emf_pu", 1.0, least=0),
        row.number("angle_deg", 0.0),
        row.flag("closed", True),
    )


def _transformer(row: Table) -> Transformer:
    kv, group = row.numbers("kv", 2), row.text("vector_group")
    if min(kv) <= 0:
        row.problem("kv", "must be two voltages above 0")
        kv = (1.0, 1.0)
    if (connections := parse_vector_group(group)) is None and group:
        row.problem("vector_group", f"must be a star or delta group such as Dyn11, YNd1 or YNyn0, not {group!r}")
    keys = ("from_neutral_ohm", "to_neutral_ohm")
    for key, connection in zip(keys, connections or (), strict=False):
        if row.has(key) and connection != "yn":
            row.problem(key, f"needs an earthed star on that side, which {group} does not have")
    return Transformer(
        row.text("name"),
        row.text("from"),
        row.text("to"),
        kv,
        row.number("mva", above=0),
        _impedance(row, "z_percent"),
        group,
        row.number("tap", 1.0, above=0),
        (_impedance(row, keys[0], 0j), _impedance(row, keys[1], 0j)),
    )


def _regulator(row: Table) -> Link:
    ratios = row.numbers("ratios", 3)
    if not all(0.5 <= ratio <= 2 for ratio in ratios):
        row.problem("ratios", "must each lie between 0.5 and 2")
    return _link(row, ratios, row.choice("common", ("A", "B", "C")) if row.has("common") else None)


def _link(row: Table, ratios: tuple[float, float, float] = Link.ratios, common: str | None = None) -> Link:
    return Link(
        row.text("name"),
        row.text("from"),
        row.text("to"),
        row.choice("phases", _PHASE_SETS, "ABC"),
        ratios,
        _impedance(row, "z_ohm", Link.z_ohm),
        row.flag("closed", True),
        common,
    )


def _load(row: Table) -> Load:
    model = row.choice("model", _LOAD_MODELS, "impedance")
    load = Load(
        row.text("bus"),
        row.number("kw"),
        row.number("kvar"),
        row.choice("connection", ("wye", "delta"), "wye"),
        model,
        row.flag("fixed", False),
        row.choice("phases", _PHASE_SETS, "ABC"),
        row.number("kv", None, above=0),
        row.numbers("zip", 3) if model == "zip" else Load.zip_shares,
        row.numbers("exponents", 2) if model == "exponential" else Load.exponents,
        row.number("min_pu", Load.min_pu, above=0),
        row.number("low_pu", Load.low_pu, least=0),
        row.number("max_pu", None, above=0),
        row.flag("rated_at_limits", False),
    )
    if row.has("low_pu") and load.low_pu >= load.min_pu:
        row.problem("low_pu", "must be below min_pu")
    if load.max_pu and load.max_pu < load.min_pu:
        row.problem("max_pu", "must not be below min_pu")
    if load.connection == "delta" and len(load.phases) == 1:
        row.problem("phases", "must name two or three phases for a delta load")
    if model == "zip" and not row.is_bad("zip") and abs(sum(load.zip_shares) - 1) > 1e-3:
        row.problem("zip", "must add up to 1")
    return load


def _series_capacitor(row: Table) -> SeriesCapacitor:
    return SeriesCapacitor(
        row.text("line"),
        row.number("offset_km", least=0),
        row.number("x_ohm", above=0),
        row.number("protective_a", None, above=0),
    )


def _coupling(row: Table) -> Coupling:
    names = row.raw("lines")
    if not (isinstance(names, list) and len(names) == 2):
        if names is not None:
            row.problem("lines", "must name two lines")
        names = ["", ""]
    return Coupling((str(names[0]), str(names[1])), _impedance(row, "z0m_ohm_per_km"))


def _meter(row: Table) -> Meter:
    line, channels = row.text("line", None), row.raw("channels", None)
    counts = (6, 7, 8) if line else (3, 4, 6, 7, 8)
    if channels is not None and not (
        isinstance(channels, list)
        and len(channels) in counts
        and all((isinstance(c, str) and c.strip()) or (type(c) is int and c != 0) for c in channels)
    ):
        order = "in the order VA VB VC IA IB IC, which VN and IN may follow"
        row.problem("channels", f"must be {counts[0]} names or 1-based numbers, {order}")
        channels = None
    accuracy = None
    if row.has("magnitude_percent") | row.has("angle_deg"):
        accuracy = Accuracy(row.number("magnitude_percent", above=0), row.number("angle_deg", above=0))
    rotation = row.choice("rotation", ("ABC", "ACB"), "ABC")
    pickup_a = row.number("pickup_a", None, above=0)
    anti_alias = _anti_alias(row.table("anti_alias")) if row.has("anti_alias") else None
    name, bus = row.text("name"), row.text("bus")
    corrections = _corrections(row, 6 if line else 3)
    channels, recorder = channels and tuple(channels), (_names(row, "station"), _names(row, "device_id"))
    meter = Meter(name, bus, line, channels, accuracy, rotation, pickup_a, anti_alias, corrections, *recorder)
    vt_ratio, ct_ratio = (row.number(key, None, above=0) for key in ("vt_ratio", "ct_ratio"))
    return replace(meter, vt_ratio=vt_ratio, ct_ratio=ct_ratio)


def _names(row: Table, key: str) -> tuple[str, ...]:
    """One, or a list."""
    value = row.raw(key, [])
    names = value if isinstance(value, list) else [value]
    if not all(type(name) in (str, int) and str(name).strip() for name in names):
        row.problem(key, "must be text, or a list of texts")
    return tuple(map(str, names))


def _corrections(row: Table, count: int) -> tuple[complex, ...] | None:
    if not (row.has("ratio_correction") | row.has("angle_correction_deg")):
        return None
    ratios = row.numbers("ratio_correction", count, (1.0,) * count)
    angles_deg = row.numbers("angle_correction_deg", count, (0.0,) * count)
    if not all(0.5 <= ratio <= 2 for ratio in ratios):
        row.problem("ratio_correction", "must be factors between 0.5 and 2, such as 1.012")
    if max(map(abs, angles_deg)) > _MOST_CORRECTION_DEG:
        row.problem("angle_correction_deg", f"must each lie within {_MOST_CORRECTION_DEG} degrees of 0")
    return tuple(map(cmath.rect, ratios, map(math.radians, angles_deg)))


def _calibrated_on(table: Table) -> tuple[str, ...]:
    marks = table.text("readings", "").split()
    table.finish()
    return tuple(marks)


def _anti_alias(table: Table) -> AntiAlias:
    family = table.choice("family", ("butterworth", "bessel", BOARD_FILTER.family))
    if family == BOARD_FILTER.family:
        table.finish()
        return BOARD_FILTER
    order = table.number("order")
    if order not in range(1, _HIGHEST_FILTER_ORDER + 1):
        table.problem("order", f"must be a whole number from 1 to {_HIGHEST_FILTER_ORDER}, not {order:g}")
    anti_alias = AntiAlias(family, int(order), table.number("cutoff_hz", above=60))
    table.finish()
    return anti_alias


def _display_unit(top: Table) -> str:
    symbol = unit_symbol(top.text("display_unit", "km"))
    if symbol and symbol not in DISPLAY_UNITS:
        top.problem("display_unit", f"must be km or mi, not {symbol[:40]!r}")
    return symbol


def _landmark(row: Table) -> Landmark:
    position_deg = _position_deg(row)
    return Landmark(row.text("name"), row.text("line"), row.number("offset_km", least=0), position_deg)


def _position_deg(row: Table) -> tuple[float, float] | None:
    if not row.has("latitude") | row.has("longitude"):
        return None
    position_deg = row.number("latitude"), row.number("longitude")
    for key, degrees, most in zip(("latitude", "longitude"), position_deg, (90, 180), strict=True):
        if abs(degrees) > most:
            row.problem(key, f"must be in degrees from -{most} to {most}, not {degrees:g}")
    return position_deg


def _coordinates(top: Table) -> tuple[dict[str, tuple[float, float]], dict[str, tuple[float, float]]]:
    """By bus: x and y; and latitude and longitude."""
    places: dict[str, tuple[float, float]] = {}
    positions_deg: dict[str, tuple[float, float]] = {}
    for row in top.rows("coordinates"):
        bus = row.text("bus")
        if bus and (bus in places or bus in positions_deg):
            row.problem("bus", f"{bus!r} is given twice")
        if position_deg := _position_deg(row):
            positions_deg[bus] = position_deg
        if row.has("x") | row.has("y") or not position_deg:
            places[bus] = (row.number("x"), row.number("y"))
    return places, positions_deg


def _uncertainty(table: Table) -> dict[str, float]:
    stated = {key.name: table.number(key.name, least=0) for key in fields(Uncertainty) if table.has(key.name)}
    table.finish()
    return stated
