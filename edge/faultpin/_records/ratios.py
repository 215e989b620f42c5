"""Turns secondary values and odd units into primary volts and amperes, by ratios that the user gives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultpin._records.channel_map import chosen_quantities
from faultpin._records.naming import quantity
from faultpin._records.record import Channel, Record
from faultpin._records.units import NO_RATIO
from faultpin._site.model import Meter

_HIGHEST_SECONDARY = 1000.0
"""Volts or amperes. A 5 A CT at a hundred times its rating peaks at 707 A."""
_PER_UNIT = re.compile(r"p\.? ?u\.?", re.IGNORECASE)
_BASES = {"V": 1e4, "A": 1e2}
"""Any that a feeder might have. One volt would pass for a dead line."""
_OTHER_QUANTITY = re.compile(r"hz.*|deg.*|°.*|rad|[km]?(?:w|var|va|ohms?|ω)|m?s", re.IGNORECASE)


@dataclass(frozen=True)
class Ratios:
    """Primary volts or amperes for each unit in the file."""

    vt: float | None = None
    ct: float | None = None


def in_primary(
    record: Record, meter: Meter | None, channels: Sequence[str | int] | None, given: Ratios | None = None
) -> Record:
    """`given` replaces the file's own ratio. The meter's serves every export, so it spares what is primary already."""
    forced = {"V": given.vt, "A": given.ct} if given else {}
    standing = {"V": meter.vt_ratio, "A": meter.ct_ratio} if meter else {}
    if not any([*forced.values(), *standing.values()]):
        return record
    roles = chosen_quantities(record, channels or (meter and meter.channels) or ())
    has_amperes = any(channel.unit == "A" for channel in record.channels)
    units = [_quantity(channel, roles.get(index), has_amperes) for index, channel in enumerate(record.channels)]
    primary = {
        unit
        for channel, unit in zip(record.channels, units, strict=True)
        if channel.unit in (unit, "") and (np.abs(channel.values) > _HIGHEST_SECONDARY).any()
    }
    if "V" in primary and standing.get("V"):  # this export was saved in primary values
        primary.add("A")

    def scaled(channel: Channel, unit: str | None) -> Channel:
        if unit is None:
            return channel
        if ratio := forced.get(unit):
            return _times(channel, unit, ratio)
        is_primary = channel.ratio != 1 or (unit in primary and channel.unit in (unit, ""))
        return channel if is_primary or not (ratio := standing.get(unit)) else _times(channel, unit, ratio)

    return replace(record, channels=tuple(map(scaled, record.channels, units)))


def unscaled(record: Record) -> Record:
    """With odd units taken as volts and amperes, which serves to find a fault's type."""

    def taken(channel: Channel) -> Channel:
        unit = _quantity(channel, None, has_amperes=True)
        if unit is None or unit == channel.unit:
            return channel
        return _times(channel, unit, _BASES[unit] if _PER_UNIT.fullmatch(channel.unit) else 1.0)

    return replace(record, channels=tuple(map(taken, record.channels)))


def _quantity(channel: Channel, role: str | None, has_amperes: bool) -> str | None:
    by_name = quantity(replace(channel, unit=""))
    if channel.unit == "V" and not has_amperes:  # a scope calls every input volts
        return role or by_name or "V"
    if channel.unit in ("V", "A") or channel.unit.endswith(NO_RATIO):
        return channel.unit[0]
    return None if _OTHER_QUANTITY.fullmatch(channel.unit) else role or by_name


def _times(channel: Channel, unit: str, ratio: float) -> Channel:
    factor = ratio / channel.ratio
    limits = channel.limits and (channel.limits[0] * factor, channel.limits[1] * factor)
    return replace(channel, unit=unit, values=channel.values * factor, limits=limits, ratio=ratio)
