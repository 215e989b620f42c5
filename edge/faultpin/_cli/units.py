"""The flag by which a command writes for people in miles or km."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from faultpin._site.lengths import DISPLAY_UNITS, unit_symbol

if TYPE_CHECKING:
    from faultpin._site.model import Site


def add_unit_argument(parser: argparse.ArgumentParser, default: str = "as the site file says") -> None:
    parser.add_argument(
        "--unit", type=unit_symbol, choices=DISPLAY_UNITS, help=f"of distances in text, never JSON (default: {default})"
    )


def site_in_unit(site: "Site", args: argparse.Namespace) -> "Site":
    return replace(site, display_unit=args.unit) if args.unit else site


def event_in_unit(event: dict[str, Any], unit: str | None) -> dict[str, Any]:
    return event | {"display_unit": unit} if unit else event
