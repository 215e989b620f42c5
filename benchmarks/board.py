"""The ADC board's firmware in the emulator: its filter, its load, and the errors of faults that pass through it."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from feeder_cases import report
from location import SITES, alarms, figures_of

from faultpin._link.batch import INPUTS
from faultpin._neural.networks import find_networks
from faultpin._samples.waveforms import DEFAULT_RATE_HZ
from faultpin._site.load import load_site
from faultpin._site.model import BOARD_FILTER, AntiAlias
from faultpin_hil._bench.cases import Simulated
from faultpin_hil._bench.conditions import Conditions
from faultpin_hil._board.board import Board
from faultpin_hil._board.emulator import Emulator
from faultpin_hil._board.image import CONVERSION_RATES_HZ, BuildSettings, build_image
from faultpin_hil._board.response import measured_taps, response
from faultpin_hil._simulator.conditions import BOARD_LADDER
from faultpin_hil._simulator.fault_kinds import random_fault_of_kind
from faultpin_hil._simulator.simulate import DEFAULT_START
from faultpin_hil._simulator.variation import random_fault

_SETS = (("radial27", "plain"), ("resonant20", "earth"), ("resonant20", "restriking"))
_CORE_BALANCE_A = 1500.0
_SHOWN_HZ = (50, 60, 150, 300, 450, 600)
_HIGHEST_HZ = 200_000


def firmware(emulator: Emulator, _count: int, seed: int) -> Iterator[dict[str, Any]]:
    for conversion_hz in CONVERSION_RATES_HZ:
        board = Board.flashed(emulator, build_image(BuildSettings((1.0,) * len(INPUTS), conversion_hz)))
        hertz = np.arange(_HIGHEST_HZ, dtype=float)
        gains = response(measured_taps(board), conversion_hz, hertz)
        gains_db = 20 * np.log10(np.abs(gains))
        codes = np.random.default_rng(seed).integers(-20_000, 20_000, (conversion_hz // 2, len(INPUTS)))
        run = emulator.run(board.image, codes, conversion_hz)
        yield (
            {"conversion_hz": conversion_hz}
            | {f"gain_{at_hz}_db": round(float(gains_db[at_hz]), 2) for at_hz in _SHOWN_HZ}
            | {
                "cutoff_hz": int(np.argmax(gains_db < -3)),
                "worst_alias_db": float(gains_db[hertz >= DEFAULT_RATE_HZ / 2].max()),
                "delay_ms": float(-1e3 * np.angle(gains[50]) / (2 * np.pi * 50)),
                "busy_percent": 100 * run.busy_share,
            }
        )


def errors(emulator: Emulator, count: int, seed: int) -> Iterator[dict[str, Any]]:
    for number, (name, kind) in enumerate(_SETS):
        site, rng = load_site(SITES / f"{name}.toml"), np.random.default_rng([seed, number])
        meter, networks = site.meters[0], find_networks(site)
        conditions = Conditions(rough=True, core_balance_a=None if kind == "plain" else _CORE_BALANCE_A)
        faults = [
            random_fault(site, rng) if kind == "plain" else random_fault_of_kind(site, rng, kind) for _ in range(count)
        ]
        duration_s = 0.45 if kind == "restriking" else 0.25
        cases = [
            Simulated(site, meter, fault, duration_s, conditions, int(rng.integers(2**32)), rng.uniform(0, 360))
            for fault in faults
        ]
        board = Board.built(emulator, cases[0].ranges)
        seen = (case.waveforms(board.conversion_hz, BOARD_LADDER, board.clipping_levels) for case in cases)
        for path, anti_alias, records in (
            ("ideal ADC", AntiAlias(), [case.waveforms() for case in cases]),
            ("board", BOARD_FILTER, [board.recorded(waveforms, seed) for waveforms in seen]),
        ):
            stated = replace(site, meters=(replace(meter, anti_alias=anti_alias),))
            found = [alarms(stated, {meter.name: record}, "auto", networks) for record in records]
            late_ms = [
                1e3 * ((datetime.fromisoformat(events[0].time) - DEFAULT_START).total_seconds() - fault.inception_s)
                for fault, events in zip(faults, found, strict=True)
                if events and events[0].time
            ]
            figures = figures_of(site, faults, found)
            del figures["inception_p95_ms"]  # of the place in the samples, which the board's delay moves
            times = {"late_ms": float(np.median(late_ms)), "time_p95_ms": float(np.percentile(np.abs(late_ms), 95))}
            yield {"site": name, "kind": kind, "path": path} | figures | times


def main() -> None:
    parts = {"firmware": firmware, "errors": errors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--cases", type=int, default=40, help="for each row of the errors (default: 40)")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    with Emulator() as emulator:
        for figures in parts[args.part](emulator, args.cases, args.seed):
            report(figures, args.json)


if __name__ == "__main__":
    main()
