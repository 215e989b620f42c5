"""Play records into a serial port, as the ADC would."""

import argparse
from pathlib import Path

from faultpin._cli.output import EXIT_BAD_INPUT, print_error, print_json, print_text
from faultpin._errors import FaultpinError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("records", nargs="+", metavar="RECORD", help="COMTRADE, .cev or .csv files")
    parser.add_argument("--site", type=Path, required=True, metavar="FILE", help="the site file")
    parser.add_argument("--port", required=True, metavar="DEV", help="the serial port to play into")
    parser.add_argument("--speed", type=float, default=1.0, metavar="X", help="a multiple of real time (default: 1)")
    parser.add_argument("--baud", type=int, help="the port's speed (default: 460800)")
    parser.add_argument("--meter", metavar="NAME", help="whose channels to play (default: as the record names it)")


def run(args: argparse.Namespace) -> int:
    from faultpin._features.residual import with_measured_residuals
    from faultpin._link.port import Port
    from faultpin._records.read import read_record
    from faultpin._records.select import meter_of, to_waveforms
    from faultpin._samples.resample import at_analysis_rate
    from faultpin._service.meters import chosen_meter
    from faultpin._settings import DEFAULT_BAUD
    from faultpin._site.load import load_site
    from faultpin_hil._rig.player import Player

    if not args.speed >= 0.001:
        raise FaultpinError(f"--speed must be at least 0.001, not {args.speed:g}")
    site = load_site(args.site)
    meter = chosen_meter(site, args.meter) if args.meter else None
    exit_code = 0
    with Port(args.port, args.baud or DEFAULT_BAUD) as port:
        player = Player(port, args.speed)
        for path in args.records:
            try:
                record = read_record(path)
                waveforms = to_waveforms(record, meter or meter_of(record, site), frequency_hz=site.frequency_hz)
            except FaultpinError as error:
                print_error(error)
                exit_code = EXIT_BAD_INPUT
                continue
            # A fast record would not fit through the cable.
            waveforms = at_analysis_rate(waveforms)
            if "line_to_line_voltages" in waveforms.flags:  # frames carry voltages to earth, which VN can give
                waveforms = with_measured_residuals(waveforms)
            player.play(waveforms)
            if args.json:
                print_json({"input": path, "samples": len(waveforms.values), "rate_hz": waveforms.rate_hz})
            else:
                print_text(f"played {path}: {waveforms.duration_s:.3g} s at {waveforms.rate_hz:.6g} Hz")
    return exit_code
