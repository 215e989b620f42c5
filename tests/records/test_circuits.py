"""Records of several circuits, in other units, or with other channel numbers than the site's."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from faultpin import FaultpinError, load_site, locate, read_record
from faultpin._cli.main import main
from faultpin._records.circuits import find_circuits
from faultpin._records.comtrade_write import as_field
from faultpin._records.select import meter_called, to_waveforms
from support.common import example_site
from support.record_files import assert_is_signal, write_comtrade
from support.station import FAULT_KM, bus_and_feeders, write_station

SITES = Path(__file__).parents[1] / "cases" / "sites"
IDLE = {f"Spare V{phase}": np.random.default_rng(k).normal(size=300) for k, phase in enumerate("ABC")}


def site_with(**keys):
    site = example_site("radial27")
    return replace(site, meters=(replace(site.meters[0], **keys),))


def three(name, scale=1.0, renamed=None):
    return {f"{renamed or name}{phase}": scale * bus_and_feeders()[0][name + phase] for phase in "ABC"}


def station(folder, *sets, **form):
    return read_record(write_station(folder, {name: wave for one in sets for name, wave in one.items()}, **form))


def test_the_faulted_feeder_is_named_and_not_its_incomer(tmp_path):
    (event,) = locate(station(tmp_path, *map(three, ("Bus V", "Incomer I", "Quarry I", "Mill I"))))
    assert (event.kind, event.fault_type, event.circuit) == ("fault", "BG", "Mill")
    assert {row["name"]: row["faulted"] for row in event.circuits} == {"Mill": True, "Incomer": False, "Quarry": False}
    assert "circuit_assumed" not in event.flags


@pytest.mark.parametrize(("share", "faulted"), [(0.05, ["Mill"]), (0.5, ["Mill", "Quarry"])])
def test_a_later_fault_on_another_circuit_counts_unless_it_is_slight(share, faulted, tmp_path):
    def timed(waves, cycles_before):
        """Six cycles of fault, with whole cycles of load before and after."""
        pad = {name: np.tile(wave[:25], 30) for name, wave in waves.items()}
        return {n: np.r_[pad[n][: 25 * cycles_before], w, pad[n][25 * cycles_before :]] for n, w in waves.items()}

    mill = timed(three("Bus V", renamed="Mill V") | three("Mill I"), 0)
    quarry = timed(three("Bus V", renamed="Quarry V") | three("Mill I", share, "Quarry I"), 24)
    events = locate(station(tmp_path, mill, quarry))
    assert [event.circuit for event in events if event.kind == "fault"] == faulted


def test_line_data_are_put_to_the_faulted_circuit_only_with_a_flag(tmp_path):
    (event,) = locate(station(tmp_path, bus_and_feeders()[0]), site_with())
    assert (event.circuit, event.distance_km) == ("Mill", pytest.approx(FAULT_KM, abs=0.2))
    assert "circuit_assumed" in event.flags
    assert "Mill" in str(event)


@pytest.mark.parametrize("keys", [{"name": "mill"}, {"channels": (1, 2, 3, 4, 5, 6)}])
def test_a_meter_that_names_its_circuit_gets_a_plain_answer(keys, tmp_path):
    (event,) = locate(station(tmp_path, bus_and_feeders()[0]), site_with(**keys))
    assert event.distance_km == pytest.approx(FAULT_KM, abs=0.2)
    assert not {"circuit_assumed", "fault_on_other_circuit"} & set(event.flags)


@pytest.mark.parametrize("keys", [{"name": "Quarry"}, {"channels": (1, 2, 3, 10, 11, 12)}])
def test_another_circuits_fault_is_named_and_gets_no_distance(keys, tmp_path):
    (event,) = locate(station(tmp_path, bus_and_feeders()[0]), site_with(**keys))
    assert (event.kind, event.distance_km) == ("external", None)
    assert "fault_on_other_circuit" in event.flags
    assert [row["name"] for row in event.circuits if row["faulted"]] == ["Mill"]


def test_a_site_file_holds_the_ratios_and_calibrate_guesses_no_circuit(tmp_path, capsys):
    text = (SITES / "radial27.toml").read_text().replace('name = "head",', 'name = "head", ct_ratio = 400,')
    (tmp_path / "site.toml").write_text(text)
    assert load_site(tmp_path / "site.toml").meters[0].ct_ratio == 400
    path = write_station(tmp_path, bus_and_feeders()[0])
    assert main(["calibrate", "--site", f"{tmp_path}/site.toml", "--out", f"{tmp_path}/new.toml", str(path)]) == 2
    assert "holds several circuits" in capsys.readouterr().err


def test_a_meter_with_a_comma_in_its_name_knows_its_own_records():
    site = site_with(name="Mill Road, bay 1")
    assert meter_called(site, as_field("Mill Road, bay 1")) is site.meters[0]


def test_currents_take_the_voltages_of_their_name_or_else_those_that_sag(tmp_path):
    steady = {name: np.resize(wave[:150], 300) for name, wave in three("Bus V", renamed="Quarry V").items()}
    record = station(tmp_path, IDLE, steady, three("Bus V"), three("Quarry I"), three("Mill I"))
    first = {one.name: record.channels[min(one.channel_map.columns[0])].name for one in find_circuits(record)}
    assert first == {"Mill": "Bus VA", "Quarry": "Quarry VA"}


def test_nameless_channels_are_taken_in_order_with_a_flag(tmp_path):
    waves = [*three("Mill I").values(), *three("Bus V").values()]
    (event,) = locate(station(tmp_path, {f"CH{k}": wave for k, wave in enumerate(waves, 4)}, units="AAAVVV"))
    assert event.fault_type == "BG"
    assert "phases_by_order" in event.flags


def other_export(folder):
    volts = three("Bus V", renamed="V")
    extra = {"VS1": volts["VB"], "VS2": volts["VB"], "V1MEM": volts["VA"]}
    currents = three("Mill I", renamed="I")
    return station(folder, currents, {"IG": sum(currents.values())}, volts, extra, IDLE)


@pytest.mark.parametrize(
    "numbers", ["7,8,9,1,2,3", "6,7,8,1,2,3", "8,9,10,1,2,3", "11,12,13,1,2,3", "5,6,13,1,2,3", "5,6,7,2,3,4"]
)
def test_numbers_meant_for_another_export_are_refused_with_this_ones(numbers, tmp_path):
    with pytest.raises(FaultpinError, match=r"another export.* are (5,6,7 \(VA|1,2,3 \(IA)"):
        locate(other_export(tmp_path), site_with(channels=tuple(map(int, numbers.split(",")))))


def test_sets_may_be_mixed_by_name_and_reordered_with_a_flag(tmp_path):
    record = other_export(tmp_path)
    assert to_waveforms(record, channels="VA,VS1,VC,1,2,3").flags == ()
    assert to_waveforms(record, channels="6,7,5,1,2,3").flags == ("phases_renumbered",)


@pytest.mark.parametrize(
    ("scales", "form"),
    [
        ((1 / 200, 1 / 400), {}),
        ((1 / 200, 1 / 400), {"units": ["counts"] * 6}),
        ((1 / 200, 1 / 400), {"ratios": ["0,0"] * 6}),
        ((1 / 200, 1 / 400), {"ratios": ["200,1"] * 3 + ["400,1"] * 3}),
        ((1 / 200, 1e3 / 400), {"units": ["V"] * 3 + ["mV"] * 3}),
        ((1, 1), {}),
    ],
)
def test_a_meters_ratios_serve_every_export(scales, form, tmp_path):
    record = station(tmp_path, three("Bus V", scales[0]), three("Mill I", scales[1]), **form)
    (event,) = locate(record, site_with(vt_ratio=200, ct_ratio=400))
    assert event.distance_km == pytest.approx(FAULT_KM, abs=0.2)
    assert "unexpected_voltage" not in event.flags


def test_the_flags_replace_a_files_wrong_ratio(tmp_path, capsys):
    path = write_comtrade(tmp_path, divisors=np.repeat([1200, 800], 3), ratios=["7,1"] * 6)
    assert main(["inspect", "--json", str(path), "--vt-ratio", "132kV/110V", "--ct-ratio", "800:1"]) == 0
    peaks = [channel["peak"] for channel in json.loads(capsys.readouterr().out)["channels"]]
    assert (peaks[0], peaks[3]) == pytest.approx((112e3, 400), rel=0.01)
    assert main(["locate", str(path), "--ct-ratio", "lots"]) == 2


def test_odd_units_give_a_type_without_a_site_and_ask_for_a_ratio_with_one(tmp_path):
    record = station(tmp_path, three("Bus V", 1e-4), three("Mill I", 1e-2), units=["pu"] * 6)
    (event,) = locate(record)
    assert (event.fault_type, event.current_a, "not_primary" in event.flags) == ("BG", None, True)
    with pytest.raises(FaultpinError, match="is in pu: give --vt-ratio"):
        locate(record, site_with())


@pytest.mark.parametrize(("divisor", "ratio"), [(1320, "132,100"), (1e3, None)])
def test_a_unit_may_name_both_the_secondarys_and_the_primarys(divisor, ratio, tmp_path):
    ratios = ratio and [ratio] * 3 + ["1,1"] * 3
    path = write_comtrade(tmp_path, units=["V/kV"] * 3 + ["A"] * 3, divisors=np.repeat([divisor, 1], 3), ratios=ratios)
    assert_is_signal(to_waveforms(read_record(path)))
