import json
from dataclasses import replace
from importlib import resources

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._event.describe import describe, details
from faultpin._event.model import Candidate, Estimate, Event
from faultpin._event.revise import with_answer
from faultpin._event.stretches import Cells, widened, with_stretches
from faultpin._site.model import Link
from faultpin._site.topology import distance_km
from faultpin_hil._simulator.incidents import Fault, OpenConductor
from support.analysis import alarm, from_phasors, recorded, solved
from support.common import example_site

# L1 runs from bus 1 to 2, L2 on to 4, L4 on to 6. L3 leaves at bus 2, and L5 at bus 4.
BRANCHED = example_site("branched8")
MESHED = replace(example_site("cigre15"), lines=tuple(replace(k, closed=True) for k in example_site("cigre15").lines))
FEEDER = example_site("feeder135")


def placed(*places, interval_km=None, site=BRANCHED, origin="1", cells=None):
    """Each place is a line, an offset and a probability."""
    found = tuple(Candidate(line, km, distance_km(site, origin, line, km), share) for line, km, share in places)
    return with_stretches(Estimate("test", found, interval_km), site, origin, cells)


def spans(stretch):
    return sorted((s.line, round(s.from_km, 6), round(s.to_km, 6)) for s in stretch.sections)


def holds(stretch, line, km):
    return any(s.line == line and s.from_km - 1e-5 <= km <= s.to_km + 1e-5 for s in stretch.sections)


def worded(estimate):
    return with_answer(Event("id", None, "site", "head", "fault", fault_type="AG"), estimate).to_json()


def test_an_interval_runs_back_toward_the_meter_but_not_into_a_lateral_that_was_ruled_out():
    (stretch,) = placed(("L4", 0.2, 1), interval_km=(5.5, 6.3)).stretches
    assert spans(stretch) == [("L2", 1.5, 1.8), ("L4", 0, 0.5)]
    assert [(end.line, round(end.distance_km, 6)) for end in stretch.ends] == [("L2", 5.5), ("L4", 6.3)]


def test_an_interval_runs_on_into_every_branch_past_the_candidate():
    estimate = placed(("L2", 1.7, 1), interval_km=(5.5, 6.3))
    (stretch,) = estimate.stretches
    assert spans(stretch) == [("L2", 1.5, 1.8), ("L4", 0, 0.5), ("L5", 0, 0.5)]
    assert (len(stretch.ends), stretch.length_km, stretch.probability) == (3, pytest.approx(1.3), 0.9)
    assert describe(worded(estimate)) == (
        "AG fault 5.70 km from head (90% between 5.50 and 6.30). Patrol the 3 lines between km 1.50 of line L2,"
        " km 0.50 of line L4 and km 0.50 of line L5 (1.30 km in all), starting at km 1.70 of line L2."
    )


def test_a_line_that_points_toward_the_meter():
    (stretch,) = placed(("3", 19, 1), interval_km=(10, 12), site=example_site("tapped138"), origin="R").stretches
    assert (spans(stretch), [end.offset_km for end in stretch.ends]) == ([("3", 18, 20)], [20, 18])


@pytest.mark.parametrize(("past_km", "lengths_km", "flags"), [(0, [0], ()), (0.09, [0.18], ()), (0.11, [0, 0], None)])
def test_points_past_a_fork_are_a_tie_only_once_they_are_apart(past_km, lengths_km, flags):
    estimate = placed(("L4", past_km, 0.5), ("L5", past_km, 0.5))
    assert [stretch.length_km for stretch in estimate.stretches] == pytest.approx(lengths_km)
    assert estimate.flags == (("ambiguous", "tie") if flags is None else flags)


@pytest.mark.parametrize(("second", "flags"), [(0.04, ()), (0.06, ("ambiguous",)), (0.48, ("ambiguous", "tie"))])
def test_how_likely_a_rival_must_be(second, flags):
    assert placed(("L4", 1, 1 - second), ("L3", 1, second)).flags == flags


@pytest.mark.parametrize(("closed", "count"), [(True, 1), (False, 2)])
def test_a_stretch_runs_through_a_switch_only_if_it_is_closed(closed, count):
    switches = (Link("s", "3", "5", closed=closed),)
    ends = [(line.name, line.length_km - 0.05, 0.5) for line in BRANCHED.lines if line.to_bus in ("3", "5")]
    stretches = placed(*ends, site=replace(BRANCHED, switches=switches)).stretches
    assert [len(stretch.ends) for stretch in stretches] == [2] * count


def test_two_humps_on_one_line_are_two_stretches_until_the_interval_is_drawn_over_both():
    edges = np.linspace(0, 4, 401)[None]
    middles = edges[:, 1:] - 0.005
    mass = 0.7 * np.exp(-50 * (middles - 1) ** 2) + 0.3 * np.exp(-50 * (middles - 3) ** 2)
    cells = Cells(["L1"], edges[:, :-1], edges[:, 1:], mass / mass.sum())
    estimate = placed(("L1", 1.0, 1), interval_km=(0.85, 3.1), cells=cells)
    assert [stretch.offset_km for stretch in estimate.stretches] == pytest.approx([1, 3], abs=0.01)
    for stretch in estimate.stretches:
        inside = (stretch.ends[0].offset_km < middles) & (middles < stretch.ends[1].offset_km)
        assert stretch.probability == pytest.approx(cells.probability[inside].sum())
    assert 0.95 <= sum(stretch.probability for stretch in estimate.stretches) < 0.97
    assert estimate.flags == ("ambiguous",)
    event = worded(estimate)
    assert describe(event).endswith(
        "starting at km 1.00 of line L1. It is the first of 2 stretches, with a chance of 69%."
    )
    assert details(event)[0] == " 69% line L1 from km 0.77 to km 1.23, 0.46 km long, 1.00 km away"
    wide = widened(estimate, BRANCHED, "1", (0.85, 4.0))
    assert ([[end.bus for end in s.ends] for s in wide.stretches], wide.flags) == ([[None, "2"]], ())


def test_an_event_stored_without_stretches_lists_its_candidates():
    event = worded(placed(("L4", 1.0, 0.7), ("L3", 2.8, 0.3), interval_km=(6.5, 7.0)))
    del event["stretches"]
    assert describe(event) == "AG fault 6.80 km from head (90% between 6.50 and 7.00), at km 1.00 of line L4."
    assert details(event)[1] == " 30% km 2.80 of line L3, 6.80 km away"


@given(st.sampled_from(MESHED.lines), st.floats(0, 1), st.floats(0.01, 3), st.floats(0.01, 3))
def test_in_a_mesh_a_stretch_holds_its_candidate_and_ends_within_the_interval(line, share, below_km, above_km):
    offset_km = share * line.length_km
    away_km = distance_km(MESHED, "7", line.name, offset_km)
    low_km, high_km = away_km - below_km, away_km + above_km
    (stretch,) = placed((line.name, offset_km, 1), interval_km=(low_km, high_km), site=MESHED, origin="7").stretches
    assert holds(stretch, line.name, offset_km)
    assert len(stretch.ends) >= 2 and all(low_km - 1e-5 <= end.distance_km <= high_km + 1e-5 for end in stretch.ends)


def between_km(site, one, other):
    line = site.line_named[one[0]]
    ways = (one[1] + distance_km(site, line.from_bus, *other),)
    ways += (line.length_km - one[1] + distance_km(site, line.to_bus, *other),)
    return min(*ways, abs(one[1] - other[1]) if one[0] == other[0] else np.inf)


@pytest.mark.parametrize("seed", range(20))
def test_points_share_a_stretch_exactly_if_short_steps_lead_from_one_to_the_other(seed):
    rng = np.random.default_rng(seed)
    points = [(line.name, rng.uniform(0, line.length_km)) for line in rng.choice(FEEDER.closed_lines, 25)]
    stretches = placed(*((*point, 0.04) for point in points), site=FEEDER, origin=FEEDER.meters[0].bus).stretches
    near = np.array([[between_km(FEEDER, one, other) <= 0.2 for other in points] for one in points])
    on = np.array([[holds(stretch, *point) for stretch in stretches] for point in points])
    assert (on @ on.T == np.linalg.matrix_power(near, 32)).all()
    assert [stretch.probability for stretch in stretches] == pytest.approx(0.04 * on.sum(axis=0))


@pytest.mark.parametrize("method", ["auto", "scan", "takagi", "reactance", "impedance", "state"])
def test_a_fault_at_a_bus_is_one_stretch_and_no_tie(method):
    site = replace(example_site("tapped138"), loads=(), transformers=())
    site = replace(site, lines=tuple(line for line in site.lines if line.name in ("1", "2", "3")))
    event = from_phasors(site, {"local": solved(site, "AG", "2", 0, 0.01)["local"]}, method)
    (stretch,) = event.stretches
    assert stretch.ends[0].distance_km - 0.1 < 30 < stretch.ends[-1].distance_km + 0.1
    assert not {"ambiguous", "tie"} & set(event.flags)
    if method == "auto":
        assert {c.line for c in event.candidates} == {s.line for s in stretch.sections} == {"1", "2"}


@pytest.mark.parametrize("method", ["auto", "voltage", "two-ended"])
def test_from_two_ends_the_event_with_its_stretches_fits_the_schema(method):
    site = replace(example_site("tapped138"), loads=(), transformers=())
    site = replace(site, lines=tuple(line for line in site.lines if line.name in ("1", "2", "3")))
    event = from_phasors(site, solved(site, "AG", "2", 20, 2), method).to_json()
    assert [(s["line"], round(s["offset_km"])) for s in event["stretches"]] == [("2", 20)]
    schema = json.loads((resources.files("faultpin._publish") / "schemas" / "event.schema.json").read_text())
    jsonschema.validate(event["stretches"], {"$defs": schema["$defs"], **schema["properties"]["stretches"]})


def test_a_feeder_of_short_lines_has_few_stretches_and_one_holds_the_fault():
    for line in FEEDER.lines[20:130:30]:
        head = dict([next(iter(solved(FEEDER, "AG", line.name, line.length_km / 2, 5).items()))])
        event = from_phasors(FEEDER, head)
        assert len(event.stretches) <= len(event.candidates) / 2
        assert any(holds(stretch, line.name, line.length_km / 2) for stretch in event.stretches)


@pytest.mark.parametrize(
    ("incident", "method"), [(OpenConductor("6-8", 0.5, "B"), "auto"), (Fault("BG", "6-8", 0.5, 2.0, 0.1), "waveform")]
)
def test_an_open_conductor_and_the_waveform_fit(incident, method):
    site = example_site("radial27")
    event = alarm(site, recorded(site, incident, duration_s=0.3), method)
    assert holds(event.stretches[0], "6-8", 0.5) and event.stretches[0].probability > 0.9
