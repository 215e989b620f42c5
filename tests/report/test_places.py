from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._report.landmarks import directions
from faultpin._report.stretches import stretches_of
from faultpin._site.model import Landmark
from faultpin._site.topology import distance_km
from support.common import example_site

# L1 runs from bus 1 to 2, L2 on to 4, L4 on to 6. L3 leaves at bus 2, and L5 at bus 4.
BRANCHED = replace(
    example_site("branched8"), landmarks=(Landmark("Pole 9", "L4", 3.0), Landmark("Mill Road", "L5", 0.4))
)
MESHED = replace(example_site("cigre15"), lines=tuple(replace(k, closed=True) for k in example_site("cigre15").lines))


@pytest.mark.parametrize(
    ("line", "offset_km", "words"),
    [
        ("L4", 3.0, "at Pole 9"),
        ("L4", 3.24, "240 m from Pole 9, toward bus 6"),
        ("L4", 2.0, "1.00 km from Pole 9, toward bus 4"),
        ("L4", 0.1, "500 m from Mill Road, toward bus 6"),
        ("L2", 1.6, "600 m from Mill Road, toward bus 2"),
        ("L3", 1.0, "3.20 km from Mill Road, toward bus 3"),
    ],
)
def test_directions_follow_the_lines(line, offset_km, words):
    assert directions(BRANCHED, line, offset_km) == words


def test_a_site_without_landmarks_gives_no_directions():
    assert directions(example_site("branched8"), "L4", 1.0) is None


def spans(*arguments):
    return [(s.line, round(s.from_km, 6), round(s.to_km, 6)) for s in stretches_of(*arguments)]


def test_an_interval_runs_back_toward_the_meter_but_not_into_a_lateral_that_was_ruled_out():
    assert spans(BRANCHED, "1", (5.5, 6.3), [("L4", 0.2)]) == [("L2", 1.5, 1.8), ("L4", 0, 0.5)]


def test_an_interval_runs_on_into_every_branch_past_the_candidate():
    assert spans(BRANCHED, "1", (5.5, 6.3), [("L2", 1.7)]) == [("L2", 1.5, 1.8), ("L4", 0, 0.5), ("L5", 0, 0.5)]


def test_a_line_that_points_toward_the_meter():
    assert spans(example_site("tapped138"), "R", (10, 12), [("3", 19)]) == [("3", 18, 20)]


@given(st.sampled_from(MESHED.lines), st.floats(0, 1), st.floats(0.01, 3), st.floats(0.01, 3))
def test_in_a_mesh_the_stretches_hold_the_candidate_and_stay_within_the_interval(line, share, below_km, above_km):
    offset_km = share * line.length_km
    away_km = distance_km(MESHED, "7", line.name, offset_km)
    low_km, high_km = away_km - below_km, away_km + above_km
    stretches = stretches_of(MESHED, "7", (low_km, high_km), [(line.name, offset_km)])
    assert any(s.line == line.name and s.from_km - 1e-3 <= offset_km <= s.to_km + 1e-3 for s in stretches)
    for s in stretches:
        for at_km in (s.from_km, (s.from_km + s.to_km) / 2, s.to_km):
            assert low_km - 1e-6 <= distance_km(MESHED, "7", s.line, at_km) <= high_km + 1e-6
