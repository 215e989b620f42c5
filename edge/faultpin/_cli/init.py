"""Write a commented site file for one line, from what its relay is set with."""

import argparse
import shlex
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import EXIT_MISS, print_json, print_text
from faultpin._commission import relay_settings as parse
from faultpin._commission.findings import CheckResult
from faultpin._commission.sections import USUAL_CABLE_UF_PER_KM, LineSection, missing_settings, section_of
from faultpin._errors import InputError
from faultpin._event.names import bus_words, line_words
from faultpin._site.lengths import DISPLAY_UNITS

if TYPE_CHECKING:
    from faultpin._commission.template import SingleLine

_Options = dict[str, tuple[Callable[[str], Any] | None, str]]
"""By name, the parser and the help. An option without a parser takes no value."""
_OF_THE_LINE: _Options = {
    "frequency": (parse.parse_frequency_hz, "50 or 60"),
    "kv": (parse.parse_kv, "the nominal voltage, line to line (optional)"),
    "name": (parse.parse_name, "the site's name (default: the file's)"),
    "line": (parse.parse_name, "the line's name"),
    "from": (parse.parse_station, "the station at the near end, from which distances count"),
    "to": (parse.parse_station, "the station at the far end"),
    "second-end": (None, "the far end has a recorder or a box too"),
    "towers": (Path, "a CSV table with the columns name, distance_km, latitude and longitude"),
    "unit": (parse.parse_display_unit, "km or mi, for text and reports (default: mi if every length is in mi or ft)"),
    "secondary": (None, "the impedances are in secondary ohms"),
    "ct": (parse.parse_ratio, "the CT ratio, for --secondary: 240 or 1200/5"),
    "vt": (parse.parse_ratio, "the VT ratio, for --secondary: 600, 69kV/115V or 69kV/sqrt3:115V/sqrt3"),
    "per-length": (None, "the impedances are per km, or per mile with a length in mi"),
    "earthing": (parse.parse_earthing, "of the neutral: solid, resistor, coil or none (optional)"),
    "coil-current": (parse.parse_amperes, "amperes, as the coil is set (optional)"),
    "resistor-current": (parse.parse_amperes, "amperes, as the resistor is rated (optional)"),
    "capacitive-current": (parse.parse_amperes, "amperes of earth-fault current from the whole network (optional)"),
}
_OF_A_SECTION: _Options = {
    "section": (parse.parse_name, "begins a section with this name; give them in order from the near end"),
    "length": (parse.parse_length, "with its unit: 42.5km, 850m, 26.4mi or 2800ft"),
    "z1": (parse.parse_impedance, "r and x as 1.14+j4.30, or magnitude and degrees as 4.45@75.1"),
    "r1": (parse.parse_resistance, "with --x1, in place of --z1"),
    "x1": (parse.parse_reactance, "with --r1 or --line-angle"),
    "line-angle": (parse.parse_angle_deg, "the angle of Z1 in degrees, with --x1"),
    "z0": (parse.parse_impedance, "like --z1"),
    "r0": (parse.parse_resistance, "with --x0, in place of --z0"),
    "x0": (parse.parse_reactance, "with --r0"),
    "k0": (parse.parse_factor, "in place of --z0: (Z0 - Z1) / (3 Z1), as 0.74 or 0.74@-4.4"),
    "z0-z1": (parse.parse_factor, "in place of --z0: Z0 / Z1, as 3.2 or 3.2@-3"),
    "re-rl": (parse.parse_real, "with --xe-xl, in place of --z0: (R0 - R1) / (3 R1)"),
    "xe-xl": (parse.parse_real, "with --re-rl: (X0 - X1) / (3 X1)"),
    "cable": (None, "it is a cable, not an overhead line"),
    "capacitance": (parse.parse_capacitance, "of each phase, primary: 0.21uF/km, 66uS/km, or 1.3uF in all (optional)"),
    "joint": (parse.parse_name, "the name of the place where it meets the next section (optional)"),
}
_OPTIONS = _OF_THE_LINE | _OF_A_SECTION


class _InOrder(argparse.Action):
    """Keeps every option as typed, since its place says which section it belongs to."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, value: object, option_string: str | None = None
    ) -> None:
        namespace.typed = [*namespace.typed, (self.dest, value if isinstance(value, str) else "")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, default=Path("site.toml"), help="to write (default: site.toml)")
    parser.set_defaults(typed=[])
    ohms = "Ohms are for its whole length, unless they end in /km, /m, /mi, /kft or /ft."
    for group, options in (
        (parser.add_argument_group("for the whole line"), _OF_THE_LINE),
        (parser.add_argument_group("for the line, or for each --section of it", ohms), _OF_A_SECTION),
    ):
        for option, (parse_value, text) in options.items():
            group.add_argument(f"--{option}", dest=option, action=_InOrder, nargs=None if parse_value else 0, help=text)


def run(args: argparse.Namespace) -> int:
    from faultpin._commission.plausibility import check_conductors
    from faultpin._commission.template import site_text
    from faultpin._site.load import parse_site
    from faultpin._site.route import position_warnings

    line, notes = _line(args)
    words = (f"--{option} {shlex.quote(text)}" if text else f"--{option}" for option, text in args.typed)
    text = site_text(line, " ".join(words))
    checked = check_conductors(site := parse_site(tomllib.loads(text), str(args.file)))
    checked.notes += notes + position_warnings(site)
    try:
        with args.file.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(args.file, "exists already: name another file, or remove it") from None
    if args.json:
        sections = [{"name": section.name} | _totals([section]) for section in line.sections]
        summary = _totals(list(line.sections)) | {"sections": sections, "towers": len(line.towers)}
        print_json({"file": str(args.file)} | summary | asdict(checked))
    else:
        print_text("\n".join(_for_people(args.file, line, checked)))
    return EXIT_MISS if checked.findings else 0


def _line(args: argparse.Namespace) -> tuple["SingleLine", list[str]]:
    from faultpin._commission.template import SingleLine
    from faultpin._commission.towers import read_towers
    from faultpin._site.model import Earthing

    values, parts = _values(args.typed)
    sections = _sections(values, parts)
    currents_a = [values.get(f"{part}-current") for part in ("coil", "capacitive", "resistor")]
    is_metric = any(part["length"].unit in ("km", "m") for part in parts)
    line = SingleLine(
        values.get("name") or args.file.stem.encode(errors="replace").decode(),
        values["frequency"],
        values.get("kv"),
        sections,
        Earthing(values["earthing"], *currents_a) if "earthing" in values else None,
        "second-end" in values,
        values.get("unit", "km" if is_metric else "mi"),
    )
    notes = [
        f"A capacitance of {USUAL_CABLE_UF_PER_KM} uF/km was assumed for {line_words(section.name)}. "
        "Give --capacitance from its data sheet."
        for section in sections
        if section.is_b1_assumed
    ]
    if "towers" not in values:
        return line, notes
    towers, remarks = read_towers(values["towers"], sections, DISPLAY_UNITS[line.display_unit])
    return replace(line, towers=towers), notes + remarks


def _values(typed: list[tuple[str, str]]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Parsed, by option: the whole line's, and each section's. Raises `InputError` with every problem at once."""
    whole: dict[str, Any] = {}
    parts: list[dict[str, Any]] = [{}]
    problems = []
    for option, text in typed:
        if option == "section":
            parts.append({})
        own, parse_value = whole if option in _OF_THE_LINE else parts[-1], _OPTIONS[option][0]
        if option in own and parse_value:
            advice = "; begin each section of the line with --section NAME" * (own is not whole)
            problems.append(f"--{option} is given more than once{advice}")
        try:
            own[option] = parse_value(text) if parse_value else True
        except ValueError as cause:
            own[option] = None
            problems.append(f"--{option} {text!r} {cause}")
    if len(parts) > 1:
        problems += [f"--{option} must come after the --section that it belongs to" for option in parts.pop(0)]
    problems += _missing_options(whole)
    problems += [_in_section(part, problem) for part in parts for problem in missing_settings(part)]
    if "joint" in parts[-1]:
        problems.append("--joint is for a section that another follows; name the far end with --to")
    if problems:
        raise InputError("init", list(dict.fromkeys(problems)))
    return whole, parts


def _missing_options(values: dict[str, Any]) -> Iterator[str]:
    needed = ["frequency", *(("ct", "vt") if "secondary" in values else ())]
    yield from (f"--{option} is missing ({_OPTIONS[option][1]})" for option in needed if option not in values)
    if "secondary" not in values and values.keys() & {"ct", "vt"}:
        yield "add --secondary if the impedances are in secondary ohms; if not, leave out --ct and --vt"
    for method in ("coil", "resistor"):
        if f"{method}-current" in values and values.get("earthing") != method:
            yield f"--{method}-current needs --earthing {method}"
    if "capacitive-current" in values and "earthing" not in values:
        yield "--capacitive-current needs --earthing"


def _sections(values: dict[str, Any], parts: list[dict[str, Any]]) -> list[LineSection]:
    names = [" ".join(filter(None, [values.get("line"), part.get("section")])) or "line" for part in parts]
    joints = [part.get("joint", f"{part['section']}/{after['section']} joint") for part, after in pairwise(parts)]
    buses = [values.get("from", "near"), *joints, values.get("to", "far")]
    problems = [
        f"{name!r} names more than one {what}"
        for what, own in (("section", names), ("station or joint", buses))
        for name, count in Counter(own).items()
        if count > 1
    ]
    to_primary = values["vt"] / values["ct"] if "secondary" in values else 1.0
    sections, per_length = [], "per-length" in values
    for name, ends, part in zip(names, pairwise(buses), parts, strict=True):
        try:
            sections.append(section_of((name, *ends), part, values["frequency"], to_primary, per_length=per_length))
        except ValueError as cause:
            problems.append(_in_section(part, str(cause)))
    if problems:
        raise InputError("init", problems)
    return sections


def _in_section(part: dict[str, Any], problem: str) -> str:
    return f"section {part['section']!r}: {problem}" if part.get("section") else problem


def _totals(sections: list[LineSection]) -> dict[str, Any]:
    z1, z0 = sum(section.z1_ohm for section in sections), sum(section.z0_ohm for section in sections)
    z1_ohm, z0_ohm = ([round(z.real, 6) + 0.0, round(z.imag, 6)] for z in (z1, z0))
    return {"length_km": sum(section.length_km for section in sections), "z1_ohm": z1_ohm, "z0_ohm": z0_ohm}


def _for_people(path: Path, line: "SingleLine", checked: CheckResult) -> Iterator[str]:
    unit = DISPLAY_UNITS[line.display_unit]

    def figures(sections: list[LineSection]) -> str:
        length_km, z1, z0 = _totals(sections).values()
        ohms = f"Z1 = {z1[0]:.4g} + j{z1[1]:.4g} and Z0 = {z0[0]:.4g} + j{z0[1]:.4g} primary ohms"
        return f"{unit.of(length_km):.5g} {unit.symbol}, {ohms}"

    yield f"Wrote {path}: {figures(list(line.sections))}."
    if len(line.sections) > 1:
        yield from (f"  {one.name}, to {bus_words(one.to_bus)}: {figures([one])}." for one in line.sections)
    if line.towers:
        yield f"  Towers: {len(line.towers)}, from {line.towers[0].name} to {line.towers[-1].name}."
    for finding in checked.findings:
        yield from (f"Problem: {finding.message}", f"  {finding.change}")
    if checked.findings:
        yield f"  Correct {path}, or remove it and run init again. Secondary ohms need --secondary, --ct and --vt."
    yield from (f"Note: {note}" for note in checked.notes)
