"""Watch the ADC, and publish each fault on MQTT."""

import argparse
import json
import logging
import signal
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.console import Console
from faultpin._cli.units import add_unit_argument, site_in_unit
from faultpin._errors import FaultpinError
from faultpin._service.heap import share_one_heap, spare_scipy_blas
from faultpin._text import printable

if TYPE_CHECKING:
    from faultpin._settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--settings", type=Path, metavar="FILE", help="the box's settings; flags override them")
    parser.add_argument("--site", type=Path, metavar="FILE", help="the site file")
    parser.add_argument("--port", metavar="DEV", help="the ADC's serial port")
    parser.add_argument("--broker", metavar="HOST:PORT", help="the MQTT broker")
    parser.add_argument("--client-id", metavar="ID", help="the MQTT client id (default: made from site and meter)")
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help="where events and waveforms are kept")
    parser.add_argument("--meter", metavar="NAME", help="the meter that the ADC reads (default: the site's first)")
    parser.add_argument(
        "--peer", action="append", metavar="METER", help="another box, whose events refine ours; may be repeated"
    )
    parser.add_argument("--networks", type=Path, metavar="DIR", help="networks made by `faultpin train`")
    parser.add_argument("--web", metavar="HOST:PORT", help="also serve the box's page, such as on 127.0.0.1:8080")
    parser.add_argument(
        "--web-password-file", type=Path, metavar="FILE", help="its password, needed on any address but loopback"
    )
    add_unit_argument(parser)


def run(args: argparse.Namespace) -> int:
    share_one_heap()
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # Set from a thread, since the handler may interrupt a wait that holds the event's own lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    settings = _settings(args)
    with closing(Console()) as console:
        log = logging.getLogger("faultpin")
        log.addHandler(console)
        log.setLevel(logging.INFO)
        _serve(settings, console, args, stop)
    return 0


def _settings(args: argparse.Namespace) -> "Settings":
    from faultpin._settings import Settings, load_settings

    stated = load_settings(args.settings) if args.settings else Settings()
    return replace(
        stated,
        site=args.site or stated.site,
        meter=args.meter or stated.meter,
        peers=tuple(dict.fromkeys(args.peer or stated.peers)),
        networks=args.networks or stated.networks,
        state_dir=args.state_dir or stated.state_dir,
        serial=replace(stated.serial, port=args.port or stated.serial.port),
        mqtt=replace(
            stated.mqtt, broker=args.broker or stated.mqtt.broker, client_id=args.client_id or stated.mqtt.client_id
        ),
        web=replace(
            stated.web,
            address=stated.web.address if args.web is None else args.web,
            password_file=args.web_password_file or stated.web.password_file,
        ),
    )


def _serve(settings: "Settings", console: Console, args: argparse.Namespace, stop: threading.Event) -> None:
    needed = {
        "--site": settings.site,
        "--port": settings.serial.port,
        "--broker": settings.mqtt.broker,
        "--state-dir": settings.state_dir,
    }
    if settings.site is None or settings.state_dir is None or not all(needed.values()):
        missing = ", ".join(flag for flag, value in needed.items() if not value)
        raise FaultpinError(f"missing {missing}: give each as a flag, or in a file named by --settings")

    from faultpin._analysis.analyser import Analyser
    from faultpin._event.describe import describe
    from faultpin._service.service import Service
    from faultpin._service.setup import checked_setup
    from faultpin._site.line_data import line_data_warnings
    from faultpin._site.load import load_site

    def show(event: dict[str, Any]) -> None:
        console.print(json.dumps(event) if args.json else printable(describe(event)))

    site = site_in_unit(load_site(settings.site), args)
    for warning in line_data_warnings(site):
        logging.getLogger("faultpin").warning("%s: %s", settings.site, warning)
    spare_scipy_blas()
    meter, networks = checked_setup(settings, site)
    analyser = Analyser(site, meter.name, networks=networks)
    page = None
    if settings.web.address:
        from faultpin._web.launcher import Launcher

        page = Launcher(settings.web, settings.state_dir, site, meter)
    elif settings.web.password_file or settings.web.cert_file:
        logging.getLogger("faultpin").warning("there is no page: give it an address, with --web or under [web]")
    Service(settings, settings.state_dir, site, meter, analyser, show, page).run(stop)
