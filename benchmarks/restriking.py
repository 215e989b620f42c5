"""The real service's load, memory and messages while an earth fault restrikes, beside the same feeder when healthy."""

import argparse
import itertools
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from feeder_cases import report

from faultpin._samples.waveforms import Waveforms
from faultpin._site.load import load_site
from faultpin_hil._rig.local_service import local_rig
from faultpin_hil._rig.player import Player
from faultpin_hil._rig.usage import cpu_s, resident_mib
from faultpin_hil._simulator.incidents import Arc, ExternalFault, Fault, Steady
from faultpin_hil._simulator.recording import record

_SITES = Path(__file__).resolve().parents[1] / "examples" / "sites"
_GAP = Arc(0.0, 0.05, breakdown_v=11e3)
_FAULTS: dict[str, Fault | ExternalFault] = {
    "this feeder": Fault("BG", "trunk2", 3, 3, arc=_GAP, point_on_wave_deg=80),
    "another feeder": ExternalFault("BG", "bus", 3, through_ohm=3 + 6j, arc=_GAP),
}
_LOOP_S = 4
_SETTLED_S = 2
_SPEED = 40


def cpu_percent(pid: int, player: Player, loop: Waveforms, seconds: float) -> float:
    used_s, start_s = cpu_s(pid), time.monotonic()
    for _ in range(max(round(seconds / _LOOP_S), 1)):
        player.extend(loop)
    return 100 * (cpu_s(pid) - used_s) / (time.monotonic() - start_s)


def measure(name: str, where: str, seconds: float, minutes: float) -> dict[str, Any]:
    path, rng = _SITES / f"{name}.toml", np.random.default_rng(0)
    site = load_site(path)
    steady = record(site, Steady(), rng, rough=False, duration_s=_LOOP_S)["head"]
    faulted = record(site, _FAULTS[where], rng, rough=False, duration_s=_SETTLED_S + _LOOP_S)["head"]
    row = round(_SETTLED_S * faulted.rate_hz)
    onset, loop = (replace(faulted, values=values) for values in np.split(faulted.values, [row]))
    with local_rig(path) as rig:
        pid, player = rig.service.process.pid, Player(rig.port)
        healthy_percent = cpu_percent(pid, player, steady, seconds)
        # The rest of the hour comes faster than real time, so the load is measured before it.
        player.extend(onset)
        player.extend(loop)
        percent = cpu_percent(pid, player, loop, seconds)
        player.speed = _SPEED
        for _ in range(round(60 * minutes / _LOOP_S)):
            player.extend(loop)
        player.stop()
        time.sleep(1)
        figures: dict[str, Any] = {"site": name, "where": where, "minutes": minutes}
        figures |= {"cpu_percent": percent, "healthy_cpu_percent": healthy_percent}
        figures |= {"peak_mib": resident_mib(pid, peak=True), "alarms": len(rig.subscriber.faults)}
        return figures | {"messages": len(rig.subscriber.events)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="how long to watch the load, in real time")
    parser.add_argument("--minutes", type=float, default=60, help="how long the fault goes on after that")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for name, where in itertools.product(("resonant20", "isolated20"), _FAULTS):
        report(measure(name, where, args.seconds, args.minutes), args.json)


if __name__ == "__main__":
    main()
