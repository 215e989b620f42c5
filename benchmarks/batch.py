"""Time and memory of `faultpin locate` on many simulated records, in nested folders and zips.

A third of the cases lie in folders, a third in zips, and a third in .zic files inside a zip. The command is timed
whole, from its start, once its compiled code is cached. The baseline is the same command on one core.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from faultpin._site.load import load_site

_SITES = Path(__file__).resolve().parents[1] / "examples" / "sites"
_FAULTPIN = [sys.executable, "-m", "faultpin"]
_CASES_IN_A_FOLDER = 50


def lay_out(site: Path, cases: int, folder: Path) -> dict[str, float]:
    """Gives each case's true distance."""
    flat = folder / "flat"
    flags = ["--site", str(site), "--out", str(flat), "--count", str(cases), "--tier", "rough"]
    subprocess.run([*_FAULTPIN, "simulate", *flags], check=True, capture_output=True)
    with (flat / "truth.csv").open(newline="") as file:
        true_km = {row["record"]: float(row["distance_km"]) for row in csv.DictReader(file)}
    for number, case in enumerate(true_km):
        lot, files = number // _CASES_IN_A_FOLDER, sorted(flat.glob(f"{case}[.-]*"))
        place = folder / "records" / f"year{lot // 6}" / f"month{lot % 6}"
        place.mkdir(parents=True, exist_ok=True)
        if number % 3 == 0:
            for path in files:
                path.rename(place / path.name)
        elif number % 3 == 1:
            _pack(place / "plain.zip", files)
        else:
            _pack(place / "nested.zip", [_pack(flat / f"{case}.zic", files)])
    return true_km


def _pack(path: Path, files: list[Path]) -> Path:
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
    return path


def measure(site: Path, records: Path, cores: set[int]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    with tempfile.TemporaryFile() as output:
        started_s = time.monotonic()
        process = subprocess.Popen(
            [*_FAULTPIN, "locate", "--json", "--site", str(site), str(records)],
            stdout=output,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - started_s, os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit("faultpin locate failed")
        output.seek(0)
        events = list(map(json.loads, output))
    figures = {"cores": len(cores), "seconds": seconds, "cpu_seconds": usage.ru_utime + usage.ru_stime}
    return figures | {"largest_process_mib": usage.ru_maxrss / 1024}, events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", type=Path, default=_SITES / "radial27.toml")
    parser.add_argument("--records", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--baseline", action="store_true", help="also run on one core, and compare the answers")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    cores, meter_count = os.sched_getaffinity(0), len(load_site(args.site).meters)
    for count in args.records:
        with tempfile.TemporaryDirectory() as folder:
            true_km, records = lay_out(args.site, count // meter_count, Path(folder)), Path(folder, "records")
            measure(args.site, records / "year0" / "month0" / "plain.zip", cores)
            runs = [measure(args.site, records, some) for some in [cores, *[{min(cores)}] * args.baseline]]
        for figures, events in runs:
            placed = [event for event in events if event["kind"] == "fault" and event["distance_km"] is not None]
            cases = [Path(event["inputs"][0]).stem.split("-")[0] for event in placed]
            errors_km = [abs(event["distance_km"] - true_km[case]) for event, case in zip(placed, cases, strict=True)]
            figures = {"records": len(true_km) * meter_count, **figures, "faults": len(true_km), "located": len(placed)}
            figures["mean_error_km"] = float(np.mean(errors_km))
            figures |= {"same_answers": events == runs[0][1]} if args.baseline else {}
            shown = {key: round(value, 2) if isinstance(value, float) else value for key, value in figures.items()}
            print(json.dumps(shown) if args.json else "  ".join(f"{key}={value}" for key, value in shown.items()))


if __name__ == "__main__":
    main()
