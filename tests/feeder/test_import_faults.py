"""Imported feeders against the same scripts in OpenDSS, during faults."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.batch import analyse_snapshot
from faultpin._detect.detector import captures_in
from faultpin._estimate.estimator import estimate
from faultpin._estimate.summary import summary
from faultpin._features.observation import Phasors
from faultpin._features.observe import observe
from faultpin._grid.network import Network
from faultpin._grid.solver import Solver
from faultpin._importer.agreement import bus_volts, compare, meter_reading
from faultpin._importer.feeder import import_feeder
from faultpin._importer.script import solved_feeder
from faultpin._inference.case import Case
from faultpin._locate import waveform
from faultpin._neural.networks import find_networks
from faultpin._records.measurements import Measurement
from faultpin._site.earthing import earthing_of
from faultpin._site.load import load_site
from faultpin._site.mirror import mirrored_site
from faultpin._site.model import Meter
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.recording import record
from support.analysis import true_km
from support.common import faultpin
from support.feeder import VILLAGE

DELTA = VILLAGE.with_name("delta.dss")
SUPPLY = """new circuit.town bus1=hv basekv=115 pu=1.04 r1=1 x1=12 r0=2 x0=20
new transformer.sub buses=[hv b0] conns=[delta wye] kvs=[115 12.47] kvas=[20000 20000] xhl=9
new linecode.oh r1=0.19 x1=0.39 r0=0.5 x0=1.3 c1=10 c0=4.5 units=km
new linecode.triplex nphases=2 rmatrix=[1.3|0.4 1.3] xmatrix=[0.55|0.42 0.55] cmatrix=[9|-7 9] units=km
"""
SUPPLY += "".join(f"new line.l{k} bus1=b{k - 1} bus2=b{k} linecode=oh length=1.5 units=km\n" for k in range(1, 7))
CENTRE_TAPPED = """new transformer.t{n} phases=1 windings=3 buses=[{primary} x{n}.1.0 x{n}.0.2] kvs=[{kv} .12 .12]
~ kvas=[250 250 250] %rs=[.5 1 1] xhl=2.1 xht=2.1 xlt=1.4 %imag=.5 %noloadloss=.2
new line.s{n} phases=2 bus1=x{n}.1.2 bus2=h{n}.1.2 linecode=triplex length=0.5 units=m
new load.a{n} phases=1 bus1=h{n}.1 kv=.12 kw=70 pf=.95 {law}
new load.b{n} phases=1 bus1=h{n}.1.2 kv=.24 kw=130 pf=.9 {law}
"""
TWO_WINDINGS = """new transformer.t{n} phases=1 buses=[{primary} x{n}.1] kvs=[{kv} .24] kvas=[250 250] xhl=2
new load.a{n} phases=1 bus1=x{n}.1 kv=.24 kw=200 pf=.9 {law}
"""
SOLAR = TWO_WINDINGS + "new pvsystem.p{n} phases=1 bus1=x{n}.1 kv=.24 kva=200 pmpp=190\n"
FAULTS = [("AG", "b2", 0.5), ("CG", "b6", 3.0), ("BC", "b4", 1.0), ("BG", "b5", 20.0)]


def services(template, law="", across=False):
    """On each phase of each bus, to earth or across to the next phase."""
    return "".join(
        template.format(n=f"{k}_{p}", primary=f"b{k}.{p}.{(p % 3 + 1) * across}", kv=(7.2, 12.47)[across], law=law)
        for k in range(1, 7)
        for p in (1, 2, 3)
    )


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "town.dss").write_text(text)
        return path

    return write


def in_opendss(path, site, fault_type, bus, ohm):
    nodes = [*("_ABC".index(letter) for letter in fault_type.removesuffix("G")), 0]
    with solved_feeder(path) as (engine, _):
        engine.Text.Commands(["set tolerance=1e-8", "solve"])
        before = meter_reading(engine, site.meters[0].line, 0)
        engine.Text.Commands([f"new fault.f bus1={bus}.{nodes[0]} bus2={bus}.{nodes[1]} r={ohm}", "solve"])
        return Phasors(before, meter_reading(engine, site.meters[0].line, 0))


def worst_percent(path, site, faults=FAULTS):
    """Of the largest voltage or current that the head meter reads."""
    solver, errors = Solver(Network(site)), []
    for fault_type, bus, ohm in faults:
        line = next(line for line in site.lines if line.to_bus == bus)
        ours = solver.faulted(fault_type, line.name, line.length_km, ohm).read(site.meters[0])
        theirs = in_opendss(path, site, fault_type, bus, ohm).fault
        errors += [
            np.abs(error).max() / np.abs(size).max()
            for error, size in np.reshape([ours - theirs, theirs], (2, 2, 3)).swapaxes(0, 1)
        ]
    return 100 * max(errors)


def event_of(site, phasors):
    return analyse_snapshot(site, {"head": phasors}, None, "", "auto", find_networks(site))


@pytest.mark.parametrize(
    "added",
    [
        services(CENTRE_TAPPED, "vminpu=.88"),
        services(CENTRE_TAPPED, "model=5", across=True),
        services(CENTRE_TAPPED, "model=8 zipv=[.2 .3 .5 .7 .2 .1 0]"),
        services(TWO_WINDINGS, "model=2"),
        services(TWO_WINDINGS, "model=3"),
        services(TWO_WINDINGS, "model=4 cvrwatts=.8 cvrvars=3"),
        services(SOLAR),
        "new load.steps bus1=b5 kv=12.47 kw=3000 pf=.85 model=4 cvrwatts=.7 cvrvars=3.5",
        "new generator.g bus1=b5 kv=12.47 kw=2000 pf=.98 vminpu=.8",
        "new generator.g bus1=b5 kv=12.47 kw=2000 pf=.98 conn=delta",
    ],
    ids=["tapped", "across", "zip", "impedance", "motor", "exponential", "solar", "steps", "generator", "delta"],
)
def test_loads_and_their_stand_ins_follow_a_sag_as_in_opendss(written, added):
    imported = import_feeder(path := written(SUPPLY + added))
    assert imported.mismatch_percent < 0.02
    assert worst_percent(path, imported.site) < 0.2
    assert len(imported.site.lines) == 6


def test_a_three_phase_load_on_two_units_is_only_close(written):
    """Its stand-ins, one on each phase, lack the coupling between the two."""
    path = written(
        f"{SUPPLY}new transformer.lit phases=1 buses=[b4.1 x.1.2] kvs=[7.2 .24] kvas=[500 500] xhl=2\n"
        "new transformer.power phases=1 buses=[b4.2 x.2.3] kvs=[7.2 .24] kvas=[500 500] xhl=2\n"
        "new load.mill bus1=x conn=delta kv=.24 kw=300 model=2"
    )
    imported = import_feeder(path)
    assert imported.mismatch_percent < 0.02
    assert worst_percent(path, imported.site) < 2


def test_a_fault_among_services_is_placed_with_a_good_fit(written):
    site = import_feeder(path := written(SUPPLY + services(CENTRE_TAPPED, "vminpu=.88"))).site
    event = event_of(site, in_opendss(path, site, "AG", "b4", 1.0))
    assert (event.fault_type, event.distance_km) == ("AG", pytest.approx(6, abs=0.02))
    assert "poor_fit" not in event.flags
    assert not site.stated_uncertainty


def test_parts_with_one_reason_share_one_note(written):
    notes = import_feeder(written(SUPPLY + services(CENTRE_TAPPED))).not_carried
    assert len(notes) == 2
    assert notes[0].startswith("transformer.t1_1, transformer.t1_2, transformer.t1_3 and 15 more: centre-tapped")
    assert notes[1].endswith("and 33 more")


@pytest.mark.parametrize(
    ("added", "method"),
    [
        ("transformer.sub.buses=[hv b0.1.2.3.4]\nnew reactor.n phases=1 bus1=b0.4 bus2=b0.0 x=0.7", "solid"),
        ("transformer.sub.buses=[hv b0.1.2.3.4]\nnew reactor.n phases=1 bus1=mat.0 bus2=b0.4 r=18 x=0", "resistor"),
        ("edit transformer.sub wdg=2 bus=b0.1.2.3.4 rneut=4 xneut=90 tap=1.05", "coil"),
        ("edit transformer.sub conns=[wye wye] buses=[hv.1.2.3.4 b0] wdg=1 rneut=0 xneut=30", "solid"),
        (
            "edit transformer.sub conns=[delta delta]\nnew reactor.n phases=1 bus1=b0.4 r=9 x=1\n"
            "new transformer.earthing buses=[b0.1.2.3.4 idle] conns=[wye delta] kvs=[12.47 .48] kvas=[900 900] xhl=4",
            "resistor",
        ),
        (
            "transformer.sub.buses=[hv b0.1.2.3.4]\nnew transformer.twin like=sub buses=[hv b0.1.2.3.4]\n"
            "new reactor.n phases=1 bus1=b0.4 r=18 x=0",
            "resistor",
        ),
        (
            "edit transformer.sub conns=[wye wye]\nvsource.source.bus2=star.1.1.1\n"
            "new reactor.n phases=1 bus1=star.1 x=40",
            "solid",
        ),
    ],
    ids=["reactor", "resistor", "rneut", "high side", "earthing transformer", "shared", "source"],
)
def test_a_neutral_keeps_its_impedance(written, added, method):
    imported = import_feeder(path := written(f"{SUPPLY}new load.l bus1=b6 kv=12.47 kw=900 conn=delta\n{added}"))
    assert worst_percent(path, imported.site) < 0.05
    assert earthing_of(imported.site).method == method
    assert not any("reactor" in note for note in imported.not_carried)


def test_a_regulator_in_open_delta():
    imported = import_feeder(DELTA)
    site = imported.site
    assert [(unit.phases, unit.common, max(unit.ratios)) for unit in site.regulators] == [
        ("B", "A", 1.075),
        ("C", "A", 1.025),
    ]
    assert (site.meters[0].line, [switch.name for switch in site.switches]) == ("first", ["jumper"])
    assert imported.mismatch_percent < 0.01
    assert worst_percent(DELTA, site, [("BC", "pump", 1.0), ("AB", "dairy", 0.5), ("CG", "pump", 2.0)]) < 0.05


def test_its_mirror_image_changes_the_common_phase():
    site = import_feeder(DELTA).site
    site = replace(site, regulators=(replace(site.regulators[0], phases="A", common="B"),))
    assert mirrored_site(site).regulators[0].common == "C"


@pytest.mark.parametrize(("bus", "kind"), [("dairy", "fault"), ("yard", "external")])
def test_an_earth_fault_on_a_feeder_that_is_alone_on_an_unearthed_winding(bus, kind):
    site = import_feeder(DELTA).site
    event = event_of(site, in_opendss(DELTA, site, "BG", bus, 1.0))
    assert (event.kind, event.fault_type) == (kind, "BG")
    assert kind == "external" or event.interval_km[0] < 1.2 < event.interval_km[1]


@pytest.mark.parametrize("name", ["open delta", "neutral resistor"])
def test_the_state_estimator_and_the_waveform_fit_take_the_new_parts(written, name):
    resistor = "new load.l bus1=b6 kv=12.47 kw=900 model=2\nedit transformer.sub wdg=2 bus=b0.1.2.3.4 rneut=3"
    site = import_feeder(path := DELTA if name == "open delta" else written(SUPPLY + resistor)).site
    network, last = Network(site), site.lines[-1]
    with solved_feeder(path) as (engine, _):
        volts, rows = bus_volts(engine), []
        for line in site.lines:
            v, i = meter_reading(engine, line.name, 0).reshape(2, 3)
            for p, volt, kva in zip("ABC", abs(v), v * i.conj() / 1e3, strict=True):
                read = ("voltage_v", None, volt), ("flow_kw", line.name, kva.real), ("flow_kvar", line.name, kva.imag)
                rows += [Measurement(kind + line.name + p, kind, line.from_bus, on, p, x, 1.0) for kind, on, x in read]
    found = {(v["bus"], v["phase"]): v["voltage_v"] for v in summary(estimate(network, rows))["voltages"]}
    for bus in (last.to_bus, site.transformers[0].to_bus):
        assert [found[bus, p] for p in "ABC"] == pytest.approx([abs(volts[bus][k]) for k in range(3)], rel=1e-3)

    # From the winding's own bus, so that the regulator lies in front of the meter.
    stub = replace(last, name="stub", from_bus="winding", to_bus=site.transformers[0].to_bus, length_km=0.05)
    unit, meter = replace(site.transformers[0], to_bus="winding"), Meter("head", "winding", "stub")
    site = replace(site, lines=(stub, *site.lines), transformers=(unit,), meters=(meter,))
    fault = Fault("BC" if name == "open delta" else "AG", last.name, 0.7, 1.0)
    waveforms = record(site, fault, np.random.default_rng(3), rough=False, duration_s=0.25)["head"]
    placed = waveform.locate(Case(site, {"head": observe(captures_in(waveforms)[0])}, fault.fault_type))
    assert placed.distance_km == pytest.approx(true_km(site, fault), abs=0.1)


def test_trial_faults_show_a_wrong_earthing_that_the_load_flow_hides(written):
    site = import_feeder(written(SUPPLY)).site
    with solved_feeder(written(SUPPLY + "edit transformer.sub wdg=2 bus=b0.1.2.3.4 rneut=0 xneut=1")) as (engine, _):
        (problem,) = compare(site, engine, bus_volts(engine)).problems()
    assert "readings of a fault" in problem


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        (
            "edit line.l3 enabled=no\nnew line.a phases=1 bus1=b2.1 bus2=b3.1 switch=yes\n"
            "new line.bc phases=2 bus1=b2.2.3 bus2=b3.3.2 switch=yes",
            "its voltages are up to",
        ),
        ("line.l2.bus1=bank\nnew capacitor.series bus1=b1 bus2=bank cuf=2000", "5 of the feeder's 6 lines are missing"),
    ],
    ids=["phases lost", "lines lost"],
)
def test_an_import_that_is_too_far_off_fails_and_so_does_its_check(written, tmp_path, added, cause):
    path = written(f"{SUPPLY}new load.l bus1=b6 kv=12.47 kw=900\n{added}")
    done = faultpin("import", path, "--json", cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert json.loads(done.stdout)["unreliable"] == load_site(tmp_path / "town.toml").unreliable
    checked = faultpin("check", "--json", "town.toml", cwd=tmp_path)
    (finding,) = json.loads(checked.stdout)["findings"]
    assert (checked.returncode, finding["kind"]) == (1, "unreliable_import")
    assert cause in finding["message"]


@pytest.mark.parametrize("added", ["", "edit line.l1 bus1=b1 bus2=b0", "new line.other like=l1 bus1=east bus2=b0"])
def test_a_good_import_is_not_marked_however_its_head_lines_run(written, added):
    imported = import_feeder(written(SUPPLY + "new load.l bus1=b6 kv=12.47 kw=900\n" + added))
    assert imported.fault_mismatch_percent < 0.05
    assert "unreliable" not in tomllib.loads(imported.text)


def test_an_inverter_that_limits_its_current_keeps_it_up(written):
    site = import_feeder(written(SUPPLY + "new pvsystem.p bus1=b5 kv=12.47 pmpp=900 kva=900 limitcurrent=yes")).site
    assert [(load.model, round(load.kw, -2)) for load in site.loads] == [("current", -300)] * 3
