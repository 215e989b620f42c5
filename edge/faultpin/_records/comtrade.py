"""COMTRADE as a .cfg and a .dat file. A .hdr beside them may hold the relay's own distance."""

from dataclasses import replace
from pathlib import Path

from faultpin._errors import RecordError
from faultpin._records.comtrade_config import Config, parse_config
from faultpin._records.comtrade_data import parse_data
from faultpin._records.record import LIMIT_BYTES, Record
from faultpin._records.relay_distance import relay_distance
from faultpin._records.sel_text import RMS_TO_INSTANTANEOUS
from faultpin._text import read_bytes, read_text

_CONFIG_LIMIT_BYTES = 16 * 2**20


def read_comtrade(path: Path) -> Record:
    """`path` is any file of the record."""
    if not path.exists():
        raise RecordError(path, "cannot be read: No such file or directory")
    config_path = _companion(path, ".cfg", "configuration")
    try:
        config = parse_config(read_text(config_path, _CONFIG_LIMIT_BYTES, RecordError))
    except ValueError as cause:
        raise RecordError(config_path, str(cause)) from cause
    data_path = _companion(path, ".dat", "data")
    try:
        return comtrade_record(path, config, read_bytes(data_path, LIMIT_BYTES, RecordError), _header(path))
    except ValueError as cause:
        raise RecordError(data_path, str(cause)) from cause


def _header(path: Path) -> str:
    """A record is whole without one. Only the usual spellings are tried, since most records have none."""
    header = next(filter(Path.is_file, map(path.with_suffix, (".hdr", ".HDR", ".Hdr"))), None)
    try:
        return read_text(header, _CONFIG_LIMIT_BYTES, RecordError) if header else ""
    except RecordError:
        return ""


def comtrade_record(path: Path, config: Config, data: bytes, header: str = "") -> Record:
    prefiltered = _is_converted_event_report(config)
    if prefiltered:
        scaled = (
            replace(channel, gain=channel.gain * RMS_TO_INSTANTANEOUS, offset=channel.offset * RMS_TO_INSTANTANEOUS)
            if channel.unit in ("V", "A") and "DC" not in channel.name.upper()
            else channel
            for channel in config.analog
        )
        config = replace(config, analog=tuple(scaled))
    times_s, rates_hz, channels, digitals = parse_data(data, config)
    return Record(
        path,
        config.station,
        config.device_id,
        config.start,
        config.frequency_hz,
        rates_hz,
        times_s,
        channels,
        prefiltered,
        digitals,
        relay_distance(header),
    )


def _is_converted_event_report(config: Config) -> bool:
    """A SEL event report saved as COMTRADE keeps its column headings, its filtering and its RMS scale."""
    is_sel = "FID=SEL" in f"{config.station} {config.device_id}".upper()
    return is_sel and any(channel.name.lower().endswith("(kv)") for channel in config.analog)


def _companion(path: Path, suffix: str, role: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    usual = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if usual.exists():
        return usual
    # Windows, where these files are made and copied, ignores letter case.
    others = [other for other in path.parent.iterdir() if other.name.lower() == usual.name.lower()]
    if not others:
        raise RecordError(path, f"its {role} file {usual.name} is missing")
    return min(others, key=lambda other: (other.stem != path.stem, other))
