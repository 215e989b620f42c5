"""Seeded sets of records on disk, with the truth about each."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._phases import FAULT_TYPES
from faultpin._records.comtrade_write import comtrade_files
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Site
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.batches import in_batches
from faultpin_hil._simulator.checks import are_phases
from faultpin_hil._simulator.conditions import Inverter
from faultpin_hil._simulator.fault_kinds import on_another_feeder, random_fault_of_kind
from faultpin_hil._simulator.incidents import ExternalFault, Fault, Incident, OpenConductor, Trip
from faultpin_hil._simulator.instruments import with_ct_tails, with_vt_tails
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.simulate import DEFAULT_START
from faultpin_hil._simulator.variation import FURTHER_KINDS, QUIET_KINDS, Rng, random_disturbance, random_fault

_COLUMNS = ("record", "event", "fault_type", "line", "offset_km", "distance_km", "resistance_ohm", "inception_s")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class CaseSet:
    """What is None about the fault is drawn for each case."""

    site: Site
    tier: str
    seed: int
    duration_s: float
    rate_hz: float
    type: str | None = None
    kind: str | None = None
    """One of FAULT_KINDS. None is a plain resistance."""
    elsewhere: bool | None = None
    line: str | None = None
    offset_km: float | None = None
    resistance_ohm: float | None = None
    inception_s: float | None = None
    trip_after_s: float | None = None
    ct_tail_percent: float | None = None
    vt_tail_hz: float | None = None
    open_phases: str | None = None
    disturbance: str | None = None
    """The one kind of a quiet set."""
    inverters: tuple[Inverter, ...] = ()
    core_balance_a: float | None = None


def write_case_set(
    cases: CaseSet, count: int, folder: Path, advance: Callable[[int], None]
) -> Iterator[dict[str, Any]]:
    """Yields each case's truth. Records are numbered, with the meter's name added where the site has several."""
    if (folder / "truth.csv").exists() or any(folder.glob("[0-9][0-9][0-9]*.cfg")):
        raise FaultpinError(f"{folder} already holds records: give another folder, or empty it")
    if cases.core_balance_a is not None and not 0 < cases.core_balance_a < math.inf:
        raise FaultpinError("--core-balance-a must be above 0")
    truths = []
    for truth in in_batches(partial(_write_case, cases, max(len(str(count - 1)), 3), folder), count, advance):
        truths.append(truth)
        yield truth
    with (folder / "truth.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        columns = (*_COLUMNS, *["open_phases"] * bool(cases.open_phases), *["kind"] * bool(cases.kind))
        table.writerow(columns)
        table.writerows([_as_text(truth.get(column)) for column in columns] for truth in truths)


def _write_case(cases: CaseSet, digits: int, folder: Path, number: int) -> dict[str, Any]:
    site, rng, name = cases.site, np.random.default_rng([cases.seed, number]), f"{number:0{digits}}"
    event, incident = _incident(cases, number, rng)
    if not incident.inception_s < cases.duration_s < math.inf:
        raise FaultpinError(
            f"--duration-s must be finite, and reach past the inception at {incident.inception_s:.3f} s"
        )
    # Records that overlap in time are taken for one event, so each case gets minutes of its own.
    start = DEFAULT_START + timedelta(minutes=number * (1 + cases.duration_s // 60))
    rough = cases.tier != "clean"
    records = record(
        site,
        incident,
        rng,
        rough=rough,
        duration_s=cases.duration_s,
        rate_hz=cases.rate_hz,
        start=start,
        inverters=cases.inverters,
        core_balance_a=cases.core_balance_a,
        instruments=partial(_with_tails, cases, incident),
    )
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for (meter, waveforms), suffix in zip(records.items(), _suffixes(list(records)), strict=True):
        contents = comtrade_files(waveforms, site.name, meter, min(incident.inception_s, waveforms.duration_s))
        for extension, data in zip((".cfg", ".dat"), contents, strict=True):
            (folder / f"{name}{suffix}{extension}").write_bytes(data)
        files.append(str(folder / f"{name}{suffix}.cfg"))
    truth = {"record": name, "files": files, "event": event, "inception_s": round(incident.inception_s, 6)}
    truth |= {"kind": cases.kind} if cases.kind else {}
    if isinstance(incident, ExternalFault):
        return truth | {"fault_type": incident.fault_type, "resistance_ohm": incident.resistance_ohm}
    if not isinstance(incident, Fault | OpenConductor):
        return truth
    place = {
        "line": incident.line,
        "offset_km": round(incident.offset_km, 6),
        "distance_km": round(distance_km(site, site.meters[0].bus, incident.line, incident.offset_km), 6),
    }
    if isinstance(incident, OpenConductor):
        return truth | {"open_phases": incident.phases, **place}
    return truth | {"fault_type": incident.fault_type, **place, "resistance_ohm": incident.resistance_ohm}


def _incident(cases: CaseSet, number: int, rng: Rng) -> tuple[str, Incident]:
    if cases.tier == "quiet":
        kind = cases.disturbance or QUIET_KINDS[number % len(QUIET_KINDS)]
        if kind not in (kinds := QUIET_KINDS + FURTHER_KINDS):
            raise FaultpinError(f"--disturbance must be one of {' '.join(kinds)}, not {kind!r}")
        return kind, random_disturbance(cases.site, rng, kind)
    if cases.elsewhere:
        return "other_feeder", on_another_feeder(cases.site, _fault(cases, rng), rng)
    if cases.open_phases is None:
        return "fault", _fault(cases, rng)
    if not are_phases(cases.open_phases):
        raise FaultpinError(f"--open-phases must be one or more of A, B and C, not {cases.open_phases!r}")
    # A fault on the same phases can lie wherever they can part.
    like = next(name for name in FAULT_TYPES if set(name) - {"G"} == set(cases.open_phases))
    fault = _fault(replace(cases, type=like), rng)
    return "open_conductor", OpenConductor(fault.line, fault.offset_km, cases.open_phases, fault.inception_s)


def _with_tails(cases: CaseSet, incident: Incident, waveforms: Waveforms) -> Waveforms:
    if cases.vt_tail_hz is not None:
        if not 0 <= cases.vt_tail_hz <= cases.site.frequency_hz:
            raise FaultpinError(f"--vt-tail-hz must lie between 0 and {cases.site.frequency_hz:g}")
        earthed = incident.earthed_phases if isinstance(incident, Fault) else ""
        waveforms = with_vt_tails(waveforms, cases.vt_tail_hz, earthed=earthed)
    if cases.ct_tail_percent is not None:
        if not 0 <= cases.ct_tail_percent <= 100:
            raise FaultpinError("--ct-tail-percent must lie between 0 and 100")
        waveforms = with_ct_tails(waveforms, cases.ct_tail_percent / 100)
    return waveforms


def _fault(cases: CaseSet, rng: Rng) -> Fault:
    if cases.type is not None and cases.type not in FAULT_TYPES:
        raise FaultpinError(f"--type must be one of {' '.join(FAULT_TYPES)}, not {cases.type!r}")
    if cases.offset_km is not None and cases.line is None and len(cases.site.closed_lines) > 1:
        raise FaultpinError("--offset-km needs --line")
    if cases.trip_after_s is not None and not 0 <= cases.trip_after_s < math.inf:
        raise FaultpinError("--trip-after-s must be 0 or more")
    if cases.kind is None:
        fault = random_fault(cases.site, rng, cases.resistance_ohm, fault_type=cases.type, line_name=cases.line)
    else:
        fault = random_fault_of_kind(
            cases.site, rng, cases.kind, cases.resistance_ohm, fault_type=cases.type, line_name=cases.line
        )
    return replace(
        fault,
        offset_km=fault.offset_km if cases.offset_km is None else cases.offset_km,
        inception_s=fault.inception_s if cases.inception_s is None else cases.inception_s,
        trip=None if cases.trip_after_s is None else Trip(cases.trip_after_s),
    )


def _suffixes(meters: list[str]) -> list[str]:
    """The meters' names where they are safe and distinct in any file system, and their numbers where not."""
    if len(meters) == 1:
        return [""]
    safe = all(re.fullmatch(r"\w[\w-]{0,40}", name, re.ASCII) for name in meters)
    if safe and len({name.lower() for name in meters}) == len(meters):
        return [f"-{name}" for name in meters]
    return [f"-{number}" for number in range(1, len(meters) + 1)]


def _as_text(value: object) -> object:
    """A line's name must not become a spreadsheet's formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
