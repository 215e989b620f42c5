"""Reads a scenario file: what to play, and what the box must make of it."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from faultpin._errors import FaultpinError, InputError
from faultpin._phases import FAULT_TYPES
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._samples.resample import at_analysis_rate
from faultpin._service.meters import chosen_meter
from faultpin._site.load import load_site
from faultpin._site.model import Meter, Site
from faultpin._site.topology import distance_km
from faultpin._toml import Table, read_toml
from faultpin_hil._bench.cases import BenchCase, Truth
from faultpin_hil._bench.conditions import read_conditions
from faultpin_hil._bench.limits import LIMITS
from faultpin_hil._bench.sweeps import MOST_CASES, Sweep
from faultpin_hil._bench.values import bounded, phases, place, whole_number
from faultpin_hil._rig.player import LinkFaults

SCENARIO_FORMAT = 1
_DEFAULT_WAIT_S = 5.0
_NO_FAULT = "none"


@dataclass(frozen=True, eq=False)
class Group:
    """The cases of one table, which are judged together."""

    name: str
    cases: tuple[BenchCase, ...]
    limits: dict[str, float]
    """Only those that its cases can be held to."""


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    site_path: Path
    site: Site
    meter: Meter
    seed: int
    wait_s: float
    groups: tuple[Group, ...] = ()

    @property
    def cases(self) -> list[BenchCase]:
        return [case for group in self.groups for case in group.cases]


def load_scenario(path: Path, seed: int | None = None) -> Scenario:
    """Raises `InputError`, which lists every problem at once. Paths count from the file's folder."""
    problems: list[str] = []
    top = Table(read_toml(path), "", problems)
    top.check_format(SCENARIO_FORMAT)
    site_path = _path(top, "site", path.parent)
    if problems:
        raise InputError(path, problems)
    site = load_site(site_path)
    try:
        meter = chosen_meter(site, top.text("meter", None) or None)
    except FaultpinError as error:
        raise InputError(path, str(error)) from error
    stated_seed = whole_number(top, "seed", 0, least=0)
    wait_s = bounded(top, "wait_s", _DEFAULT_WAIT_S, least=0.1, most=600)
    scenario = Scenario(
        top.text("name", path.stem), site_path, site, meter, stated_seed if seed is None else seed, wait_s
    )
    scenario = replace(scenario, groups=_groups(top, scenario, path.parent))
    top.finish()
    if not scenario.groups and not problems:
        problems.append(
            "has nothing to play: add a [[faults]], [[open_conductors]], [[non_faults]] or [[records]] table"
        )
    if problems:
        raise InputError(path, problems)
    return scenario


def _groups(top: Table, scenario: Scenario, folder: Path) -> tuple[Group, ...]:
    defaults = {key: limit.default for key, limit in LIMITS.items() if limit.default is not None}
    shared_limits = defaults | _limits(top)
    groups: dict[str, Group] = {}
    case_count = 0
    for kind in ("faults", "open_conductors", "non_faults", "records"):
        for number, table in enumerate(top.rows(kind), 1):
            name = table.text("name", f"{kind.replace('_', '-')} {number}")
            if name in groups:
                table.problem("name", "is that of another group")
            link = _link(table.table("link"))
            cases = [replace(case, link=link) for case in _cases(kind, table, name, scenario, folder)]
            groups[name] = Group(name, tuple(cases), _limits_for(cases, table, shared_limits))
            if (case_count := case_count + len(cases)) > MOST_CASES:
                top.problem(kind, f"bring the scenario past the limit of {MOST_CASES:,} cases")
                return ()
    return tuple(groups.values())


def _cases(kind: str, table: Table, name: str, scenario: Scenario, folder: Path) -> list[BenchCase]:
    if kind == "records":
        return _recorded(table, scenario, folder)
    # Seeded by name, so that editing one group leaves the others' cases as they were.
    rng = np.random.default_rng([scenario.seed, zlib.crc32(ascii(name).encode())])
    sweep = Sweep(scenario.site, scenario.meter, read_conditions(table, scenario.site, scenario.meter), rng)
    problems_before = len(table.problems)
    cases = {"faults": sweep.faults, "open_conductors": sweep.open_conductors, "non_faults": sweep.non_faults}[kind](
        table
    )
    if not cases and len(table.problems) == problems_before:
        table.problem("types" if kind == "faults" else "phases", "cannot happen at any of these places")
    return cases


def _recorded(table: Table, scenario: Scenario, folder: Path) -> list[BenchCase]:
    path, truths = _path(table, "file", folder), _recorded_truths(table, scenario)
    channels = table.text("channels", None)
    if table.is_bad("file"):
        return []
    try:
        names = channels.split(",") if channels else None
        waveforms = to_waveforms(read_record(path), scenario.meter, names, scenario.site.frequency_hz)
    except FaultpinError as error:
        table.problem("file", f"cannot be played: {error}")
        return []
    if truths and (truths[0].inception_s or 0.0) >= waveforms.duration_s:
        table.problem("inception_s", f"lies past the end of the record, which lasts {waveforms.duration_s:g} s")
    # A fast record would not fit through the cable.
    return [BenchCase(path.name, at_analysis_rate(waveforms), truths)]


def _recorded_truths(table: Table, scenario: Scenario) -> tuple[Truth, ...]:
    open_phases = phases(table, "open_phases") or None
    is_typed = table.has("fault_type") or not table.has("open_phases")
    fault_type = table.choice("fault_type", (*FAULT_TYPES, _NO_FAULT)) if is_typed else None
    if fault_type == _NO_FAULT:
        if open_phases:
            table.problem("open_phases", f'owes an alarm, so leave out fault_type = "{_NO_FAULT}"')
        return ()
    away_km, resistance_ohm = bounded(table, "distance_km", None), bounded(table, "resistance_ohm", None)
    truth = Truth(fault_type, 1, bounded(table, "inception_s", None), None, None, away_km, resistance_ohm, open_phases)
    if (table.has("line") or table.has("offset_km")) and (found := place(table, scenario.site, scenario.meter)):
        if table.has("distance_km"):
            table.problem("distance_km", "follows from line and offset_km: give one or the other")
        away_km = distance_km(scenario.site, scenario.meter.bus, *found)
        truth = replace(truth, line=found[0], offset_km=found[1], distance_km=away_km)
    later_shots = range(2, whole_number(table, "shots", 1, most=10) + 1)
    return (truth, *(replace(truth, shot=shot, inception_s=None) for shot in later_shots))


def _link(table: Table) -> LinkFaults:
    link = LinkFaults(
        *(bounded(table, f"{key}_percent", 0.0, most=100) / 100 for key in ("drop", "corrupt", "garbage"))
    )
    table.finish()
    return link


def _limits(owner: Table) -> dict[str, float]:
    table = owner.table("limits")
    limits = {key: bounded(table, key, None, most=limit.most) for key, limit in LIMITS.items()}
    table.finish()
    return {key: value for key, value in limits.items() if value is not None}


def _limits_for(cases: list[BenchCase], table: Table, shared: dict[str, float]) -> dict[str, float]:
    """A limit of the group's own that could never fail is a mistake. A shared one is just not for this group."""
    own, truths = _limits(table), [truth for case in cases for truth in case.truths]
    usable = [key for key, limit in LIMITS.items() if limit.applies_to(truths)]
    for key in own:
        if cases and key not in usable:
            table.problem(f"limits.{key}", f"cannot be judged: these cases have no {LIMITS[key].needs}")
    if any(truth.fault_type is None for truth in truths):
        # The lost load shows a stretch and not a point, so an open conductor is held to its interval.
        shared = {"in_interval_percent": 100.0} | {key: v for key, v in shared.items() if LIMITS[key].unit != "km"}
    limits = shared | own
    return {key: limits[key] for key in usable if key in limits}


def _path(table: Table, key: str, folder: Path) -> Path:
    text: str = table.text(key)
    if "\0" in text:
        table.problem(key, "must not hold a NUL character")
    # A scenario that was written on Windows is played on Linux.
    return folder / (text if (folder / text).exists() else text.replace("\\", "/"))
