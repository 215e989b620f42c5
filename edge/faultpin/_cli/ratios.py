"""The flags that give a record's VT and CT ratios."""

import argparse
import re
from typing import TYPE_CHECKING

from faultpin._errors import FaultpinError

if TYPE_CHECKING:
    from faultpin._records.ratios import Ratios


def add_ratio_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--vt-ratio", metavar="RATIO", help="for voltages in secondary values or odd units: 132kV/110V")
    parser.add_argument("--ct-ratio", metavar="RATIO", help="for currents in secondary values or odd units: 800/1")


def ratios_of(args: argparse.Namespace) -> "Ratios":
    from faultpin._records.ratios import Ratios

    return Ratios(_ratio("--vt-ratio", args.vt_ratio), _ratio("--ct-ratio", args.ct_ratio))


def _ratio(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    from faultpin._commission.relay_settings import parse_ratio

    # One count of a recorder may be less than a volt, which no VT's ratio is.
    if re.fullmatch(r"0?[.,]\d{1,12}", text) and (fraction := float(text.replace(",", "."))):
        return fraction
    try:
        return parse_ratio(text)
    except ValueError as cause:
        raise FaultpinError(f"{flag} {text[:40]!r} {cause}") from None
