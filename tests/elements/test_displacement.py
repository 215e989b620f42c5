"""The sensitive earth-fault element, on both sides of each of its settings."""

from dataclasses import replace

import numpy as np
import pytest

from faultpin._elements.earth_fault import displacement
from faultpin._elements.phase_selection import lone_phase
from faultpin._elements.relay import relay_of
from faultpin._features.observation import Observation, Phasors
from support.phasors import at, drawing, healthy, pieced


def displaced(size, residual_a, load_a=100.0):
    """By a fault on A. The residual current's angle counts from the neutral's voltage."""
    before = healthy(load_a=load_a)
    return Phasors(before, before - np.r_[[size * before[0]] * 3, residual_a, 0, 0])


def in_time(*stages, noise_a=0.0):
    """With the first change at 0.1 s."""
    waveforms, before = (pieced((0, healthy()), *later, seconds=0.25) for later in (stages, ()))
    departure = waveforms.values - before.values
    departure[:140, 3] += noise_a * (-1) ** np.arange(140)
    return Observation(Phasors(healthy(), stages[-1][1]), waveforms, 0.1, departure=departure)


@pytest.mark.parametrize(
    ("size", "charging_share", "flags", "forward"),
    [(1, 0.4, (), True), (1, 0.6, (), False), (0.3, 0.4, (), False), (1, 0.4, ("no_prefault",), False)],
)
def test_a_lone_feeder_is_faulted_if_it_takes_in_too_little(size, charging_share, flags, forward):
    """It would take 2 A when healthy. With no step to go by, the CTs' errors of the load hide that."""
    phasors = displaced(size, 2j * size * charging_share)
    found = displacement(Observation(phasors, flags=flags), 2 / abs(phasors.pre[0]))
    assert bool(found.forward) == forward


@pytest.mark.parametrize(("flags", "under", "over"), [((), 0.03, 0.045), (("no_prefault",), 0.1, 0.14)])
def test_the_least_displacement_by_phasors(flags, under, over):
    assert displacement(Observation(displaced(under, -5), flags=flags)) is None
    assert displacement(Observation(displaced(over, -5), flags=flags)).phase == "A"


@pytest.mark.parametrize(("size", "found"), [(0.009, False), (0.016, True)])
def test_the_least_displacement_in_time(size, found):
    assert bool(displacement(in_time((0.1, displaced(size, -2).fault)))) == found


@pytest.mark.parametrize(
    ("degrees", "forward"), [(-90, True), (180, True), (100, True), (93, None), (90, False), (80, False)]
)
def test_only_a_faulted_feeder_gives_out_energy(degrees, forward):
    assert displacement(Observation(displaced(1, at(50, degrees)))).forward is forward


@pytest.mark.parametrize(("size", "forward"), [(0.3, None), (0.5, True)])
def test_a_small_standing_displacement_may_be_the_lines_asymmetry(size, forward):
    assert displacement(Observation(displaced(size, -20j), flags=("no_prefault",))).forward is forward


@pytest.mark.parametrize(("residual_a", "forward"), [(3, None), (8, True)])
def test_three_cts_under_load_add_up_to_a_false_residual(residual_a, forward):
    assert displacement(Observation(displaced(1, -residual_a, 500), flags=("no_prefault",))).forward is forward


@pytest.mark.parametrize(("noise_a", "forward"), [(2, True), (8, None)])
def test_energy_within_the_noise_gives_no_direction(noise_a, forward):
    assert displacement(in_time((0.1, displaced(1, -1).fault), noise_a=noise_a)).forward is forward


@pytest.mark.parametrize(("again_s", "restrikes"), [(0.14, False), (0.18, True)])
def test_a_later_strike_is_a_restrike(again_s, restrikes):
    half, full = (displaced(size, -20).fault for size in (0.5, 1))
    assert displacement(in_time((0.1, half), (again_s, full))).restrikes == restrikes


@pytest.mark.parametrize(("amperes", "forward"), [(70, False), (140, True)])
def test_through_two_cts_only_a_heavy_current_has_a_direction(amperes, forward):
    heavy, moved = drawing("AG", amperes), displaced(0.9, 0)
    seen = Observation(replace(heavy, fault=heavy.fault + moved.change), flags=("two_cts",))
    assert relay_of(seen, None, None, np.inf).forward == forward


@pytest.mark.parametrize(("multiple", "name"), [(2, None), (3, "BG")])
def test_a_brief_fault_is_typed_by_its_lone_peak(multiple, name):
    departure = np.array([[0, 0, 0, 100, -100 * multiple, 100]])
    assert lone_phase(Observation(drawing("BG", 300), flags=("short_window",), departure=departure)) == name


@pytest.mark.parametrize(("cycles", "load_left", "brief"), [(2.2, 1, True), (3, 1, False), (2.2, 0.5, False)])
def test_a_fault_cleared_itself_if_no_breaker_or_fuse_can_have(cycles, load_left, brief):
    phasors = replace(drawing("AG", 900), frequency_hz=50)
    seen = Observation(phasors, duration_s=cycles / 50, final=healthy(load_a=100 * load_left))
    assert relay_of(seen, None, None, np.inf).is_brief == brief
