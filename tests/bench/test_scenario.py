import json
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import InputError
from faultpin_hil._bench.conditions import Conditions
from faultpin_hil._bench.limits import LIMITS
from faultpin_hil._bench.scenario import load_scenario
from faultpin_hil._rig.player import LinkFaults
from faultpin_hil._simulator.incidents import Trip
from support.bench import scenario_file, scenario_of
from support.common import ROOT, site_path
from support.simulated import site_text

FORMAT_1 = ROOT / "tests/data/scenarios/format-1.toml"
EXAMPLES = ROOT / "examples/scenarios"
RECORD = f'[[records]]\nfile = "{EXAMPLES}/records/cag-fault.cfg"\n'


def names(scenario):
    return [case.name for case in scenario.cases]


def test_format_1_is_read():
    scenario = load_scenario(FORMAT_1)
    sweep, quiet, placed, measured = scenario.groups
    assert (scenario.name, scenario.seed, scenario.wait_s) == ("format one", 7, 2)
    assert [len(group.cases) for group in scenario.groups] == [5, 3, 1, 1]
    case = sweep.cases[0]
    assert case.source.incident.trip == Trip(0.06, True, 0.4, successful=False)
    assert case.source.conditions == Conditions(True, 3, 4000, 0.5)
    assert case.link == LinkFaults(0.01, 0.02, 0.03)
    assert case.truths[1].inception_s - case.truths[0].inception_s == pytest.approx(0.46)
    assert sweep.limits.keys() == LIMITS.keys() - {"flagged_percent"}  # only a `kind` owes a flag
    assert (sweep.limits["max_error_km"], placed.limits["max_error_km"]) == (3, 2)
    assert quiet.limits == {"false_alarms": 2}
    assert [(t.shot, t.distance_km) for t in placed.cases[0].truths] == [(n, pytest.approx(13.35)) for n in (1, 2)]
    assert not {"right_line_percent", "max_latency_ms"} & measured.limits.keys()


def test_the_manual_names_every_key():
    keys = set(re.findall(r"(\w+) = ", FORMAT_1.read_text()))
    assert keys - set(re.findall(r"`(\w+)`", (ROOT / "docs/bench.md").read_text())) == set()


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "examples/sites").glob("*.toml"))])
def test_each_example_site_has_a_scenario_that_holds_it_to_a_distance(name):
    scenario = load_scenario(EXAMPLES / f"{name}.toml")
    assert scenario.site.name == name
    assert any({"median_error_km", "mean_error_km"} & group.limits.keys() for group in scenario.groups)


def test_a_sweep_is_every_combination(tmp_path):
    body = '[[faults]]\ntypes = ["ag", "BC"]\ndistances_km = 5\nresistances_ohm = [1, 10]\nangles_deg = [0, 90]'
    assert names(scenario_of(tmp_path, body)) == [
        f"{fault_type} at km 0.82 of line 1-2, {ohm} ohm, {deg}°"
        for fault_type in ("AG", "BC")
        for ohm in (1, 10)
        for deg in (0, 90)
    ]


def test_a_distance_is_played_on_every_lateral_and_a_count_evenly(tmp_path):
    branched = scenario_of(tmp_path, '[[faults]]\ntypes = "AG"\ndistances_km = [7]', site_path("branched8"))
    assert {case.truths[0].line for case in branched.cases} == {"L3", "L4", "L5"}
    even = scenario_of(tmp_path, '[[faults]]\ntypes = "AG"\nplace_count = 4')
    assert [case.truths[0].distance_km for case in even.cases] == pytest.approx(27.62 * np.array([1, 3, 5, 7]) / 8)


def test_a_one_phase_lateral_gets_only_the_types_that_it_can_have(tmp_path):
    site = tmp_path / "site.toml"
    lines = """lines = [{ name = "L", from = "a", to = "b", length_km = 4, conductor = "main" },
        { name = "tap", from = "b", to = "c", length_km = 1, conductor = "single", phases = "B" }]
    meters = [{ name = "m", bus = "a", line = "L" }]"""
    site.write_text(site_text(lines))
    assert [c.truths[0].fault_type for c in scenario_of(tmp_path, "[[faults]]\ndistances_km = 4.5", site).cases] == [
        "BG"
    ]
    with pytest.raises(InputError, match="types cannot happen"):
        scenario_of(tmp_path, '[[faults]]\ndistances_km = 4.5\ntypes = "AG"', site)


def test_a_group_keeps_its_cases_when_another_is_added_and_a_seed_changes_them(tmp_path):
    group = '[[faults]]\nname = "kept"\ncount = 6\nrough = true\n'
    alone, second = scenario_of(tmp_path, group), scenario_of(tmp_path, f"[[faults]]\ncount = 3\n{group}")
    assert names(alone) == names(second)[3:] != names(load_scenario(scenario_file(tmp_path, group), seed=1))
    assert np.array_equal(alone.cases[0].waveforms().values, second.cases[3].waveforms().values)


@pytest.mark.parametrize("angle_deg", [0, 90, 225])
def test_the_angle_is_that_of_phase_a_at_the_inception_whatever_the_frequency(tmp_path, angle_deg):
    (case,) = scenario_of(tmp_path, f"[[faults]]\nangles_deg = {angle_deg}\nrough = true\ncount = 1").cases
    rows = np.arange(270, 295)
    turns = 2 * np.pi * 60 * (rows / 1500 - case.truths[0].inception_s)
    measured_deg = np.degrees(np.angle(1j * np.exp(-1j * turns) @ case.waveforms().values[rows, 0]))
    # The anti-alias filter lags by 15 degrees, and the loaded bus by 3 more.
    assert (measured_deg + 18 - angle_deg + 180) % 360 - 180 == pytest.approx(0, abs=3)


def test_noise_and_saturation_reach_the_samples(tmp_path):
    def samples(extra):
        body = f'[[faults]]\ntypes = "AG"\ndistances_km = 1\n{extra}'
        return scenario_of(tmp_path, body).cases[0].waveforms().values

    clean = samples("")
    volts_per_count = 2 * 13800 * np.sqrt(2 / 3) / 32767
    assert np.std(samples("noise_counts = 50")[:, 0] - clean[:, 0]) == pytest.approx(50 * volts_per_count, rel=0.1)
    assert np.std(samples("ct_knee_a = 1500")[400:, 3]) < 0.8 * np.std(clean[400:, 3])


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ("", "has nothing to play"),
        ('meter = "far"', "has no meter 'far'"),
        ("[[faults]]\nresistance_ohm = 1", "did you mean resistances_ohm"),
        ("[[faults]]\nresistances_ohm = [1, -2]", "resistances_ohm must be at least 0"),
        ("[[faults]]\ntypes = []", "types must not be empty"),
        ('[[faults]]\ntypes = ["AX"]', "types must be one of"),
        ("[[faults]]\ndistances_km = [28]", "no line lies that far"),
        ('[[faults]]\nplaces = [{ line = "1-2", offset_km = 2 }]', "past the 1.26 km"),
        ('[[faults]]\nplaces = [{ line = "x", offset_km = 2 }]', "'x' is not a live line"),
        ("[[faults]]\ncount = 2.5", "must be a whole number"),
        ("[[faults]]\nplace_count = 5000", "at most 10,000 cases"),
        ("[[faults]]\ntrip_after_s = 0.1\nreclose_fails = true", "reclose_fails needs dead_time_s"),
        ("[[faults]]\nlink = { drop_percent = 101 }", "must be at most 100"),
        ("[[faults]]\nlimits = { max_eror_km = 1 }", "did you mean max_error_km"),
        ('[[faults]]\nname = "a"\n[[non_faults]]\nname = "a"', "is that of another group"),
        ("[[non_faults]]\nlimits = { max_error_km = 1 }", "max_error_km cannot be judged"),
        ('[[records]]\nfile = "absent.cfg"\nfault_type = "AG"', "absent.cfg: cannot be read"),
        (RECORD, "fault_type is missing"),
        (RECORD + 'fault_type = "AG"\ninception_s = 104', "past the end of the record"),
    ],
)
def test_a_mistake_is_named(tmp_path, body, problem):
    with pytest.raises(InputError, match=f"(?s)trial.toml.*{problem}"):
        scenario_of(tmp_path, body)


def test_every_problem_is_listed_at_once(tmp_path):
    with pytest.raises(InputError) as raised:
        scenario_of(tmp_path, 'seed = -1\n[[faults]]\nrough = "yes"\n[[non_faults]]\nkinds = "storm"')
    assert len(raised.value.problems) == 3


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "new.toml").write_text('format = 2\nsite = "x"\nwhatever = 1')
    with pytest.raises(InputError, match=r"format is 2, and this release reads formats up to 1$"):
        load_scenario(tmp_path / "new.toml")


def test_a_scenario_saved_on_windows_reads_the_same(tmp_path):
    clean = scenario_file(tmp_path, '[[faults]]\nname = "été"\ncount = 3')
    saved = tmp_path / "saved.toml"
    text = clean.read_text().replace("/sites/", "/sites\\\\").replace("count", "Count").replace("\n", "\r\n")
    saved.write_bytes(text.encode("utf-16"))
    assert names(load_scenario(saved)) == names(load_scenario(clean))


_KEYS = sorted(set(re.findall(r"(\w+) = ", FORMAT_1.read_text())))
_SCALARS = st.sampled_from([0, -1, 1, 2.5, 1e11, 1e300, True, "", "AG", "1-2", "steady", "\0"])


@given(
    st.sampled_from(["faults", "non_faults", "records"]),
    st.dictionaries(st.sampled_from(_KEYS), _SCALARS | st.lists(_SCALARS, max_size=2), max_size=8),
)
def test_any_values_give_a_scenario_or_a_list_of_problems(tmp_path_factory, kind, values):
    body = "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())
    with suppress(InputError):
        assert scenario_of(tmp_path_factory.mktemp("any"), f"[[{kind}]]\n{body}").cases
