"""From a record's channels to the evenly spaced VA VB VC IA IB IC that the analysis takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultpin._errors import RecordError
from faultpin._phases import Array
from faultpin._records.channel_map import ChannelMap, map_channels
from faultpin._records.comtrade_write import as_field
from faultpin._records.even_grid import EvenGrid, highest_rate_hz
from faultpin._records.ratios import in_primary
from faultpin._records.record import LIMIT_SAMPLES, Channel, Record
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Meter, Site

_NOMINAL_HZ = (50.0, 60.0)
_FEWEST_PER_CYCLE = 3.5
_CLIPPED_CYCLES = 0.04


def meter_of(record: Record, site: Site) -> Meter | None:
    """The meter that the record shows, else the site's first."""
    return meter_shown_by(record, site) or next(iter(site.meters), None)


def meter_shown_by(record: Record, site: Site) -> Meter | None:
    """The only meter that states the record's station or device id, else the one that either of these names."""
    stating = [meter for meter in site.meters if meter.states(record.station, record.device_id)]
    if len(stating) == 1:
        return stating[0]
    return meter_called(site, record.device_id) or meter_called(site, record.station)


def meter_called(site: Site, name: str) -> Meter | None:
    """By its exact name, else in any letter case, else as COMTRADE holds it: cut short, and without commas."""
    wanted = name.strip().casefold()
    similar = (
        meter
        for written in (str, as_field)
        for meter in site.meters
        if written(meter.name).strip().casefold() == wanted
    )
    return site.meter_named.get(name) or next(similar, None)


def to_waveforms(
    record: Record,
    meter: Meter | None = None,
    channels: Sequence[str | int] | None = None,
    frequency_hz: float | None = None,
) -> Waveforms:
    """One meter's channels at the record's highest rate, with NaN where it holds no wave. Raises `RecordError`."""
    record = in_primary(record, meter, channels)
    return mapped_waveforms(record, map_channels(record, meter, channels), frequency_hz)


def mapped_waveforms(record: Record, channel_map: ChannelMap, frequency_hz: float | None) -> Waveforms:
    """Raises `RecordError` if the voltages are at another frequency."""
    expected_hz = frequency_hz or (60.0 if record.frequency_hz == 60 else 50.0)
    waveforms = on_even_grid(record, channel_map, expected_hz)
    evident_hz = _evident_frequency(waveforms.values[:, :3], waveforms.rate_hz)
    return replace(waveforms, frequency_hz=_nominal_frequency(record, frequency_hz, evident_hz))


def on_even_grid(record: Record, channel_map: ChannelMap, frequency_hz: float) -> Waveforms:
    """Takes the frequency on trust."""
    rate_hz, grid = _grid(record, frequency_hz)
    values = np.zeros((grid.count, len(channel_map.columns)))
    flags = [*channel_map.flags, *channel_map.doubts, *(["prefiltered"] if record.prefiltered else [])]
    for column, weights in enumerate(channel_map.columns):
        for index, weight in weights.items():
            channel = record.channels[index]
            values[:, column] += weight * grid.resample(channel.values, channel.skew_s)
            if "clipped" not in flags and _is_clipped(channel, rate_hz / frequency_hz):
                flags.append("clipped")
    residuals = None
    if any(channel_map.residuals):
        residuals = np.full((grid.count, len(channel_map.residuals)), np.nan)
        for column, weights in enumerate(channel_map.residuals):
            if channels := [(weight, record.channels[index]) for index, weight in weights.items()]:
                residuals[:, column] = sum(weight * grid.resample(c.values, c.skew_s) for weight, c in channels)
    return Waveforms(values, rate_hz, frequency_hz, record.start, tuple(flags), residuals)


def _grid(record: Record, frequency_hz: float) -> tuple[float, EvenGrid]:
    too_few = RecordError(record.path, f"holds too few samples in a row to make a wave: {len(record.times_s)} in all")
    if len(record.times_s) < 2:
        raise too_few
    rate_hz = highest_rate_hz(record.times_s, record.rates_hz)
    if rate_hz < _FEWEST_PER_CYCLE * frequency_hz:
        hint = "" if record.frequency_hz else " If its times are not in seconds, put their unit in the heading."
        raise RecordError(record.path, f"holds no waveforms: {rate_hz:.4g} samples a second is under 4 a cycle.{hint}")
    grid = EvenGrid(record.times_s, rate_hz, frequency_hz)
    if not grid.count:
        raise too_few
    if grid.count > LIMIT_SAMPLES:
        raise RecordError(record.path, f"spans more than the limit of {LIMIT_SAMPLES:,} samples at {rate_hz:.6g} Hz")
    return rate_hz, grid


def _is_clipped(channel: Channel, samples_per_cycle: float) -> bool:
    """Many recorders scale each channel so that its peak just touches the range. Only a flat top counts."""
    if channel.limits is None:
        return False
    low, high = channel.limits
    margin = 1e-9 * (high - low)
    run = max(3, round(_CLIPPED_CYCLES * samples_per_cycle))
    at_ends = [np.abs(channel.values - end) <= margin for end in (low, high)]
    if not ((channel.values > low + margin) & (channel.values < high - margin)).any():
        return False  # an unused input, scaled to its own last bit
    counts = (np.concatenate([[0], np.cumsum(at_end)]) for at_end in at_ends)
    return any((count[run:] - count[:-run] == run).any() for count in counts)


def _evident_frequency(voltages: Array, rate_hz: float) -> float | None:
    """50 or 60, if one of them holds most of the power in the first 0.1 s, over which the two are orthogonal."""
    wave = np.nan_to_num(voltages[: round(0.1 * rate_hz)])
    wave = wave - wave.mean(axis=0)
    times_s = np.arange(len(wave)) / rate_hz
    power = [np.sum(np.abs(np.exp(-2j * np.pi * hz * times_s) @ wave) ** 2) * 2 / len(wave) for hz in _NOMINAL_HZ]
    is_clear = times_s[-1] > 0.055 and max(power) > 0.7 * np.sum(wave**2) and min(power) < 0.5 * max(power)
    return _NOMINAL_HZ[int(np.argmax(power))] if is_clear else None


def _nominal_frequency(record: Record, wanted_hz: float | None, evident_hz: float | None) -> float:
    if wanted_hz and evident_hz and wanted_hz != evident_hz:
        raise RecordError(record.path, f"its voltages are at {evident_hz:g} Hz, and the site is at {wanted_hz:g} Hz")
    # Some recorders state the frequency that they measured.
    stated_hz = next((hz for hz in _NOMINAL_HZ if abs((record.frequency_hz or 0) - hz) < 3), None)
    nominal_hz = wanted_hz or evident_hz or stated_hz
    if nominal_hz is None:
        raise RecordError(record.path, "is not evidently at 50 or 60 Hz: give a site file, which states the frequency")
    return float(nominal_hz)
