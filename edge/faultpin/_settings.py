"""The box's own settings: where its ADC, broker, store and page are. The network itself is in the site file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from faultpin._errors import InputError
from faultpin._samples.waveforms import RATE_RANGE_HZ
from faultpin._toml import Table, read_toml

SETTINGS_FORMAT = 1
DEFAULT_BAUD = 460800
_MOST_BAUD = 100_000_000
_LONGEST_CLIENT_ID = 200

Scales = tuple[float, float, float]
_PathReader = Callable[[Table, str], Path | None]


@dataclass(frozen=True)
class SerialSettings:
    """The rate and scales, where given, replace those that the frames state."""

    port: str | None = None
    baud: int = DEFAULT_BAUD
    rate_hz: float | None = None
    volts_per_count: Scales | None = None
    amps_per_count: Scales | None = None
    vn_volts_per_count: float | None = None
    in_amps_per_count: float | None = None


@dataclass(frozen=True)
class MqttSettings:
    broker: str | None = None
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    status_interval_s: float = 10.0
    client_id: str | None = None


@dataclass(frozen=True)
class SparkplugSettings:
    group: str
    node: str | None = None
    primary_host: str | None = None
    datatypes_in_data: bool = False


@dataclass(frozen=True)
class WebSettings:
    address: str | None = None
    """None means that there is no page."""
    password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    hosts: tuple[str, ...] = ()
    """Further names by which browsers may ask for the box."""


@dataclass(frozen=True)
class Settings:
    site: Path | None = None
    meter: str | None = None
    peers: tuple[str, ...] = ()
    networks: Path | None = None
    state_dir: Path | None = None
    store_limit_mb: float = 200.0
    serial: SerialSettings = field(default_factory=SerialSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    sparkplug: SparkplugSettings | None = None
    web: WebSettings = field(default_factory=WebSettings)


def load_settings(path: Path) -> Settings:
    """Raises `InputError`, which lists every problem at once. Relative paths count from the file's folder."""

    def path_at(table: Table, key: str) -> Path | None:
        text = table.text(key, None)
        if text and "\0" in text:
            table.problem(key, "must not hold a NUL character")
        return path.parent / text if text else None

    problems: list[str] = []
    top = Table(read_toml(path), "", problems)
    top.check_format(SETTINGS_FORMAT)
    settings = Settings(
        site=path_at(top, "site"),
        meter=top.text("meter", None),
        peers=_names(top, "peers", "meter names"),
        networks=path_at(top, "networks"),
        state_dir=path_at(top, "state_dir"),
        store_limit_mb=top.number("store_limit_mb", Settings.store_limit_mb, least=1),
        serial=_serial(top.table("serial")),
        mqtt=_mqtt(top.table("mqtt"), path_at),
        sparkplug=_sparkplug(top.table("sparkplug")) if top.has("sparkplug") else None,
        web=_web(top.table("web"), path_at) if top.has("web") else WebSettings(),
    )
    top.finish()
    if problems:
        raise InputError(path, problems)
    return settings


def client_id_problem(client_id: str) -> str | None:
    if client_id.isprintable() and 0 < len(client_id) <= _LONGEST_CLIENT_ID:
        return None
    return f"must be 1 to {_LONGEST_CLIENT_ID} printable characters"


def _names(table: Table, key: str, what: str) -> tuple[str, ...]:
    names = table.raw(key, [])
    if isinstance(names, list) and all(type(name) in (str, int) for name in names):
        return tuple(str(name).strip() for name in names)
    table.problem(key, f"must be a list of {what}")
    return ()


def _serial(table: Table) -> SerialSettings:
    serial = SerialSettings(
        port=table.text("port", None),
        baud=int(table.number("baud", DEFAULT_BAUD, least=300)),
        rate_hz=table.number("rate_hz", None, least=RATE_RANGE_HZ[0]),
        volts_per_count=_scales(table, "volts_per_count"),
        amps_per_count=_scales(table, "amps_per_count"),
        vn_volts_per_count=_scale(table, "vn_volts_per_count"),
        in_amps_per_count=_scale(table, "in_amps_per_count"),
    )
    for key, value, most in (("baud", serial.baud, _MOST_BAUD), ("rate_hz", serial.rate_hz, RATE_RANGE_HZ[1])):
        if value is not None and value > most:
            table.problem(key, f"must be at most {most:.0f}")
    table.finish()
    return serial


def _scale(table: Table, key: str) -> float | None:
    scale: float | None = table.number(key, None)
    if scale == 0:
        table.problem(key, "must not be zero")
    return scale


def _scales(table: Table, key: str) -> Scales | None:
    if not table.has(key):
        return None
    scales = table.numbers(key, 3) if isinstance(table.raw(key), list) else (table.number(key),) * 3
    if 0 in scales:
        table.problem(key, "must not be zero")
    return scales


def _credentials(table: Table, path_at: _PathReader) -> tuple[Path | None, Path | None, Path | None]:
    """The files of the password, the certificate and its key."""
    if table.has("password"):
        table.problem("password", "does not belong in this file: put it in a file of its own, named by password_file")
    password_file, cert_file, key_file = (path_at(table, key) for key in ("password_file", "cert_file", "key_file"))
    if key_file and not cert_file:
        table.problem("key_file", "needs cert_file")
    return password_file, cert_file, key_file


def _web(table: Table, path_at: _PathReader) -> WebSettings:
    web = WebSettings(table.text("address", None), *_credentials(table, path_at), _names(table, "hosts", "host names"))
    table.finish()
    return web


def _mqtt(table: Table, path_at: _PathReader) -> MqttSettings:
    password_file, cert_file, key_file = _credentials(table, path_at)
    ca_file = path_at(table, "ca_file")
    mqtt = MqttSettings(
        broker=table.text("broker", None),
        username=table.text("username", None),
        password_file=password_file,
        tls=table.flag("tls", bool(ca_file or cert_file)),
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
        status_interval_s=table.number("status_interval_s", MqttSettings.status_interval_s, least=1),
        client_id=table.text("client_id", None),
    )
    if mqtt.client_id and (problem := client_id_problem(mqtt.client_id)):
        table.problem("client_id", problem)
    if (ca_file or cert_file) and not mqtt.tls:
        table.problem("tls", "is false, but certificates are given")
    if mqtt.password_file and not mqtt.username:
        table.problem("password_file", "needs username")
    table.finish()
    return mqtt


def _sparkplug(table: Table) -> SparkplugSettings:
    names = {"group": table.text("group")} | {key: table.text(key, None) for key in ("node", "primary_host")}
    sparkplug = SparkplugSettings(**names, datatypes_in_data=table.flag("datatypes_in_data", False))
    for key, name in names.items():
        if name and (set(name) & set("+#/") or not name.isprintable()):
            table.problem(key, "must be printable, and must not hold +, # or /")
    table.finish()
    return sparkplug
