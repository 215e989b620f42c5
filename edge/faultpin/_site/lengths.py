"""Units of length. Everything is stored and computed in km, and only text for people is in another unit."""

from dataclasses import dataclass
from typing import Any

KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "ft": 0.3048e-3}
_SPELLINGS = {
    "km": ("kms", "kilometre", "kilometres", "kilometer", "kilometers"),
    "m": ("metre", "metres", "meter", "meters"),
    "mi": ("mile", "miles"),
    "ft": ("foot", "feet"),
}


@dataclass(frozen=True)
class DisplayUnit:
    symbol: str
    marker: str
    """Before a place along a line, as in "mile 4.20"."""
    short_symbol: str
    short_below: float
    """Less than this is told in metres or feet."""

    def of(self, km: float) -> float:
        return km / KM_PER_UNIT[self.symbol]

    def per(self, per_km: float) -> float:
        return per_km * KM_PER_UNIT[self.symbol]

    def figure(self, km: float) -> str:
        return f"{self.of(km):.{1 if self.of(km) >= 100 else 2}f}"

    def length(self, km: float) -> str:
        return f"{self.figure(km)} {self.symbol}"

    def as_stated(self, km: float) -> str:
        """For a length that someone typed, with as many digits as it had."""
        return f"{self.of(km):g} {self.symbol}"

    def place(self, offset_km: float) -> str:
        return f"{self.marker} {self.figure(offset_km)}"

    def walk(self, km: float) -> str:
        if self.of(km) >= self.short_below:
            return self.length(km)
        return f"{round(km / KM_PER_UNIT[self.short_symbol], -1):.0f} {self.short_symbol}"


KM, MILES = DisplayUnit("km", "km", "m", 0.995), DisplayUnit("mi", "mile", "ft", 0.25)
DISPLAY_UNITS = {unit.symbol: unit for unit in (KM, MILES)}


def unit_symbol(word: str) -> str:
    """The key in `KM_PER_UNIT` for a unit however it is spelt. Any other word comes back in lower case."""
    word = word.strip().lower()
    return next((symbol for symbol, words in _SPELLINGS.items() if word in words), word)


def unit_of(event: dict[str, Any]) -> DisplayUnit:
    """From an event's JSON. Those of earlier releases name none."""
    return DISPLAY_UNITS.get(event.get("display_unit") or "", KM)
