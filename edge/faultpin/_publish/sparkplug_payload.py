"""The part of Sparkplug B's protobuf payload that an edge node with plain metrics needs.

No Python library for it installs beside current paho and protobuf. Field numbers follow sparkplug_b.proto.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

REBIRTH = "Node Control/Rebirth"

_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_LONGEST_VARINT_BYTES = 10


class DataType(IntEnum):
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13


class _PayloadField(IntEnum):
    TIMESTAMP = 1
    METRIC = 2
    SEQ = 3


class _MetricField(IntEnum):
    NAME = 1
    TIMESTAMP = 3
    DATATYPE = 4
    IS_HISTORICAL = 5
    IS_NULL = 7
    LONG = 11
    DOUBLE = 13
    BOOLEAN = 14
    STRING = 15


@dataclass(frozen=True)
class Metric:
    name: str
    datatype: DataType
    value: float | str | None
    """A DATETIME is in milliseconds since 1970."""


def encode_payload(
    metrics: Sequence[Metric], now_ms: int, seq: int | None, *, historical_ms: int | None = None, typed: bool = True
) -> bytes:
    """With `historical_ms`, the metrics are marked as past values from that time. `typed` adds their datatypes."""
    fields = [_number(_PayloadField.TIMESTAMP, now_ms)]
    fields += [_bytes(_PayloadField.METRIC, _metric(metric, now_ms, historical_ms, typed)) for metric in metrics]
    if seq is not None:
        fields.append(_number(_PayloadField.SEQ, seq))
    return b"".join(fields)


def asks_for_rebirth(payload: bytes) -> bool:
    """Whether a command sets Rebirth to true. Anything else, malformed or not, asks for nothing."""
    try:
        metrics = [
            dict(_fields(value))
            for number, value in _fields(payload)
            if number == _PayloadField.METRIC and isinstance(value, bytes)
        ]
    except ValueError:
        return False
    return any(
        metric.get(_MetricField.NAME) == REBIRTH.encode() and metric.get(_MetricField.BOOLEAN) == 1
        for metric in metrics
    )


def _metric(metric: Metric, now_ms: int, historical_ms: int | None, typed: bool) -> bytes:
    fields = [
        _bytes(_MetricField.NAME, metric.name.encode()),
        _number(_MetricField.TIMESTAMP, now_ms if historical_ms is None else historical_ms),
    ]
    if typed:
        fields.append(_number(_MetricField.DATATYPE, metric.datatype))
    if historical_ms is not None:
        fields.append(_number(_MetricField.IS_HISTORICAL, 1))
    return b"".join([*fields, _value(metric)])


def _value(metric: Metric) -> bytes:
    if metric.value is None:
        return _number(_MetricField.IS_NULL, 1)
    if metric.datatype == DataType.STRING:
        return _bytes(_MetricField.STRING, str(metric.value).encode(errors="replace"))
    if metric.datatype == DataType.DOUBLE:
        return _varint(_MetricField.DOUBLE << 3 | _FIXED64) + struct.pack("<d", metric.value)
    field = _MetricField.BOOLEAN if metric.datatype == DataType.BOOLEAN else _MetricField.LONG
    return _number(field, int(metric.value))


def _number(field: int, value: int) -> bytes:
    return _varint(field << 3 | _VARINT) + _varint(value % 2**64)


def _bytes(field: int, value: bytes) -> bytes:
    return _varint(field << 3 | _BYTES) + _varint(len(value)) + value


def _varint(value: int) -> bytes:
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])


def _fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    """Raises ValueError where the data is not a protobuf message."""
    at = 0
    while at < len(data):
        key, at = _read_varint(data, at)
        field, wire_type = key >> 3, key & 7
        if wire_type == _VARINT:
            value, at = _read_varint(data, at)
            yield field, value
            continue
        if wire_type == _BYTES:
            size, at = _read_varint(data, at)
        elif wire_type in (_FIXED64, _FIXED32):
            size = 8 if wire_type == _FIXED64 else 4
        else:
            raise ValueError(f"wire type {wire_type}")
        if at + size > len(data):
            raise ValueError("a field runs past the end")
        yield field, data[at : at + size]
        at += size


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[at : at + _LONGEST_VARINT_BYTES]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    raise ValueError("a number has no end")
