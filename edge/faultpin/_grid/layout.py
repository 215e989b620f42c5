"""The buses and branches of a site: all that does not change with frequency, voltage or load."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from faultpin._grid.block_matrix import order_buses
from faultpin._grid.lines import Span, phase_mask, susceptance_us_per_km
from faultpin._site.model import Line, SeriesCapacitor, Site
from faultpin._site.topology import voltage_ratios


class Layout:
    """Branches are numbered spans first, then series capacitors, links and transformers.

    Only what is connected is here. A series capacitor adds buses inside its line.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        ratios = dict(voltage_ratios(site))
        self.spans: list[Span] = []
        self.capacitors: list[SeriesCapacitor] = []
        self._span_ends: list[tuple[str, str]] = []
        self._capacitor_ends: list[tuple[str, str]] = []
        lines = [line for line in site.closed_lines if line.from_bus in ratios]
        outer_parts = {line.name: self._add_line(line, ratios) for line in lines}
        self.links = [link for link in site.closed_links if link.from_bus in ratios]
        self.transformers = [unit for unit in site.transformers if unit.from_bus in ratios]
        named_ends = self._span_ends + self._capacitor_ends
        named_ends += [(link.from_bus, link.to_bus) for link in self.links]
        named_ends += [(unit.from_bus, unit.to_bus) for unit in self.transformers]

        self.bus_index, self.pattern = order_buses(named_ends)
        self.voltage_ratio = np.array([ratios[bus] for bus in self.bus_index])
        self.ends = np.array([[self.bus_index[bus] for bus in pair] for pair in named_ends])
        self.slots = np.array([self.pattern.slots[min(pair), max(pair)] for pair in self.ends.tolist()])
        self.reversed = self.ends[:, 0] > self.ends[:, 1]
        self.terminal = {
            (line.name, bus): (number + is_capacitor * len(self.spans), side)
            for line in lines
            for side, bus in enumerate((line.from_bus, line.to_bus))
            for is_capacitor, number in [outer_parts[line.name][side]]
        }
        """For a line and the bus at one of its ends: the branch there, and 0 or 1 for that branch's end."""

        span_lines = [span.line for span in self.spans]
        self.length_km = np.array([span.length_km for span in self.spans])
        self.z_ohm_per_km = np.array([line.in_abc(line.conductor.z_ohm_per_km) for line in span_lines], complex)
        self.b_us_per_km = np.array([susceptance_us_per_km(line, site.frequency_hz) for line in span_lines])
        self.present = np.array([phase_mask(line.phases) for line in span_lines])
        self.spans_of: dict[str, list[int]] = {}
        for number, line in enumerate(span_lines):
            self.spans_of.setdefault(line.name, []).append(number)

    def span_at(self, line: str, offset_km: float) -> tuple[int, float]:
        """The span that holds a place, and the fraction of the way along it."""
        numbers = self.spans_of[line]
        number = next((n for n in reversed(numbers) if self.spans[n].start_km <= offset_km), numbers[0])
        return number, (offset_km - self.spans[number].start_km) / self.spans[number].length_km

    def _add_line(self, line: Line, ratios: dict[str, float]) -> tuple[tuple[bool, int], tuple[bool, int]]:
        """Adds a line's spans and capacitors. Gives its first and last part: whether a capacitor, and its number."""
        parts: list[Span | SeriesCapacitor] = []
        reached_km = 0.0
        for capacitor in sorted(self.site.series_capacitors, key=lambda c: c.offset_km):
            if capacitor.line == line.name:
                if capacitor.offset_km > reached_km:
                    parts.append(Span(line, reached_km, capacitor.offset_km - reached_km))
                parts.append(capacitor)
                reached_km = capacitor.offset_km
        if reached_km < line.length_km:
            parts.append(Span(line, reached_km, line.length_km - reached_km))
        # Names are stripped when a site is read, so a leading space cannot clash with a user's bus.
        inner_buses = [f" {line.name} {number}" for number in range(1, len(parts))]
        ratios |= dict.fromkeys(inner_buses, ratios[line.from_bus])
        numbers = []
        for part, ends in zip(parts, pairwise([line.from_bus, *inner_buses, line.to_bus]), strict=True):
            if isinstance(part, Span):
                numbers.append((False, len(self.spans)))
                self.spans.append(part)
                self._span_ends.append(ends)
            else:
                numbers.append((True, len(self.capacitors)))
                self.capacitors.append(part)
                self._capacitor_ends.append(ends)
        return numbers[0], numbers[-1]


@lru_cache(maxsize=16)
def layout_of(site: Site) -> Layout:
    return Layout(site)
