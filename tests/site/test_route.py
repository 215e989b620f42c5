"""Places on the earth, and the way from a meter to a place."""

import math
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import SiteError
from faultpin._site.load import load_site
from faultpin._site.model import Landmark
from faultpin._site.route import apart_km, course, fix_at, position_warnings
from faultpin._site.way import sequence_ohm_per_km, way_to
from support.common import example_site, faultpin, site_path

DEGREE_KM = 111.195
# L1 runs 4 km from bus 1 to 2, L2 1.8 km on to 4, and L4 4.6 km on to 6. L3 leaves at bus 2, and L5 at bus 4.
BRANCHED = example_site("branched8")


def north(km):
    return km / DEGREE_KM, 10.0


def marked(*marks, **changes):
    landmarks = tuple(Landmark(f"T{number}", *mark) for number, mark in enumerate(marks))
    return replace(BRANCHED, landmarks=landmarks, **changes)


def one_line(length_km, *positions_deg):
    line = replace(BRANCHED.lines[0], length_km=length_km)
    return replace(BRANCHED, lines=(line,), bus_positions_deg=dict(zip("12", positions_deg, strict=True)))


def test_a_place_between_two_towers_is_found_through_the_buses_between_them():
    site = marked(("L1", 3.0, north(3.0)), ("L4", 1.0, north(6.8)))
    for line, offset_km, km in (("L1", 3.0, 3.0), ("L1", 3.5, 3.5), ("L2", 0.9, 4.9), ("L4", 1.0, 6.8)):
        fix = fix_at(site, line, offset_km)
        assert (fix.position_deg, fix.error_km) == (pytest.approx(north(km), abs=1e-6), pytest.approx(0, abs=0.01))


def test_a_line_that_is_stated_backwards_counts_from_its_own_from_bus():
    lines = tuple(replace(k, from_bus="4", to_bus="2") if k.name == "L2" else k for k in BRANCHED.lines)
    site = marked(("L1", 3.0, north(3.0)), ("L4", 1.0, north(6.8)), lines=lines)
    assert fix_at(site, "L2", 0.3).position_deg == pytest.approx(north(5.5), abs=1e-6)


@pytest.mark.parametrize(("line", "offset_km"), [("L1", 2.9), ("L4", 1.1), ("L3", 0.5), ("L5", 0.1)])
def test_nothing_is_guessed_past_the_last_position_or_on_a_lateral(line, offset_km):
    assert fix_at(marked(("L1", 3.0, north(3.0)), ("L4", 1.0, north(6.8))), line, offset_km) is None


def test_a_mistyped_tower_gives_no_position_on_either_side_and_is_named():
    site = marked(*(("L1", km, (-1, 1)[km != 2] * np.array((50 + km / DEGREE_KM, 10))) for km in (0, 1, 2, 3, 4)))
    site = replace(site, landmarks=tuple(replace(m, position_deg=tuple(m.position_deg)) for m in site.landmarks))
    assert [fix_at(site, "L1", km) is not None for km in (0.5, 1.5, 2, 2.5, 3.5)] == [True, False, False, False, True]
    assert [[fix.offset_km for fix in piece] for piece in course(site, "L1", 0.5, 4)] == [[0.5, 1], [3, 4]]
    assert [words.split(" stand")[0] for words in position_warnings(site)] == ["T1 and T2", "T2 and T3"]


@given(st.lists(st.floats(-2.5, 2.5), min_size=2, max_size=30), st.floats(-70, 70), st.data())
def test_however_a_line_winds_it_lies_within_the_stated_error(bearings, latitude, data):
    def step(at, bearing):
        return at[0] + math.cos(bearing) / DEGREE_KM, at[1] + math.sin(bearing) / DEGREE_KM / math.cos(
            math.radians(at[0])
        )

    towers = list(accumulate(bearings, step, initial=(latitude, 20.0)))
    km = data.draw(st.integers(0, len(bearings)))
    fix = fix_at(one_line(len(bearings), towers[0], towers[-1]), "L1", km)
    assert apart_km(fix.position_deg, towers[km]) <= fix.error_km + 0.02


def test_the_error_is_reached_by_a_line_with_one_corner():
    fix = fix_at(one_line(10, north(0), north(6)), "L1", 5)
    assert fix.error_km == pytest.approx(4, abs=0.01)


def test_a_line_across_the_date_line_does_not_go_round_the_world():
    fix = fix_at(one_line(4.3, (-16.8, 179.99), (-16.8, -179.97)), "L1", 2.15)
    assert fix.position_deg == pytest.approx((-16.8, -179.99), abs=1e-4)


def test_buses_take_a_latitude_and_longitude_and_check_names_impossible_ones(tmp_path):
    rows = '{ bus = "1", latitude = 50, longitude = 10 }, { bus = "2", x = 1, y = 2, latitude = 10, longitude = 50 }'
    text = site_path("branched8").read_text().replace("[conductors]", f"coordinates = [{rows}]\n[conductors]")
    (path := tmp_path / "site.toml").write_text(text)
    site = load_site(path)
    assert (site.bus_positions_deg, site.coordinates) == ({"1": (50, 10), "2": (10, 50)}, {"2": (1, 2)})
    assert "bus '1' and bus '2' stand 5" in faultpin("check", path).stdout
    path.write_text(text.replace("latitude = 50", "latitude = 95").replace('bus = "2", x', 'bus = "99", x'))
    with pytest.raises(SiteError, match=r"(?s)latitude must be in degrees.*bus '99' is not on the network"):
        load_site(path)


def test_the_way_to_a_place_sums_only_the_lines_that_lead_there():
    way = way_to(BRANCHED, "1", "L5", 0.5)
    assert [(line.name, km) for line, km in way.legs] == [("L1", 4.0), ("L2", 1.8), ("L5", 0.5)]
    assert way.sequence_ohm[0] == pytest.approx(sum(km * sequence_ohm_per_km(line)[0] for line, km in way.legs))
    back = way_to(BRANCHED, "6", "L1", 1.0)
    assert [(line.name, km) for line, km in back.legs] == [("L4", 4.6), ("L2", 1.8), ("L1", 3.0)]
    assert way_to(example_site("cigre15"), "1", "3-4", 0.1).sequence_ohm is None  # through a transformer


def test_one_phase_has_its_own_impedance_in_both_sequences():
    line = example_site("radial27").lines[0]
    assert sequence_ohm_per_km(line) == pytest.approx((0.28 + 0.27j, 0.458 + 1.3j))
    assert sequence_ohm_per_km(replace(line, phases="B")) == pytest.approx(
        [(2 * (0.28 + 0.27j) + 0.458 + 1.3j) / 3] * 2
    )
