"""Runs `faultpin locate` on simulated faults with this Python and with the aarch64 one that the arguments start."""

import json
import math
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from faultpin._records.comtrade_write import comtrade_files
from faultpin._site.load import load_site
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.variation import random_fault

SITE = Path(__file__).resolve().parents[1] / "examples" / "sites" / "radial27.toml"
FAULTS = 10
TOLERANCE = 1e-3
"""A metre in a distance. The networks run in 32 bits, and the two machines add in different orders."""


def write_records(folder: Path) -> list[Path]:
    site, rng = load_site(SITE), np.random.default_rng(64)
    paths = [folder / f"{number}.cfg" for number in range(FAULTS)]
    for path in paths:
        ((meter, waveforms),) = record(site, random_fault(site, rng), rng, rough=True).items()
        cfg, dat = comtrade_files(waveforms, site.name, meter)
        path.write_bytes(cfg)
        path.with_suffix(".dat").write_bytes(dat)
    return paths


def locate(python: list[str], paths: list[Path]) -> list[dict[str, Any]]:
    command = [*python, "-m", "faultpin", "locate", "--json", "--site", str(SITE), *map(str, paths)]
    return [json.loads(line) for line in subprocess.check_output(command).splitlines()]


def differences(here: Any, there: Any, where: str) -> Iterator[str]:
    if isinstance(here, dict) and isinstance(there, dict) and here.keys() == there.keys():
        for key in here:
            yield from differences(here[key], there[key], f"{where}.{key}")
    elif isinstance(here, list) and isinstance(there, list) and len(here) == len(there):
        for index, pair in enumerate(zip(here, there, strict=True)):
            yield from differences(*pair, f"{where}[{index}]")
    elif isinstance(here, float) and isinstance(there, float):
        if not math.isclose(here, there, rel_tol=1e-5, abs_tol=TOLERANCE):
            yield f"{where}: {here} here, {there} on aarch64"
    elif here != there:
        yield f"{where}: {here!r} here, {there!r} on aarch64"


def main(emulated: list[str]) -> None:
    machine = subprocess.check_output([*emulated, "-c", "import platform; print(platform.machine())"], text=True)
    if machine.strip() != "aarch64":
        sys.exit(f"the other Python runs on {machine.strip()}, not aarch64")
    with TemporaryDirectory() as folder:
        paths = write_records(Path(folder))
        here, there = locate([sys.executable], paths), locate(emulated, paths)
    if sum(event["distance_km"] is not None for event in here) != FAULTS:
        sys.exit(f"this machine did not locate all {FAULTS} faults, so there is too little to compare")
    if found := list(differences(here, there, "events")):
        sys.exit("\n".join(found))
    print(f"aarch64 gives the same answers for {FAULTS} faults")


if __name__ == "__main__":
    main(sys.argv[1:])
