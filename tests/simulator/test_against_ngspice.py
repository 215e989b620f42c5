"""Waveform for waveform, behind the same anti-alias filter."""

import numpy as np
import pytest

from faultpin._errors import FaultpinError
from faultpin_hil._simulator.incidents import Arc, ExternalFault, Fault, Rectifier, Steady
from faultpin_hil._simulator.ngspice import solve_with_ngspice
from faultpin_hil._simulator.simulate import simulate
from support.common import example_site, need_tool
from support.simulated import site_of

UNBALANCED_MESH = """
nominal_kv = 11
sources = [{ name = "grid", bus = "a", z1_ohm = [0.1, 1.1], z0_ohm = [6, 1.5] }]
lines = [
  { name = "ab", from = "a", to = "b", length_km = 3, conductor = "flat" },
  { name = "bc", from = "b", to = "c", length_km = 2, conductor = "flat" },
  { name = "ca", from = "c", to = "a", length_km = 4, conductor = "flat" },
  { name = "two", from = "b", to = "d", length_km = 2, conductor = "flat", phases = "CA" },
  { name = "one", from = "d", to = "e", length_km = 2, conductor = "single", phases = "C" },
]
loads = [
  { bus = "b", kw = 900, kvar = 300, connection = "delta" },
  { bus = "d", kw = 300, kvar = 100, connection = "delta", phases = "CA" },
  { bus = "c", kw = 500, kvar = 100 },
  { bus = "e", kw = 200, kvar = 90, phases = "C" },
]
meters = [{ name = "m", bus = "a", line = "ca" }]
"""


@pytest.mark.parametrize(
    ("name", "fault", "duration_s"),
    [
        ("radial27", Fault("AG", "0-1", 0.4, 1, 0.0171), 0.08),
        ("radial27", Fault("BCG", "9-11", 3.0, 20, 0.0123), 0.05),
        ("radial27", Fault("ABC", "13-14", 1.0, 100, 0.0102), 0.05),
        ("branched8", Fault("CA", "L5", 1.0, 10, 0.0123), 0.06),
        ("branched8", Fault("BG", "L6", 3.0, 1, 0.0149), 0.06),
        ("line500", Fault("ABG", "2-3", 122.0, 1, 0.0043), 0.035),
        ("mesh", Fault("CG", "one", 1.5, 5, 0.0134), 0.06),
        ("mesh", Fault("CA", "two", 0.5, 2, 0.0111), 0.06),
    ],
)
def test_every_channel_is_within_one_percent_of_its_peak(name, fault, duration_s):
    need_tool("ngspice")
    site = site_of(UNBALANCED_MESH) if name == "mesh" else example_site(name)
    ours = simulate(site, fault, duration_s=duration_s)[site.meters[0].name].values
    theirs = solve_with_ngspice(site, fault, duration_s, step_s=10e-6).values
    assert (np.abs(ours - theirs).max(axis=0) < 0.01 * np.abs(theirs).max(axis=0)).all()


ARC = Arc(900, spread=0)
GAP = Arc(0, spread=0, breakdown_v=14e3)
"""Each strike magnifies any error in the last, and undamped, ngspice disagrees with itself at another step."""


@pytest.mark.parametrize(
    ("name", "incident", "duration_s"),
    [
        pytest.param("radial27", Fault("BC", "4-6", 1, 0.5, 0.011, arc=ARC), 0.05, id="arcing"),
        pytest.param("radial27", Fault("AG", "4-6", 1, 1, 0.0042, arc=Arc(900, 0, 1)), 0.04, id="one half cycle"),
        pytest.param("resistor20", Fault("AG", "trunk2", 3, 2, 0.015, arc=Arc(600, 0, 3)), 0.07, id="brief"),
        pytest.param("radial27", Fault("CG", "6-8", 1, 150, 0.01, arc=Arc(4e3, 0, asymmetry=0.2)), 0.05, id="downed"),
        pytest.param("resonant20", Fault("AG", "trunk2", 3, 10, 0.005), 0.06, id="earth"),
        pytest.param("isolated20", Fault("BG", "farms", 3, 2000, 0.008), 0.06, id="faint"),
        pytest.param("resonant20", Fault("AG", "trunk3", 4, 20, 0.005, arc=GAP), 0.04, id="restriking with a coil"),
        pytest.param("isolated20", Fault("AG", "trunk3", 4, 80, 0.005, arc=GAP), 0.04, id="restriking unearthed"),
        pytest.param("resonant20", ExternalFault("AG", "bus", 20, 0.005, 3 + 6j), 0.05, id="elsewhere"),
        pytest.param("radial27", Rectifier("3", 1000, 0.01), 0.05, id="rectifier"),
    ],
)
def test_what_each_kind_adds_is_within_three_percent(name, incident, duration_s):
    need_tool("ngspice")
    site = example_site(name)
    steady, ours = (simulate(site, one, duration_s=duration_s)["head"].values for one in (Steady(), incident))
    step_s = 2e-6 if getattr(incident, "arc", None) is GAP else 10e-6
    theirs = solve_with_ngspice(site, incident, duration_s, step_s).values
    for channels in (slice(3), slice(3, 6)):
        assert np.abs(ours - theirs)[:, channels].max() < 0.03 * np.abs(theirs - steady)[:, channels].max()


def test_the_netlist_refuses_what_it_would_leave_out():
    with pytest.raises(FaultpinError, match="takes only lines"):
        solve_with_ngspice(example_site("tapped138"), Fault("AG", "1", 5), 0.05, 50e-6)
