"""Before the fault and once its transient has died, the waveforms are those of the phasor model."""

import numpy as np
import pytest

from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver
from faultpin_hil._simulator.incidents import Fault, Steady
from faultpin_hil._simulator.simulate import simulate
from support.common import example_site
from support.simulated import phasors_at, site_of

TWO_ENDS = """
nominal_kv = 230
sources = [
  { name = "near", bus = "a", z1_ohm = [2, 12], z0_ohm = [3, 15] },
  { name = "far", bus = "b", z1_ohm = [3, 20], z0_ohm = [5, 30], angle_deg = -12 },
]
meters = [{ name = "near", bus = "a", line = "L" }, { name = "far", bus = "b", line = "L" }]
"""
LINE = '{ name = "L", from = "a", to = "b", length_km = 120, conductor = "main" }'
# Without susceptance, since the phasor model takes the coupling as lumped.
COUPLED = f"""{TWO_ENDS}
lines = [
  {{ name = "twin", from = "a", to = "b", length_km = 120, conductor = "flat" }},
  {{ name = "L", from = "a", to = "b", length_km = 120, conductor = "flat" }},
]
couplings = [{{ lines = ["twin", "L"], z0m_ohm_per_km = [0.2, 0.6] }}]
"""
FEEDER = """
nominal_kv = 20
sources = [{ name = "grid", bus = "s", z1_ohm = [0.2, 1.5], z0_ohm = [0.3, 2], angle_deg = 40 }]
regulators = [{ name = "reg", from = "s", to = "a", ratios = [1.05, 1.02, 1.04] }]
switches = [{ name = "tie", from = "b", to = "c" }, { name = "open", from = "d", to = "x", closed = false }]
lines = [
  { name = "L", from = "a", to = "b", length_km = 6, conductor = "flat" },
  { name = "M", from = "c", to = "d", length_km = 4, conductor = "unknown" },
  { name = "dead", from = "x", to = "y", length_km = 1, conductor = "flat" },
]
meters = [{ name = "head", bus = "a", line = "L" }, { name = "end", bus = "d" }]
"""
OPEN_DELTA = FEEDER.replace("1.02, 1.04]", '1, 0.96], common = "B"')
REACTOR_EARTHED = FEEDER.replace('bus = "s"', 'bus = "hv"') + (
    'transformers = [{ name = "T", from = "hv", to = "s", kv = [20, 11], mva = 10, z_percent = [1, 7], '
    'vector_group = "Dyn11", to_neutral_ohm = [1, 4] }]\n'
)
BANKS = """loads = [
  { bus = "b", kw = 3000, kvar = 1500 },
  { bus = "b", kw = 0, kvar = -900 },
  { bus = "d", kw = 100, kvar = -600, connection = "delta", kv = 22 },
  { bus = "y", kw = 100, kvar = 0 },
]"""
LAWS = """loads = [
  { bus = "b", kw = 5000, kvar = 2500, model = "power" },
  { bus = "c", kw = 900, kvar = 300, model = "current", phases = "B" },
  { bus = "d", kw = 2000, kvar = 900, model = "zip", zip = [0.2, 0.3, 0.5], connection = "delta" },
  { bus = "d", kw = 1000, kvar = 500, model = "exponential", exponents = [0.7, 3] },
  { bus = "d", kw = -1500, kvar = 0, model = "power" },
]"""


def compensated(offset_km):
    return site_of(
        TWO_ENDS + f'lines = [{LINE}]\nseries_capacitors = [{{ line = "L", offset_km = {offset_km}, x_ohm = 15 }}]'
    )


def assert_same_phasors(site, records, start_s, state):
    # The filter delays every channel alike, and the simulator's phasors are those of a sine.
    first = site.meters[0]
    turn = Solver(network_of(site)).healthy.read(first)[0] / phasors_at(records[first.name], 0)[0]
    assert abs(turn) == pytest.approx(1, abs=5e-4)
    for meter in site.meters:
        ours, theirs = turn * phasors_at(records[meter.name], start_s), state.read(meter)
        largest = np.abs(theirs).reshape(-1, 3).max(axis=1).repeat(3)
        assert (np.abs(ours - theirs) < 5e-4 * largest).all()


@pytest.mark.parametrize(
    ("site", "fault"),
    [
        (example_site("tapped138"), Fault("BG", "6", 12.0, 10)),
        (example_site("tapped138"), Fault("ABC", "1", 0.0, 5)),
        (example_site("cigre15"), Fault("CAG", "9-10", 0.2, 3)),
        (example_site("line500"), Fault("CG", "3-4", 174.0, 30)),
        (site_of(COUPLED), Fault("AG", "L", 90.0, 5)),
        (site_of(COUPLED), Fault("BCG", "twin", 30.0, 5)),
        (compensated(0), Fault("AG", "L", 100.0, 10)),
        (compensated(60), Fault("BC", "L", 20.0, 10)),
        (compensated(120), Fault("CG", "L", 70.0, 10)),
        (site_of(FEEDER + BANKS), Fault("AB", "M", np.float64(1.0), 2)),
        (site_of(OPEN_DELTA + BANKS), Fault("CG", "M", 1.0, 2)),
        (site_of(REACTOR_EARTHED + BANKS), Fault("AG", "M", 1.0, 2)),
    ],
)
def test_before_and_in_a_fault(site, fault):
    records = simulate(site, fault, duration_s=1.5)
    solver = Solver(network_of(site))
    assert_same_phasors(site, records, 0, solver.healthy)
    faulted = solver.faulted(fault.fault_type, fault.line, fault.offset_km, fault.resistance_ohm)
    assert_same_phasors(site, records, 1.4, faulted)


def test_loads_that_follow_their_voltage_and_generators_start_from_the_load_flow():
    site = site_of(FEEDER + LAWS)
    assert_same_phasors(site, simulate(site, Steady()), 0.1, Solver(network_of(site)).healthy)
