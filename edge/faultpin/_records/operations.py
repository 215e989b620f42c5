"""Trips and breaker movements, from the names and changes of a record's digital channels."""

import re
from dataclasses import dataclass

from faultpin._records.record import Record

_NEITHER = re.compile(
    r"LED|FAIL|(?<![A-Z])C?BF|BF(?![A-Z])|BL(?:OC)?K|BLQ|SUPERV|CIRCUIT(?! ?BR)|COIL|ALARM|READY|HEALTH|ENABL|TEST"
    r"|RX|TX|TRANSFER|INTERTRIP|SEND|REC(?:EI)?V|NOT|远跳|远方|异常|闭锁|失灵|НЕИСПР|БЛОК"
)
_COMMAND = re.compile(r"CMD|COMMAND|MAN|КОМАНД")
_BREAKER = r"(?:(?<![A-Z])(?:CB|BKR?|BRKR?|DJ|52|Q0)|BREAKER|DISJ|INTERRUPTOR)"
_OPEN = re.compile(
    rf"(?<![\dA-Z])52[ _-]?B(?:[ _]?[ABC]?\d?)$|{_BREAKER}.{{0,20}}(?:OPEN|ABERT|ABIERT|OUVERT)"
    r"|分位|跳闸位置|跳位|^TWJ|РПО"
)
_CLOSED = re.compile(
    rf"(?<![\dA-Z])52[ _-]?(?:A[ _]?[ABC]?|[ABC]CL)\d?$|{_BREAKER}.{{0,20}}(?:CLOSED|FECH|CERRAD|FERM)"
    r"|合位|合闸位置|^HWJ|РПВ"
)
_TRIP = re.compile(
    r"TRIP|^(?:TP[ABC]\d?|3PT)$|DISPARO|D[EÉ]CL[E. ]|AUSL[OÖ]S|(?<![A-Z])AUS(?![A-Z])|PTRC.{0,9}(?:TR|OP)"
    r"|ОТКЛЮЧЕНИЕ|跳闸|跳出口"
)


@dataclass(frozen=True)
class Operation:
    kind: str
    """trip, breaker_open or breaker_close."""
    at_s: float
    """From the record's first sample."""
    channel: str


def operations(record: Record) -> list[Operation]:
    """In order of time."""
    found = []
    for channel in record.digitals:
        rising, falling = _meaning(channel.name) if len(channel.changes_s) else (None, None)
        for kind, state in ((rising, True), (falling, False)):
            found += [Operation(kind, float(at_s), channel.name) for at_s in channel.edges_s(state)] if kind else []
    return sorted(found, key=lambda operation: operation.at_s)


def _meaning(name: str) -> tuple[str | None, str | None]:
    """Of a rise, and of a fall."""
    name = name.upper()
    if _NEITHER.search(name):
        return None, None
    if _OPEN.search(name) and not _COMMAND.search(name):
        return "breaker_open", "breaker_close"
    if _CLOSED.search(name):
        return "breaker_close", "breaker_open"
    return "trip" if _TRIP.search(name) else None, None
