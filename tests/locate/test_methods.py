from dataclasses import replace

import numpy as np
import pytest

from faultpin._locate import METHODS
from faultpin._phases import FAULT_TYPES
from faultpin_hil._simulator.conditions import Harmonic, Supply
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.instruments import noisy
from faultpin_hil._simulator.simulate import simulate
from support.analysis import alarm, from_phasors, recorded, solved
from support.common import example_site
from support.simulated import site_of

PLAIN = site_of("""
nominal_kv = 132
sources = [
  { name = "s", bus = "a", z1_ohm = [1, 8], z0_ohm = [3, 12], emf_pu = 1.02 },
  { name = "r", bus = "c", z1_ohm = [1.5, 12], z0_ohm = [4, 16], angle_deg = -10 },
]
lines = [
  { name = "1", from = "a", to = "b", length_km = 20, conductor = "main" },
  { name = "2", from = "c", to = "b", length_km = 20, conductor = "main" },
]
meters = [{ name = "near", bus = "a", line = "1" }, { name = "far", bus = "c", line = "2" }]
""")


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("method", ["reactance", "takagi", "two-ended", "scan"])
def test_each_method_places_a_bolted_fault_on_a_plain_line(method, fault_type):
    event = from_phasors(PLAIN, solved(PLAIN, fault_type, "2", 8, 0.01), method)
    assert (event.method, event.fault_type, event.line) == (method, fault_type, "2")
    assert event.distance_km == pytest.approx(32, abs=0.1)
    assert [estimate.method for estimate in event.estimates] == [method]


def test_resistance_under_load_misleads_reactance_more_than_takagi_and_two_ended_not_at_all():
    meters = solved(PLAIN, "AG", "1", 15, 20)
    reactance, takagi, both = (
        abs(from_phasors(PLAIN, meters, method).distance_km - 15) for method in ("reactance", "takagi", "two-ended")
    )
    assert reactance > 5 * takagi
    assert both < 0.005


def test_two_ended_refuses_a_tapped_line_and_one_end():
    tapped = example_site("tapped138")
    assert "no taps" in from_phasors(tapped, solved(tapped, "AG", "2", 9, 5), "two-ended").reason
    assert "both ends" in from_phasors(PLAIN, {"near": solved(PLAIN, "AG", "1", 9, 5)["near"]}, "two-ended").reason


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_place_or_a_reason_on_a_site_without_currents(method):
    site = example_site("cigre15")
    event = from_phasors(site, solved(site, "AG", "3-4", 2, 2), method)
    assert event.kind == "fault"
    assert (event.distance_km is None) == bool(event.reason)


def test_scan_takes_the_sources_from_the_record_and_not_from_the_site_file():
    site = example_site("tapped138")
    wrong = replace(site, sources=tuple(replace(s, z1_ohm=3 * s.z1_ohm, emf_pu=0.9) for s in site.sources))
    event = from_phasors(wrong, solved(site, "BG", "6", 25, 5), "scan")
    assert (event.line, event.offset_km) == ("6", pytest.approx(25, abs=0.001))
    local = event.estimates[0].sources["local"]
    assert [*local["z1_ohm"], *local["z0_ohm"], local["emf_kv"]] == pytest.approx([2, 19.5, 5, 39.5, 1.03 * 138])


@pytest.mark.parametrize("ohm", [5, 50, 200, 500])
@pytest.mark.parametrize(("line", "offset_km"), [("2", 20), ("4", 35), ("7", 20)])
def test_scan_holds_the_papers_380_m_up_to_500_ohms(line, offset_km, ohm):
    site = example_site("tapped138")
    event = alarm(site, recorded(site, Fault("AG", line, offset_km, ohm)), "scan")
    assert (event.line, event.offset_km) == (line, pytest.approx(offset_km, abs=0.38))
    assert event.resistance_ohm == pytest.approx(ohm, rel=0.02)


def test_the_grids_harmonics_break_a_tie_that_a_generator_makes():
    site, fault = example_site("branched8"), Fault("AB", "L7", 1.5, 100)
    events = (
        alarm(site, {"head": noisy(simulate(site, fault, supply=Supply(0.0, harmonics))["head"], 0.3, rng)})
        for harmonics, rng in (((), np.random.default_rng(1)), ((Harmonic(5, 0.02, 0.0),), np.random.default_rng(1)))
    )
    plain, probed = (next(one for one in event.estimates if one.method == "auto") for event in events)
    assert plain.interval_km[1] - plain.interval_km[0] > 8
    likeliest = max(plain.candidates, key=lambda c: c.probability)
    assert likeliest.line == "L1"
    assert sum(c.probability for c in probed.candidates if c.line == "L1") < 0.03
    assert abs(probed.distance_km - 11.9) < abs(likeliest.distance_km - 11.9) / 2
    assert probed.interval_km == pytest.approx(plain.interval_km, abs=1)
