"""Write a commented site file for one line, from what its relay is set with."""

import argparse
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import print_json, print_text
from faultpin._commission import relay_settings as parse
from faultpin._errors import InputError

if TYPE_CHECKING:
    from faultpin._commission.template import SingleLine

_OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "frequency": (parse.parse_frequency_hz, "50 or 60"),
    "kv": (parse.parse_kv, "the nominal voltage, line to line (optional)"),
    "length": (parse.parse_length_km, "with its unit: 42.5km or 26.4mi"),
    "z1": (
        parse.parse_impedance,
        "ohms for the whole line: r and x as 1.14+j4.30, or magnitude and degrees as 4.45@75.1",
    ),
    "z0": (parse.parse_impedance, "like --z1"),
    "k0": (parse.parse_complex, "in place of --z0: (Z0 - Z1) / (3 Z1), as in 0.74@-4.4"),
    "ct": (parse.parse_ratio, "the CT ratio, for --secondary: 240 or 1200/5"),
    "vt": (parse.parse_ratio, "the VT ratio, for --secondary: 600 or 69kV/115V"),
    "earthing": (parse.parse_earthing, "of the neutral: solid, resistor, coil or none (optional)"),
    "coil-current": (parse.parse_amperes, "amperes, as the coil is set (optional)"),
    "resistor-current": (parse.parse_amperes, "amperes, as the resistor is rated (optional)"),
    "capacitive-current": (parse.parse_amperes, "amperes of earth-fault current from the whole network (optional)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, default=Path("site.toml"), help="to write (default: site.toml)")
    parser.add_argument("--name", help="the site's name (default: the file's)")
    for option, (_, text) in _OPTIONS.items():
        parser.add_argument(f"--{option}", dest=option, help=text)
    parser.add_argument("--secondary", action="store_true", help="the impedances are in secondary ohms")
    parser.add_argument(
        "--per-length", action="store_true", help="the impedances are per km, or per mile with a length in mi"
    )


def run(args: argparse.Namespace) -> int:
    from faultpin._commission.plausibility import conductor_notes
    from faultpin._commission.template import site_text
    from faultpin._site.load import parse_site

    line = _line(args)
    given = [f"--{option} {getattr(args, option)}" for option in _OPTIONS if getattr(args, option)]
    text = site_text(line, " ".join(given + ["--secondary"] * args.secondary + ["--per-length"] * args.per_length))
    notes = list(conductor_notes(parse_site(tomllib.loads(text), str(args.file))))
    try:
        with args.file.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(args.file, "exists already: name another file, or remove it") from None
    z1, z0 = ([round(z.real, 6), round(z.imag, 6)] for z in (line.z1_ohm, line.z0_ohm))
    if args.json:
        print_json({"file": str(args.file), "length_km": line.length_km, "z1_ohm": z1, "z0_ohm": z0, "notes": notes})
    else:
        ohms = f"Z1 = {z1[0]:.4g} + j{z1[1]:.4g} and Z0 = {z0[0]:.4g} + j{z0[1]:.4g} primary ohms"
        print_text("\n".join([f"Wrote {args.file}: {line.length_km:.5g} km, {ohms}.", *(f"Note: {n}" for n in notes)]))
    return 0


def _line(args: argparse.Namespace) -> "SingleLine":
    from faultpin._commission.template import SingleLine
    from faultpin._site.model import Earthing

    values: dict[str, Any] = {}
    problems = _missing_options(args)
    for option, (parser, _) in _OPTIONS.items():
        if (text := getattr(args, option)) is not None:
            try:
                values[option] = parser(text)
            except ValueError as cause:
                problems.append(f"--{option} {text!r} {cause}")
    if problems:
        raise InputError("init", problems)
    scale = values["vt"] / values["ct"] if args.secondary else 1.0
    if args.per_length:
        scale *= values["length"] / parse.km_per_unit(args.length)
    z1_ohm = scale * values["z1"]
    z0_ohm = scale * values["z0"] if "z0" in values else z1_ohm * (1 + 3 * values["k0"])
    name = (args.name or args.file.stem).encode(errors="replace").decode()
    currents_a = [values.get(f"{part}-current") for part in ("coil", "capacitive", "resistor")]
    earthing = Earthing(values["earthing"], *currents_a) if "earthing" in values else None
    return SingleLine(name, values["frequency"], values.get("kv"), values["length"], z1_ohm, z0_ohm, earthing)


def _missing_options(args: argparse.Namespace) -> list[str]:
    needed = ["frequency", "length", "z1", *(("ct", "vt") if args.secondary else ())]
    problems = [f"--{option} is missing ({_OPTIONS[option][1]})" for option in needed if getattr(args, option) is None]
    if (args.z0 is None) == (args.k0 is None):
        problems.append("give one of --z0 and --k0")
    if not args.secondary and (args.ct or args.vt):
        problems.append("add --secondary if the impedances are in secondary ohms; if not, leave out --ct and --vt")
    for method in ("coil", "resistor"):
        if getattr(args, f"{method}-current") and (args.earthing or "").strip().lower() != method:
            problems.append(f"--{method}-current needs --earthing {method}")
    if getattr(args, "capacitive-current") and not args.earthing:
        problems.append("--capacitive-current needs --earthing")
    return problems
