"""Make a page for a crew, from a stored event or from a record."""

import argparse
from pathlib import Path

from faultpin._cli.output import print_error, print_json, print_text
from faultpin._cli.ratios import add_ratio_arguments, ratios_of
from faultpin._cli.units import add_unit_argument, event_in_unit, site_in_unit
from faultpin._errors import FaultpinError
from faultpin._event.describe import describe
from faultpin._locate import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="[METER=]INPUT", help="one event's records, as for locate")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="in place of records: the service's store")
    parser.add_argument("--id", type=str.lower, default="", help="the event's id, or its start (default: the fault)")
    parser.add_argument("--site", type=Path, help="the site file; without it, the network is not drawn")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: faultpin-ID.html")
    add_unit_argument(parser)
    records = parser.add_argument_group("for records")
    records.add_argument("--channels", help="names or numbers of VA,VB,VC,IA,IB,IC")
    add_ratio_arguments(records)
    records.add_argument("--method", type=str.lower, choices=METHODS, help="default: auto")
    records.add_argument("--networks", type=Path, metavar="DIR", help="what faultpin train wrote for this site")


def run(args: argparse.Namespace) -> int:
    if bool(args.inputs) == bool(args.state_dir):
        raise FaultpinError("give either records or --state-dir")
    if args.state_dir and (args.channels or args.vt_ratio or args.ct_ratio or args.method or args.networks):
        raise FaultpinError(
            "--channels, ratios, --method and --networks are for records: a stored event is shown as it was sent"
        )
    if args.out and args.out.suffix.lower() not in (".html", ".htm"):
        raise FaultpinError(f"{args.out}: the name given to --out must end in .html")

    from faultpin._neural.networks import find_networks
    from faultpin._report.event_page import event_page
    from faultpin._report.header_section import file_stem
    from faultpin._report.recorded_subject import recorded_subject
    from faultpin._report.subjects import stored_subject
    from faultpin._site.line_data import line_data_warnings
    from faultpin._site.load import load_site

    site = site_in_unit(load_site(args.site), args) if args.site else None
    if args.state_dir:
        subject = stored_subject(args.state_dir, args.id, site)
    else:
        channels, networks = args.channels.split(",") if args.channels else None, find_networks(site, args.networks)
        subject = recorded_subject(
            args.inputs, channels, args.id, site, args.method or "auto", networks, ratios_of(args)
        )
    if subject.warning:
        print_error(subject.warning)
    for warning in line_data_warnings(site) if site else ():
        print_error(f"{args.site}: {warning}")
    # An event that was stored before the site file asked for miles is shown in miles too.
    event = event_in_unit(subject.event, args.unit or (site.display_unit if site else None))
    out = args.out or Path(f"{file_stem(event)}.html")
    out.write_text(event_page(event, site, subject.waveforms, subject.others), encoding="utf-8")
    if args.json:
        print_json({"page": str(out), "id": event["id"] or None, "summary": describe(event)})
    else:
        print_text(f"{describe(event)}\nWrote {out}.")
    return 0
