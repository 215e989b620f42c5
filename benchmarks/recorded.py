"""Distances on other people's records, beside the textbook's.

FOLDER holds the records, their site files and `cases.json`: a list in which each case has a `group`, the `args` of its
`faultpin locate` command with paths from that folder, the true `distance_km` and the line's `length_km`.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from feeder_cases import report


def located(folder: Path, case: dict[str, Any], method: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "faultpin", *case["args"], "--method", method, "--json"]
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    events = map(json.loads, done.stdout.splitlines())
    return next((event for event in events if event["kind"] == "fault"), {})


def figures_of(folder: Path, cases: list[dict[str, Any]], method: str) -> dict[str, Any]:
    """In per cent of each line. A fault that gets no distance counts as a miss by the whole line."""
    misses, held, widths = [], [], []
    for case in cases:
        event, true_km = located(folder, case, method), case["distance_km"]
        found_km = event.get("distance_km")
        misses.append(100.0 if found_km is None else 100 * abs(found_km - true_km) / case["length_km"])
        low_km, high_km = event.get("interval_km") or (case["length_km"], 0.0)
        held.append(low_km <= true_km <= high_km)
        widths.append(100 * abs(high_km - low_km) / case["length_km"])
    figures = {"cases": len(cases), "no_distance": misses.count(100.0)}
    found = {"median_percent": np.median(misses), "mean_percent": np.mean(misses)}
    if method == "auto":
        found |= {"covered_percent": 100 * np.mean(held), "interval_percent": np.median(widths)}
    return figures | {name: float(value) for name, value in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--groups", nargs="+", default=[""], help="the starts of their names; default: all")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    for folder in args.folders:
        try:
            cases = [case for case in json.loads((folder / "cases.json").read_bytes()) if "distance_km" in case]
        except (OSError, ValueError) as cause:
            parser.error(f"{folder / 'cases.json'}: {cause}")
        for group in dict.fromkeys(case["group"] for case in cases if case["group"].startswith(tuple(args.groups))):
            own = [case for case in cases if case["group"] == group]
            two_ends = sum("=" in word for word in own[0]["args"]) > 1
            for method in ("auto", "two-ended" if two_ends else "takagi"):
                report({"group": group, "method": method} | figures_of(folder, own, method), args.json)


if __name__ == "__main__":
    main()
