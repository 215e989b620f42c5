from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from faultpin._detect.detector import captures_in
from faultpin._event.model import Candidate, Estimate
from faultpin._features.observe import observe
from faultpin._inference.case import Case
from faultpin._inference.prefault import estimate_prefault
from faultpin._inference.waveform.filters import responses
from faultpin._inference.waveform.fit import fit_waveform
from faultpin._locate import auto
from faultpin._locate.waveform import better_of, could_improve, locate
from faultpin._phases import FAULT_TYPES
from faultpin._site.model import AntiAlias
from faultpin._site.zone import protected_zone
from faultpin_hil._simulator.incidents import Arc, Fault
from faultpin_hil._simulator.recording import record
from support.analysis import alarm, covers, true_km
from support.common import example_site

COIL, UNEARTHED, SOLID = map(example_site, ("resonant20", "isolated20", "radial27"))
SURGE = Fault("BG", "trunk2", 4.0, 8.0, point_on_wave_deg=80)
RESTRIKING = replace(SURGE, line="trunk3", resistance_ohm=3.0, arc=Arc(0.0, 0.05, breakdown_v=12e3))


def samples(site, fault, *, rough=False, duration_s=0.25, **options):
    return record(site, fault, np.random.default_rng(3), rough=rough, duration_s=duration_s, **options)["head"]


def case_of(site, fault, waveforms=None, **options):
    first = captures_in(waveforms or samples(site, fault, **options))[0]
    return Case(site, {"head": observe(first)}, fault.fault_type)


def with_filter(site, anti_alias):
    return replace(site, meters=(replace(site.meters[0], anti_alias=anti_alias),))


def fit_of(case):
    return fit_waveform(case, estimate_prefault(case, protected_zone(case.site, ("head",))))


def assert_placed(estimate, site, fault, tolerance_km):
    assert estimate.distance_km == pytest.approx(true_km(site, fault), abs=tolerance_km)
    assert covers(estimate, true_km(site, fault))
    assert "poor_fit" not in estimate.flags


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_every_type_gives_its_place_and_resistance_and_no_arc(fault_type):
    fault = Fault(fault_type, "6-8", 1.0, 5.0)
    estimate = locate(case_of(SOLID, fault))
    assert_placed(estimate, SOLID, fault, 0.1)
    assert estimate.candidates[0].resistance_ohm == pytest.approx(5, rel=0.05)
    assert "arcing" not in estimate.flags


@pytest.mark.parametrize("site", [COIL, UNEARTHED], ids=["coil", "unearthed"])
@pytest.mark.parametrize("anti_alias", [AntiAlias(), AntiAlias("bessel", 3, 520), AntiAlias("butterworth", 6, 480)])
@pytest.mark.parametrize("is_stated", [True, False])
def test_the_surge_places_an_earth_fault_behind_any_filter(site, anti_alias, is_stated):
    built = with_filter(site, anti_alias)
    assert_placed(locate(case_of(built if is_stated else site, SURGE, samples(built, SURGE))), site, SURGE, 0.3)


@pytest.mark.parametrize("rate_hz", [1000, 2400, 6400])
def test_any_rate(rate_hz):
    site = with_filter(COIL, AntiAlias(cutoff_hz=0.4 * rate_hz))
    assert_placed(locate(case_of(site, SURGE, rate_hz=rate_hz)), site, SURGE, 0.4)


@pytest.mark.parametrize("family, design", [("butterworth", signal.butter), ("bessel", signal.bessel)])
def test_the_filters_are_scipys(family, design):
    radians = 2 * np.pi * np.array([50.0, 400, 900])
    options = {"norm": "mag"} if family == "bessel" else {}
    wanted = signal.freqs(*design(5, 2 * np.pi * 550, analog=True, **options), radians)[1]
    (found,) = responses([AntiAlias(family, 5, 550)], samples(COIL, SURGE), 1j * radians)
    assert abs(found) == pytest.approx(abs(wanted), rel=1e-3)
    assert abs(np.angle(found[0])) < 1e-3


@pytest.mark.parametrize("half_cycles", [1, 2, 4])
def test_a_fault_that_clears_itself(half_cycles):
    fault = Fault("CG", "9-11", 2.0, 1.0, arc=Arc(800, half_cycles=half_cycles), point_on_wave_deg=85)
    event = alarm(SOLID, {"head": samples(SOLID, fault, rough=True)})
    assert event.estimates[0].method == "waveform"
    assert_placed(event, SOLID, fault, 1.0 if half_cycles == 1 else 0.6)


def test_an_arc_is_measured_and_flagged():
    fault = Fault("AB", "4-6", 1.0, 4.0, arc=Arc(900, spread=0.0))
    case = case_of(SOLID, fault)
    scan = fit_of(case).scan
    assert scan.arc_v[scan.best] == pytest.approx(900, rel=0.1)
    assert could_improve(case, auto.locate(case))
    assert "arcing" in locate(case).flags


def test_strikes_are_pooled_and_each_counts_once():
    waveforms = samples(UNEARTHED, RESTRIKING, rough=True, duration_s=0.4)
    case = case_of(UNEARTHED, RESTRIKING, waveforms)
    first = case.observations["head"]
    cut = replace(first, waveforms=replace(first.waveforms, values=first.waveforms.values[:225]))
    alone, once, twice = (
        replace(case, observations={"head": cut}, strikes=later) for later in ((), (first,), (first, cut, first))
    )
    assert 0 < fit_of(alone).loops < fit_of(once).loops
    assert locate(twice) == locate(once)
    assert_placed(locate(once), UNEARTHED, RESTRIKING, 1.0)


def test_restrikes_too_fast_to_time_get_a_wide_interval():
    fault = replace(RESTRIKING, line="exit", offset_km=2.0)
    estimate = locate(case_of(UNEARTHED, fault, rough=True))
    assert covers(estimate, 2.0)
    assert np.ptp(estimate.interval_km) > 4


def test_laterals_at_one_distance_share_the_probability():
    estimate = locate(case_of(COIL, replace(SURGE, line="farms"), rough=True))
    assert {candidate.line for candidate in estimate.candidates[:2]} == {"farms", "trunk3"}
    assert sum(candidate.probability for candidate in estimate.candidates) == pytest.approx(1, abs=0.01)
    assert "ambiguous" in estimate.flags


def test_the_interval_follows_the_stated_uncertainty():
    case = case_of(with_filter(COIL, AntiAlias(cutoff_hz=300)), SURGE)
    loose = replace(case, site=replace(case.site, stated_uncertainty={"z0_percent": 16.0}))
    assert np.ptp(locate(loose).interval_km) > 2 * np.ptp(locate(case).interval_km)


def test_it_ends_a_tie_that_a_generator_makes():
    site, fault = example_site("branched8"), Fault("AB", "L7", 1.5, 100)
    case = case_of(site, fault)
    by_phasors = auto.locate(case)
    assert np.ptp(by_phasors.interval_km) > 8
    assert could_improve(case, by_phasors)
    assert_placed(better_of(case, by_phasors, locate(case)), site, fault, 0.5)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
def test_an_ordinary_fault_is_left_to_the_phasors(fault_type):
    case = case_of(SOLID, Fault(fault_type, "6-8", 1.0, 10.0), rough=True)
    assert not could_improve(case, auto.locate(case))


def test_a_faint_fault_gets_no_confident_place():
    fault = replace(SURGE, resistance_ohm=5000.0, point_on_wave_deg=10)
    estimate = locate(case_of(COIL, fault, rough=True, duration_s=0.5, core_balance_a=1500))
    assert estimate.reason or (covers(estimate, true_km(COIL, fault)) and np.ptp(estimate.interval_km) > 8)


def test_missing_samples_end_the_equations():
    waveforms = samples(COIL, SURGE)
    case = case_of(COIL, SURGE, waveforms)
    seen = case.observations["head"]

    def lost_after(rows):
        values = seen.waveforms.values.copy()
        values[round(seen.inception_s * 1500) + rows :, 4] = np.nan
        return replace(case, observations={"head": replace(seen, waveforms=replace(seen.waveforms, values=values))})

    assert_placed(locate(lost_after(25)), COIL, SURGE, 0.4)
    assert "Too few samples" in locate(lost_after(3)).reason


@pytest.mark.parametrize("factors", [(0, 1), (100, 1), (1, -1)], ids=["no-voltage", "wrong-ratio", "reversed"])
def test_samples_that_no_fault_explains_are_not_believed(factors):
    case = case_of(SOLID, Fault("AG", "6-8", 1.0, 1.0, arc=Arc(800, half_cycles=2), point_on_wave_deg=85))
    seen = case.observations["head"]
    spoilt = replace(seen.waveforms, values=seen.waveforms.values * np.repeat(factors, 3))
    estimate = locate(replace(case, observations={"head": replace(seen, waveforms=spoilt)}))
    assert estimate.reason or "poor_fit" in estimate.flags


def test_it_says_why_it_declines():
    case = case_of(COIL, SURGE)
    seen = case.observations["head"]
    bare = tuple(replace(line, conductor=replace(line.conductor, b_us_per_km=None)) for line in COIL.lines)
    spurs = tuple(replace(COIL.lines[-1], name=f"spur{k}", to_bus=f"end{k}") for k in range(150))
    for declined, cause in (
        (replace(case, observations={"head": replace(seen, waveforms=None)}), "samples"),
        (replace(case, observations={"head": seen.with_flag("no_prefault")}), "before the fault"),
        (replace(case, site=replace(COIL, lines=bare)), "susceptance"),
        (replace(case, site=replace(COIL, loads=())), "loads"),
        (replace(case, site=replace(COIL, lines=COIL.lines + spurs)), "at most 150 lines"),
    ):
        estimate = locate(declined)
        assert cause in estimate.reason
        assert not estimate.candidates
        assert not could_improve(declined, estimate)


def test_the_better_founded_answer_is_chosen():
    case = case_of(SOLID, Fault("AG", "6-8", 1.0, 5.0))

    def said(method, km, half_km, *flags):
        return Estimate(method, (Candidate("6-8", 1.0, km, 1.0),), (km - half_km, km + half_km), flags=flags)

    phasors, brief = said("auto", 13, 0.5), replace(case.observations["head"], duration_s=0.01)
    assert better_of(case, phasors, Estimate("waveform", reason="None.")) is phasors
    assert better_of(case, phasors, said("waveform", 13, 1)) is phasors
    assert better_of(case, phasors, said("waveform", 13, 0.4, "poor_fit")) is phasors
    assert better_of(case, phasors, said("waveform", 13, 1, "arcing")).method == "waveform"
    assert better_of(replace(case, observations={"head": brief}), phasors, said("waveform", 15, 1)).distance_km == 15
    apart = better_of(case, phasors, said("waveform", 15, 0.2))
    assert (apart.interval_km, apart.flags) == ((13, 15.2), ("methods_disagree",))
