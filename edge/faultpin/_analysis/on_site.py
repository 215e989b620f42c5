"""What the site file adds to a fitted place: where it is on the line and on the earth, and if the data can be right."""

from dataclasses import replace
from typing import Any

from faultpin._event.geography import GEOGRAPHY_FIELDS, geography
from faultpin._event.model import Estimate, Event
from faultpin._hypotheses.scene import Explanation, Mode, Scene
from faultpin._site.line_data import OddConductor, impossible_conductors, impossible_on_the_way
from faultpin._site.model import Site
from faultpin._site.topology import bus_distances_km, distance_km
from faultpin._site.way import way_to
from faultpin._site.zone import protected_zone

LINE_DATA_SUSPECT = "line_data_suspect"
SITE_FIELDS = ("percent_of_line", "far_end", "far_end_km", "line_ohm", *GEOGRAPHY_FIELDS)
"""Those of an event that `on_its_site` fills in."""
_SAME_KM = 1e-6


def kept_in_zone(best: Explanation, scene: Scene) -> Explanation:
    """Too few ohms put every fault past the end of the line, and that must not cost the alarm."""
    measuring = {name for name, relay in scene.relays.items() if relay.phasors.has_currents}
    if best.kind != "external" or scene.site is None or not scene.feeding or measuring - scene.feeding.keys():
        return best
    odd = next((odd for odd in _in_zone(scene.site, tuple(scene.relays)) if odd.kind != "impedance_too_high"), None)
    if odd is None:
        return best
    reason = f"It may be on the line or past its end. {odd.message}"
    return replace(best, kind="fault", reason=reason, flags=(*best.flags, LINE_DATA_SUSPECT), sequel=Mode.FAULTED)


def withheld(answer: Estimate, site: Site, meter_names: tuple[str, ...]) -> Estimate | None:
    """What to say in place of an answer that rests on impossible line data. None if it does not."""
    if not (in_zone := _in_zone(site, meter_names)):
        return None
    buses = [site.meter_named[name].bus for name in meter_names]
    ways = (impossible_on_the_way(site, bus, c.line, c.offset_km) for c in answer.candidates[:1] for bus in buses)
    odd = next(filter(None, ways), None) if answer.candidates else in_zone[0]
    if odd is None:
        return None
    reason = answer.reason if answer.reason and odd.message in answer.reason else odd.message
    return Estimate(answer.method, reason=reason, flags=(LINE_DATA_SUSPECT,))


def on_its_site(event: Event, site: Site) -> Event:
    fields: dict[str, Any] = dict.fromkeys(SITE_FIELDS) | geography(site, event.stretches)
    if event.line is None or event.offset_km is None or event.distance_km is None or event.distance_from is None:
        return replace(event, **fields)
    if found := _far_end(site, event.distance_from, event.line, event.offset_km, event.distance_km):
        percent = 100 * event.distance_km / (event.distance_km + found[0])
        fields |= {"percent_of_line": percent, "far_end_km": found[0], "far_end": found[1]}
    way = way_to(site, site.meter_named[event.distance_from].bus, event.line, event.offset_km)
    if way and (ohms := way.sequence_ohm):
        fields["line_ohm"] = {name: (z.real, z.imag) for name, z in zip(("z1", "z0"), ohms, strict=True)}
    return replace(event, **fields)


def _in_zone(site: Site, meter_names: tuple[str, ...]) -> list[OddConductor]:
    if not (impossible := impossible_conductors(site)):
        return []
    used = {site.line_named[name].conductor.name for name in protected_zone(site, meter_names).lines}
    return [odd for odd in impossible if odd.conductor.name in used]


def _far_end(site: Site, meter: str, line_name: str, offset_km: float, away_km: float) -> tuple[float, str] | None:
    """The next meter past the fault that has CTs, or else the end of a line without branches."""
    to_bus_km = bus_distances_km(site, site.meter_named[meter].bus)
    lines = [site.line_named[name] for name in protected_zone(site, (meter,)).lines]
    # Circuits side by side count once.
    spans_km = {frozenset((line.from_bus, line.to_bus)): line.length_km for line in lines}
    last = max((bus for span in spans_km for bus in span), key=lambda bus: (to_bus_km.get(bus, 0), bus), default="")
    is_unbranched = abs(sum(spans_km.values()) - to_bus_km.get(last, 0)) < _SAME_KM
    ends = [other.bus for other in site.meters if other.line] + [last] * is_unbranched
    onward = [(distance_km(site, bus, line_name, offset_km), bus) for bus in ends if to_bus_km.get(bus)]
    return min(((km, bus) for km, bus in onward if away_km + km < to_bus_km[bus] + _SAME_KM), default=None)
