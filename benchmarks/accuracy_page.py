"""Measures everything on docs/accuracy.md and rewrites it. It takes about an hour on two idle cores."""

import argparse
import json
import os
import platform
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "accuracy.md"
Row = dict[str, Any]

# Oliveira Neto (UFV, 2010): right types in percent, and mean and largest error in km.
_PUBLISHED = {"line500": (96.6, 4.8, 213.8), "radial27": (99.35, 0.56, 25.2), "branched8": (89.6, 2.93, 15.0)}
_TIMED_SITES = " ".join(f"--site examples/sites/{name}.toml" for name in (*_PUBLISHED, "tapped138"))

_HEAD = """# Accuracy and speed

`make accuracy` measures all of this again and rewrites the page. Each section gives its own command.

The first section is from other people's records, and every other from our simulator. That is checked against ngspice and
the network model against OpenDSS, but real lines differ from their site files in ways that no simulation shows.
Times depend on the machine, which each section names. Run `faultpin benchmark` on your own board.
"""


def measured(command: str) -> list[Row]:
    print(command, file=sys.stderr)
    program, *words = shlex.split(command)
    start = [sys.executable] if program == "python" else [sys.executable, "-m", program]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([*start, *words, "--json"], cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True)
    # Exit 1 is a missed target, which belongs on the page as much as a met one.
    if done.returncode > 1 or not done.stdout:
        raise SystemExit(f"{command} failed")
    return [json.loads(line) for line in done.stdout.splitlines()]


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def table(rows: Iterable[Row], columns: dict[str, str]) -> str:
    lines = [list(columns.values()), ["---"] * len(columns), *([cell(row.get(key)) for key in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def command_table(command: str, columns: dict[str, str]) -> str:
    return f"{table(measured(command), columns)}\n\n    {command}"


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), "")
    return (
        f"Measured on {os.cpu_count()} cores of {model} {platform.machine()}, with Python {platform.python_version()}."
    )


_OF_THE_LINE = {"median_percent": "Median error, % of the line", "mean_percent": "Mean error, %"}
_OF_THE_LINE |= {"covered_percent": "In interval, %", "interval_percent": "Median interval, %"}


def recorded(folders: list[str]) -> str:
    groups = "--groups utility xingu"
    rows = measured(f"python benchmarks/recorded.py {shlex.join(folders)} {groups}")
    columns = {"group": "Records", "cases": "Faults", "method": "Method", "no_distance": "No distance"}
    return f"""The site files hold only what the relays were set with, and state no `[uncertainty]`. `takagi` and `two-ended` are the
textbook methods. A fault with no distance counts as a miss by the whole line.

- `utility`: real faults on Brazilian lines of 230 to 525 kV, whose places were found by crews or by travelling waves.
- `xingu`: a real-time simulator played into real relays. The line is 265 km at 500 kV, and its site file states neither
  the circuit beside it nor the series capacitor behind one meter. Four of the faults from one end have 150 Ω or more.
  In `xingu-evolving` the fault spreads from the other circuit, and is seen from one end or from both.

{table(rows, columns | _OF_THE_LINE)}

    python benchmarks/recorded.py FOLDER {groups}

The records and their true distances are published in the repository `oscilografia/oscilografia_TW` on GitHub. They carry
no licence, so they are not included here; the script's `--help` says how to lay them out. `make accuracy RECORDS=FOLDER`
measures this section again. These are few faults, and they were looked at while the methods were written, so expect
others to come out somewhat worse."""


def real_lines() -> str:
    first = {"site": "Site", "lines": "Lines", "one_alarm_percent": "One alarm, %", "median_km": "Median error, km"}
    first |= {"mean_km": "Mean error, km", "covered_percent": "In interval, %", "interval_km": "Median interval, km"}
    second = {"line": "Line", "ends": "Ends", "method": "Method", "found_percent": "Alarmed, %"}
    return f"""The example sites without their `[uncertainty]`, where the lines, the instruments and the fault's angle are off by the
defaults. The lines are either uniform, or [as built](simulator.md#lines-as-built). There are 300 rough faults a row,
of 1 to 100 Ω (1 Ω on line500). Three of the 2,400 raise no alarm: two of 100 Ω, and one of 20 Ω on branched8.
The defaults also allow for a twin circuit, which these sites lack, so above 50 kV the intervals hold more often than claimed.

{command_table("python benchmarks/real_lines.py misstated --cases 300", first)}

Transmission lines of 138 to 500 kV and 20 to 350 km, as built, with capacitive VTs and tripping breakers. The site file
has only the length, Z1 and Z0, and leaves out the reactors, a `double` line's twin and a `compensated` line's capacitor.
There are 150 faults a row, most of them to earth and of a few ohms. One with no distance counts as a miss by the whole line.

{command_table("python benchmarks/real_lines.py transmission --cases 150", second | _OF_THE_LINE)}"""


def calibration() -> str:
    columns = {"site": "Site", "readings": "Calibrated on", "ends": "Ends used later"}
    for key, title in (
        ("mean_km", "Mean error, km"),
        ("covered_percent", "In interval, %"),
        ("width_km", "Interval, km"),
    ):
        columns |= {f"{key}_before": f"{title}, before", f"{key}_after": "After"}
    return f"""[Calibration](calibration.md) of 8 misstated lines a row, each then tried on 25 later faults of 0.5 to 10 Ω. `line` is 90 km
at 132 kV. The interval is the median width.

{command_table("python benchmarks/calibration.py", columns | {"set_aside": "Readings set aside"})}"""


def location() -> str:
    command = "python benchmarks/location.py accuracy"
    rows = measured(command)
    for row in rows:
        if row["site"] in _PUBLISHED and (row["tier"], row["method"]) == ("clean", "auto"):
            row["published"] = "{:g}%, {:g} km".format(*_PUBLISHED[row["site"]])
    columns = {"site": "Site", "tier": "Tier", "method": "Method", "one_alarm_percent": "One alarm, %"}
    columns |= {"right_type_percent": "Right type, %", "mean_km": "Mean error, km", "published": "Published"}
    columns |= {"largest_km": "Largest, km", "right_line_percent": "Right line, %", "covered_percent": "In interval, %"}
    columns |= {"interval_km": "Median interval, km", "inception_p95_ms": "Inception, 95%, ms"}
    return f"""200 random faults a row, of ten types, at 1 to 100 Ω (1 Ω on line500), from 16-bit waveforms to the event.
On a `clean` record the site file is exact. On a `rough` one the loads, sources, line data, frequency and instruments
[vary](simulator.md) unknown to the locator. tapped138 has a meter at both ends. The published figures are Oliveira
Neto's (UFV, 2010), for noiseless records of networks that are like ours but not the same.

{table(rows, columns)}

    {command}

From one meter, the laterals of branched8 tie. The error there is mostly the choice among them."""


def false_alarms() -> str:
    columns = {"site": "Site", "cases": "Rough records without a fault", "false_alarms": "False alarms"}
    columns |= {"by_default": "With the default `[uncertainty]`"}
    return f"""Steady load, load steps, motor starts, capacitors, inrush, breaker openings and sags from upstream, in equal parts.
tapped138 is seen from both ends; one end alone has [limits](decision.md#limits). With the wider default uncertainty, a
load of 2 MW or more near a feeder's head can pass for a three-phase fault at its far end.

{command_table("python benchmarks/location.py quiet", columns)}"""


def decision() -> str:
    columns = {"kind": "Kind of event", "events": "Events", "right": "Right", "mistyped": "Wrong type"}
    columns |= {"missed": "Missed", "flagged": "False, but flagged", "false": "False alarm"}
    return f"""[The decision](decision.md) on rough records, many of them of networks that the site file does not fully describe.
Right means exactly the alarms that are due, each with its type or its open phase. A false alarm is flagged if it carries
`may_be_external`.

{command_table("python benchmarks/decision.py", columns)}"""


def waveform() -> str:
    columns = {"site": "Site", "kind": "Faults", "mean_km": "Mean error, km", "median_km": "Median, km"}
    columns |= {"phasor_mean_km": "Mean by phasors alone, km", "covered_percent": "In interval, %"}
    columns |= {"interval_km": "Median interval, km", "by_waveform_percent": "Placed by the waveform, %"}
    columns |= {"arcing_percent": "Flagged `arcing`, %", "cpu_ms": "CPU for a whole record, ms"}
    return f"""`auto`, with [the waveform's fit](waveform.md), on 60 faults a row of [the simulator's kinds](simulator.md). `plain` and
`exact` are resistances of all ten types, and every row but `exact` is rough. Each record has a random anti-alias filter that
the site does not state, and those at 20 kV have a measured IN. A fault with no alarm or no distance counts as a miss by the
whole network's length, except in the phasors' column, which leaves it out. {machine()}

{command_table("python benchmarks/waveform.py", columns)}"""


def sweep() -> str:
    columns = {"resistance_ohm": "Resistance, Ω", "right_line_percent": "Right section, %", "mean_km": "Mean error, km"}
    columns |= {"largest_km": "Largest, km", "largest_ohm": "Largest error in resistance, Ω"}
    return f"""`scan` on clean records of tapped138, from both ends, at 30 places with random types. Di Santo, Pereira and Zanetta
(2010) report at most 0.14 km at 5 Ω and 0.38 km up to 500 Ω, and the resistance to about 0.1 Ω at 5 Ω.

{command_table("python benchmarks/location.py sweep", columns)}"""


def arcs() -> str:
    columns = {"kind": "On radial27, rough", "events": "Events", "alarmed": "Alarmed", "flagged": "Flagged `arcing`"}
    return f"""Each record ends a second after the inception. The currents on soil are those at the arc, which lies anywhere on the feeder.
The heaters and the rectifiers take 50 to 200 kW, which is 6 to 25 A. A load that alarms without the flag was taken for a
resistive fault by its size.

{command_table("python benchmarks/arcs.py", columns)}"""


def networks() -> str:
    folder = ROOT / "models" / "faultpin_models" / "networks"
    cards = {name: json.loads((folder / name / "card.json").read_text()) for name in (*_PUBLISHED, "general")}
    repeated = [
        {"site": name, "published": "{:g}%, {:g} km, {:g} km".format(*figures)} | cards[name]["published_experiment"]
        for name, figures in _PUBLISHED.items()
    ]
    ablation = [
        {"site": name, "method": method}
        | {f"{tier}_{key}": value for tier in ("clean", "rough") for key, value in held_out[tier].items()}
        for name in _PUBLISHED
        for method, held_out in cards[name]["held_out"].items()
    ]
    general = cards["general"]["held_out"]["neural"]["rough"]
    first = {"site": "Site", "cases": "Cases", "right_type_percent": "Right type, %", "mean_error_km": "Mean error, km"}
    first |= {"largest_error_km": "Largest, km", "published": "Published"}
    second = {"site": "Site", "method": "Networks", "clean_right_type_percent": "Right type, clean, %"}
    second |= {"rough_right_type_percent": "Rough, %", "clean_mean_error_km": "Mean error, clean, km"}
    second |= {"rough_mean_error_km": "Rough, km"}
    third = {"filter": "Anti-alias filter"} | {key: first[key] for key in list(first)[1:-1]}
    third |= {"ten_outputs_right_percent": "Right type, ten outputs, %"}
    third |= {
        "trained_right_percent": "Right type, trained cases, %",
        "trained_mean_error_km": "Mean error, trained cases, km",
    }
    held_out = json.loads((folder / "shapes" / "card.json").read_text())["held_out"]
    shapes = [{"inputs": inputs} | figures for inputs, figures in held_out.items()]
    fourth = {"inputs": "Inputs", "right_percent": "Right shape, %", "arcs_found_percent": "Arcs found, %"}
    fourth |= {"false_arcs_percent": "Others taken for arcs, %"}
    return f"""These come from the cards of the shipped networks, which [`faultpin train --study`](training.md) writes.

The published experiment with autoregressive (AR) coefficients, with five resistances and a 600 Hz anti-alias filter on every site:

{table(repeated, first)}

On line500 the paper did not vary the resistance, and mentions no filter. As published, at 1 Ω, and then with our filter:

{command_table("python benchmarks/published.py", third)}

So neither explains the gap, and without the filter the line's ringing aliases and makes it wider. The networks fit the cases
that they were trained on, and fail between them. With ten outputs in place of the coded one, the type is about as published.
The distance is not. What still differs: the paper's sources, shunts and resistance are not published; our line's constants
do not vary with frequency, so it rings for longer than a real one, and are cut finely enough only up to 1.5 kHz; and our
training starts by Adam and takes 25 Levenberg-Marquardt steps, without the paper's validation cases.

What the AR coefficients contribute, on held-out cases:

{table(ablation, second)}

The classifier for any site types {cell(general["right_type_percent"])}% of {general["cases"]:,} held-out faults on random networks rightly.

The network that [tells an arc from a load](arcs.md), on a held-out fifth of its random networks. An arc counts as found
above a probability of 95%.

{table(shapes, fourth)}

Alone, the coefficients name most shapes. Beside the harmonics they add next to nothing: both describe the same spectrum,
and the coefficients lack its angles."""


def feeders() -> str:
    columns = {"site": "Feeder", "lines": "Lines", "meters": "Meters", "method": "Method"}
    columns |= {"right_line_percent": "Right line, %", "first_three_percent": "In the first three, %"}
    columns |= {"median_ms": "Median CPU, ms", "max_ms": "Most, ms"}
    return f"""Phasor snapshots with the noise of Kume's study (USP, 2020), which names the right line of feeder135 in 86.42% of
faults and takes about 34 s for each. `impedance` uses the head meter alone, so laterals tie.

{command_table("python benchmarks/feeder_locate.py --faults 100", columns)}"""


def estimation() -> str:
    errors = {"method": "Method", "planted": "Errors planted", "found_percent": "Found, %"}
    errors |= {"wrongly_named": "Wrongly named", "corrected_mean_percent": "Corrected to, %"}
    speed = {"buses": "Buses", "solver": "Solver", "cpu_ms": "CPU, ms"}
    speed |= {"times_power_grid_model": "Times power-grid-model's"}
    speed |= {"from_truth_max_percent": "Largest voltage error, %"}
    return f"""27 errors of 20σ at a time on feeder135. On a modified IEEE 123-node feeder, Braunstein (UFRGS, 2016) found all 27
and corrected them to 0.5 to 0.7%, where a chi-square test with removal found 55 to 60%. Give the script the path of an
OpenDSS feeder to repeat that.

{command_table("python benchmarks/gross_errors.py", errors)}

{command_table("python benchmarks/estimate_speed.py", speed)}"""


def placement() -> str:
    columns = {"front_s": "Time for the front, s", "voltage_meters": "Voltage meters placed", "found_pct": "Found, %"}
    columns |= {"present_voltage_meters": "In the site file", "present_found_pct": "Found with those, %"}
    columns |= {"difference_standard_error_pct": "Standard error of the difference"}
    command = "python benchmarks/placement.py --only cigre15"
    rows = measured(command)
    fronts = [
        row | {"front": ", ".join("{}: {} ({})".format(*point) for point in row["front"])}
        for row in rows
        if "front" in row
    ]
    hits = [row | {"buses": ", ".join(row["buses"])} for row in rows if "buses" in row]
    first = {"scenario": "Scenario", "tolerance_percent": "Tolerance, %", "faults": "Faults"}
    first |= {"front": "Meters: faults identified (placements that tie)"}
    second = {"scenario": "Scenario", "placement": "Placement", "buses": "Meters at"}
    second |= {"voltage_sees_pct": "On lines that `voltage` sees, %", "voltage_exact_pct": "`voltage`, exact, %"}
    second |= {"voltage_noisy_pct": "`voltage`, noise, %", "auto_noisy_pct": "`auto`, noise, %"}
    return f"""On feeder135: the share of 600 other faults that `auto` puts within 50 m under meter noise.

{command_table("python benchmarks/placement.py --only feeder135", columns)}

On cigre15, Martins and Oleskovicz need two meters when it is radial, with or without the generator, and one when it is
meshed. They give neither their threshold nor their tolerance. With nearly perfect meters our fronts have their meter counts,
and their placements are among our ties. A real tolerance calls for more meters, since faults on two laterals then look
alike. Their spacing gives 188 faults on our line data against their 187, and closing the tie adds 13.

{table(fronts, first)}

The share of 187 other AG faults of 0 to 10 Ω that are put on the right line and within 50 m. The noise is 0.25% and 0.1° on
every phasor.

{table(hits, second)}

    {command}

The paper locates 89.84% with the generator and meters at 7 and 15. Compare that with the share on lines that `voltage`
sees; our zero-sequence data are assumed, and our faults are our own. The exact readings come from the locator's own model,
so that column shows only that the equations are solved."""


def service() -> str:
    columns = {"label": "What", "value": "faultpin", "worst": "Worst", "baseline": "Baseline", "target": "Target"}
    return f"""{machine()} The baseline is a plain scipy pipeline that filters every window.

The rows with [the page](page.md) are a second run on the same faults, and their baseline is the service without it. Its 20
clients ask for every kind of page without a pause, from the same machine. The memory of both processes is the sum of their
peaks, which counts shared libraries twice, and its baseline is the service's part.

{command_table(f"faultpin benchmark {_TIMED_SITES}", columns | {"unit": "Unit"})}"""


def batch() -> str:
    columns = {
        "records": "Records",
        "cores": "Cores",
        "seconds": "Time, s",
        "largest_process_mib": "Largest process, MiB",
    }
    columns |= {"located": "Located", "mean_error_km": "Mean error, km"}
    return f"""`faultpin locate` on rough records of radial27, in nested folders and zips. One core is the baseline. {machine()}

{command_table("python benchmarks/batch.py --baseline", columns)}"""


def restriking() -> str:
    columns = {"site": "Site", "where": "Fault on", "cpu_percent": "Share of one core, %"}
    columns |= {"healthy_cpu_percent": "When healthy, %", "peak_mib": "Peak memory, MiB"}
    columns |= {"alarms": "Alarms", "messages": "Messages"}
    return f"""The service, while an earth fault strikes about ten times a second. The share of a core is watched for 20 s in real time,
and the rest of the hour is played faster. {machine()}

{command_table("python benchmarks/restriking.py", columns)}"""


def soak() -> str:
    columns = {"hours": "Hours of signal", "faults": "Faults", "broker_restarts": "Broker restarts", "kills": "Kills"}
    columns |= {"refusals": "Refusals by the broker", "torn_files": "Torn files"}
    columns |= {"lost": "Lost", "invented": "Invented", "out_of_order": "Out of order", "wrong_type": "Wrongly typed"}
    columns |= {"memory_growth_mib": "Memory growth in the second half, MiB", "wall_s": "Played in, s"}
    return command_table("faultpin soak", columns)


def board() -> str:
    firmware = {"conversion_hz": "Conversions a second"} | {
        f"gain_{hz}_db": f"{hz} Hz, dB" for hz in (50, 60, 150, 300, 450, 600)
    }
    firmware |= {"cutoff_hz": "−3 dB at, Hz", "worst_alias_db": "Worst alias, dB", "delay_ms": "Delay at 50 Hz, ms"}
    firmware |= {"busy_percent": "Share of one core, %"}
    errors = {"site": "Site", "kind": "Faults", "path": "Through", "one_alarm_percent": "One alarm, %"}
    errors |= {"right_type_percent": "Right type, %", "mean_km": "Mean error, km", "median_km": "Median, km"}
    errors |= {"largest_km": "Largest, km", "covered_percent": "In interval, %", "late_ms": "Time late by, median, ms"}
    errors |= {"time_p95_ms": "Error of time, 95%, ms"}
    return f"""[The board's](building-a-box.md) image in the rp2040js emulator, with eight inputs. Nothing here was measured on a real board.
The response is that of the firmware to a pulse, times that of ideal RC sections. The worst alias is the highest gain from
750 Hz to 200 kHz, without the AD7606's own filter. The share of a core is the time awake, by the emulator's count of cycles
at 120 MHz. The second core is not used.

{command_table("python benchmarks/board.py firmware", firmware)}

The same 40 rough faults through each path. The ideal ADC samples at 1500 Hz behind a fourth-order 600 Hz Butterworth filter.
Both have the same ranges, and the site file states each one's filter. The error of time leaves out the serial link's delay.

{command_table("python benchmarks/board.py errors", errors)}"""


def simulator() -> str:
    command = "faultpin simulate --site examples/sites/radial27.toml --benchmark"
    rows = [row | row["ngspice"] for row in measured(command)]
    columns = {"cases": "Rough cases of radial27", "seconds": "Time, s", "our_ms": "One case, ms"}
    columns |= {"their_ms": "ngspice, ms", "times_faster": "Times faster"}
    columns |= {"largest_difference_percent": "Largest difference, % of peak"}
    return f"{machine()}\n\n{table(rows, columns)}\n\n    {command}"


SECTIONS: dict[str, tuple[str, Callable[[], str]]] = {
    "recorded": ("Real records", str),
    "location": ("Type and place", location),
    "real_lines": ("Lines that are not as their files say", real_lines),
    "calibration": ("Calibration", calibration),
    "quiet": ("False alarms", false_alarms),
    "decision": ("Fault or not, kind by kind", decision),
    "arcs": ("Arcs", arcs),
    "waveform": ("On the waveform", waveform),
    "sweep": ("Fault resistance on a tapped line", sweep),
    "networks": ("The networks", networks),
    "feeders": ("Branched feeders", feeders),
    "estimation": ("State estimation", estimation),
    "placement": ("Meter placement", placement),
    "service": ("The service", service),
    "batch": ("Many records", batch),
    "restriking": ("An hour of restrikes", restriking),
    "soak": ("A day without attention", soak),
    "board": ("The ADC board", board),
    "simulator": ("The simulator", simulator),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(SECTIONS), help="leave the other sections as they are")
    parser.add_argument("--records", nargs="+", help="see recorded.py; without them that section is left as it is")
    args = parser.parse_args()
    writers = SECTIONS | {"recorded": (SECTIONS["recorded"][0], lambda: recorded(args.records))}
    for title, write in (writers[name] for name in args.only or SECTIONS if name != "recorded" or args.records):
        body = write()
        parts = PAGE.read_text().split("\n## ")[1:] if PAGE.exists() else []
        bodies = dict(part.rstrip().split("\n\n", 1) for part in parts) | {title: body}
        sections = (f"\n## {name}\n\n{bodies[name]}\n" for name, _ in SECTIONS.values() if name in bodies)
        PAGE.write_text(_HEAD + "".join(sections))


if __name__ == "__main__":
    main()
