"""The card that lies beside a set of ONNX files, as far as the box reads it."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultpin._errors import InputError
from faultpin._neural.inputs import FAMILIES, FEATURE_VERSION
from faultpin._text import read_text

CARD_NAME = "card.json"
CARD_FORMAT = 1
_LIMIT_BYTES = 2**20


@dataclass(frozen=True)
class Card:
    site: str
    meter: str
    fingerprint: str
    reach_km: float
    """The farthest place from the meter."""
    ranges: dict[str, dict[str, tuple[float, float]]]
    """By family of fault types, the least and the most of each quantity in the training data."""
    interval_margin_km: float
    """Widens the locator's own 5% and 95% points, so that they held 90% of the cases that were kept from it."""
    ar_interval_km: tuple[float, float]
    """The 5% and 95% points of truth less answer, for the published method."""


def read_card(folder: Path) -> Card:
    path = folder / CARD_NAME
    try:
        values = json.loads(read_text(path, _LIMIT_BYTES))
        if values["format"] != CARD_FORMAT:
            raise InputError(
                path, f"has format {values['format']}, and this faultpin reads format {CARD_FORMAT}: upgrade it"
            )
        if values["feature_version"] != FEATURE_VERSION:
            raise InputError(
                path,
                f"these networks take features of version {values['feature_version']}, and this faultpin makes"
                f" version {FEATURE_VERSION}: train them again with faultpin train",
            )
        return Card(
            str(values["site"]),
            str(values["meter"]),
            str(values["fingerprint"]),
            _finite(values["reach_km"]),
            {
                family: {name: _pair(limits) for name, limits in values["ranges"].get(family, {}).items()}
                for family in FAMILIES
            },
            _finite(values["interval_margin_km"]),
            _pair(values["ar_interval_km"]),
        )
    except KeyError as error:
        raise InputError(path, f"is not a card that faultpin train wrote: {error} is missing") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(path, f"is not a card that faultpin train wrote: {error}") from error


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)


def _pair(values: Any) -> tuple[float, float]:
    low, high = map(_finite, values)
    return low, high
