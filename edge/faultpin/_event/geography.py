"""An event's place on the earth: as coordinates, as a `geo:` address (RFC 5870), and as GeoJSON (RFC 7946)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from faultpin._event.model import Stretch
from faultpin._site.model import Site
from faultpin._site.route import Fix, course, fix_at

GEOGRAPHY_FIELDS = ("latitude", "longitude", "position_error_km", "geo_uri", "geojson")
_DIGITS = 5
"""About a metre."""
_MOST_STRETCHES = 8
_MOST_POINTS = 500
"""In one stretch, besides the ends of its lines. The event must stay small enough for a peer to take."""


def geography(site: Site, stretches: Sequence[Stretch]) -> dict[str, Any]:
    """`GEOGRAPHY_FIELDS`, None where the site file does not show them. The place is the first stretch's likeliest."""
    features = [
        one for rank, stretch in enumerate(stretches[:_MOST_STRETCHES], 1) for one in _features(site, rank, stretch)
    ]
    fields: dict[str, Any] = dict.fromkeys(GEOGRAPHY_FIELDS)
    if features:
        fields["geojson"] = {"type": "FeatureCollection", "features": features}
    if stretches and (fix := fix_at(site, stretches[0].line, stretches[0].offset_km)):
        longitude, latitude = _position(fix)
        fields |= {"latitude": latitude, "longitude": longitude, "position_error_km": round(fix.error_km, 3)}
        fields["geo_uri"] = geo_uri(latitude, longitude)
    return fields


def geo_uri(latitude: float, longitude: float) -> str:
    return f"geo:{latitude:z.{_DIGITS}f},{longitude:z.{_DIGITS}f}"


def _features(site: Site, rank: int, stretch: Stretch) -> Iterator[dict[str, Any]]:
    def feature(role: str, kind: str, coordinates: object, **properties: object) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": {"role": role, "rank": rank} | properties}

    if fix := fix_at(site, stretch.line, stretch.offset_km):
        place = {"line": stretch.line, "offset_km": stretch.offset_km, "distance_km": stretch.distance_km}
        yield feature("start", "Point", _position(fix), **place, position_error_km=round(fix.error_km, 3))
    pieces = [piece for part in stretch.sections for piece in course(site, part.line, part.from_km, part.to_km)]
    if pieces:
        every = math.ceil(sum(map(len, pieces)) / _MOST_POINTS)
        lines = [[_position(fix) for fix in (*piece[:-1:every], piece[-1])] for piece in pieces]
        lengths = {"length_km": stretch.length_km, "mapped_km": sum(p[-1].offset_km - p[0].offset_km for p in pieces)}
        yield feature("patrol", "MultiLineString", lines, **lengths, probability=stretch.probability)


def _position(fix: Fix) -> list[float]:
    """GeoJSON puts the longitude first."""
    return [round(degrees, _DIGITS) for degrees in reversed(fix.position_deg)]
