from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from faultpin._errors import RecordError
from faultpin._records.record import Channel, Record
from faultpin._records.select import to_waveforms
from faultpin._site.model import Meter
from support.record_files import NAMES, assert_is_signal, signal

TIMES_S = np.arange(240) / 1920
VA, VB, VC, IA, IB, IC = signal(TIMES_S).T
VOLTAGES = {"VA": VA, "VB": VB, "VC": VC}
CURRENTS = {"IA": IA, "IB": IB, "IC": IC}
METER = Meter("head", "bus", "line")


def record_of(voltages=VOLTAGES, currents=CURRENTS, phases=None, frequency_hz=60):
    named = [(name, "A", wave) for name, wave in currents.items()] + [(n, "V", wave) for n, wave in voltages.items()]
    channels = tuple(Channel(name, (phases or {}).get(name, ""), unit, wave) for name, unit, wave in named)
    return Record(Path("r.cfg"), "", "", datetime(2020, 1, 1), frequency_hz, (1920.0,), TIMES_S, channels)


@pytest.mark.parametrize(
    "names",
    [
        "Ua,Ub,Uc,Ia,Ib,Ic",
        "UL1,UL2,UL3,IL1,IL2,IL3",
        "VAY,VBY,VCY,IAW,IBW,ICW",
        "V1,V2,V3,I1,I2,I3",
        "Van,Vbn,Vcn,Ia1,Ib1,Ic1",
        "uL1-E,uL2-E,uL3-E,iL1,iL2,iL3",
        "VR,VS,VT,IR,IS,IT",
        "VR,VY,VB,IR,IY,IB",
        "VR,VW,VB,IR,IW,IB",
        "VA,VB,VV,IA,IB,IV",
        "U_U,U_V,U_W,I_U,I_V,I_W",
        "UaLine,UbLine,UcLine,IaLine,IbLine,IcLine",
        "BusVa,BusVb,BusVc,LineIa,LineIb,LineIc",
        "SENDA,SENDB,SENDC,SENDA-LINEA,SENDB-LINEB,SENDC-LINEC",
        "F5-VA,F6-VB,F7-VC,F1-IA,F2-IB,F3-IC",
        "LINE_A_UL1,LINE_A_UL2,LINE_A_UL3,LINE_A_IL1,LINE_A_IL2,LINE_A_IL3",
        "LINE ULA,LINE ULB,LINE ULC,SUM ILA,SUM ILB,SUM ILC",
        "Phase A Voltage,Phase B Voltage,Phase C Voltage,Current A,Current B,Current C",
        "Voltage L1,Voltage L2,Voltage L3,CurrentA,CurrentB,CurrentC",
        "Uа,Uв,Uс,Iа,Iв,Iс",
        "A相电压,B相电压,C相电压,A相电流,B相电流,C相电流",
    ],
)
def test_usual_names_are_found_in_any_order(names):
    pairs = list(zip(names.split(","), signal(TIMES_S).T, strict=True))
    waveforms = to_waveforms(record_of(dict(pairs[2::-1]), dict(pairs[:2:-1])), METER)
    assert_is_signal(waveforms)
    assert waveforms.flags == ()


@pytest.mark.parametrize("marks", ["ABC", "abc", "123", "RST", ["L1", "L2", "L3"], ["AN", "BN", "CN"]])
def test_the_phase_field_serves_where_names_say_nothing(marks):
    waves = dict(zip(["one", "two", "three", "four", "five", "six"], signal(TIMES_S).T, strict=True))
    pairs = list(waves.items())
    phases = dict(zip(waves, [*marks, *marks], strict=True))
    assert_is_signal(to_waveforms(record_of(dict(pairs[:3]), dict(pairs[3:]), phases), METER))


def test_plain_names_and_waves_are_preferred():
    others = {f"{name}W": wave / 2 for name, wave in CURRENTS.items()}
    levels = {f"J1 {name}": np.full(240, 99.0) for name in VOLTAGES}
    waves = {f"J2 {name}": wave for name, wave in VOLTAGES.items()}
    assert_is_signal(to_waveforms(record_of(levels | waves | {"VAB": VA, "VBC": VB}, others | CURRENTS), METER))


def two_breakers():
    return {"IAW": IA + 9, "IBW": IB + 9, "ICW": IC + 9} | dict.fromkeys(("IAX", "IBX", "ICX"), np.full(240, -9.0))


def test_several_sets_are_listed_with_how_to_choose():
    with pytest.raises(RecordError, match=r"2 sets of currents: 1,2,3 \(IAW, IBW, ICW\) or 4,5,6 .*--channels"):
        to_waveforms(record_of(currents=two_breakers()), METER)


@pytest.mark.parametrize(
    "channels", ["va,Vb, VC ,iaw+iax,IBW + IBX,3+6", [7, 8, "9", "1+IAX", "+IBX+IBW", "ICW+ICX"]], ids=str
)
def test_chosen_channels_are_added_and_override_the_meters(channels):
    meter = Meter("head", "bus", "line", (9, 8, 7, 1, 2, 3))
    assert_is_signal(to_waveforms(record_of(currents=two_breakers()), meter, channels))


def test_a_sign_reverses_a_channel_even_if_its_name_holds_one():
    record = record_of(currents={"F1-IA": -IA, "F2-IB": -IB, "F3-IC": IC})
    assert_is_signal(to_waveforms(record, Meter("head", "bus", "line", (4, 5, 6, -1, "-F2-IB", "F3-IC"))))


def test_a_meter_without_a_line_takes_voltages_alone():
    waveforms = to_waveforms(record_of(currents=two_breakers()), Meter("end", "bus"))
    assert waveforms.values.shape == (240, 3)
    assert_is_signal(waveforms)


@pytest.mark.parametrize(
    ("voltages", "channels"),
    [
        ({"VAB": VA - VB, "VBC": VB - VC, "VCA": VC - VA}, None),
        ({"VAB": VA - VB, "VBC": VB - VC, "VCA": VC - VA}, [4, 5, 6, 1, 2, 3]),
        ({"UL12": VA - VB, "UL23": VB - VC, "UL31": VC - VA}, None),
        ({"Vab": VA - VB, "Vcb": VC - VB}, None),
        ({"Vab": VA - VB, "Vcb": VC - VB}, ["Vab", "-Vcb", "Vcb-Vab", 1, 2, 3]),
    ],
)
def test_line_to_line_voltages_give_all_but_the_zero_sequence(voltages, channels):
    waveforms = to_waveforms(record_of(voltages), METER, channels)
    np.testing.assert_allclose(waveforms.values[:, :3].T, [VA, VB, VC] - (VA + VB + VC) / 3, atol=1e-6)
    assert waveforms.flags == ("line_to_line_voltages",)


@pytest.mark.parametrize("channels", [None, ["VA", "VB", "VC", "IA", "-IA-IC", "IC"]])
def test_two_cts_give_the_third_current_with_a_flag(channels):
    waveforms = to_waveforms(record_of(currents={"IA": IA, "IC": IC}), METER, channels)
    np.testing.assert_allclose(waveforms.values[:, 4], -IA - IC)
    assert waveforms.flags == ("two_cts",)


def test_two_cts_and_a_residual_lose_nothing():
    waveforms = to_waveforms(record_of(currents={"IA": IA, "IC": IC, "3I0": IA + IB + IC}), METER)
    assert_is_signal(waveforms)
    assert waveforms.flags == ()


@pytest.mark.parametrize(
    ("record", "channels", "message"),
    [
        (record_of(currents={}), None, "no phase currents"),
        (record_of(currents={"I0": IA, "I1": IB, "I2": IC}), None, "no phase currents"),
        (record_of(voltages={"VA": VA, "VB": VB}), None, "no three phase voltages"),
        (record_of(), [1, 2, 3, 4, 5, 6], r"VA: channel 1 \(IA\) is in A, not in primary volts"),
        (record_of(), [4, 5, 6, 1, 2, 7], "IC: '7' is not among the 6"),
        (record_of(), [4, 5, 6, 1, 2, "IQ"], "IC: 'IQ' is not among the 6"),
        (record_of(), [4, 5, 6, 1, 2, 2], "channel 2 is chosen 2 times"),
        (record_of(), NAMES[:3], "3 channels were chosen"),
    ],
)
def test_what_cannot_be_mapped_is_refused_by_name(record, channels, message):
    with pytest.raises(RecordError, match=message):
        to_waveforms(record, METER, channels)


def test_the_voltages_decide_the_frequency():
    assert to_waveforms(record_of(frequency_hz=50)).frequency_hz == 60
    with pytest.raises(RecordError, match="at 60 Hz, and the site is at 50 Hz"):
        to_waveforms(record_of(), frequency_hz=50)


@pytest.mark.parametrize("fields", ["ABC", "BCA"])
def test_a_line_to_line_voltage_may_state_either_of_its_phases(fields):
    voltages = {"VAB": VA - VB, "VBC": VB - VC, "VCA": VC - VA}
    waveforms = to_waveforms(record_of(voltages, phases=dict(zip(voltages, fields, strict=True))), METER)
    assert "line_to_line_voltages" in waveforms.flags
    assert waveforms.values[:, 0] - waveforms.values[:, 1] == pytest.approx(VA - VB, abs=1e-3)


UNBALANCED = ({"VA": 0.5 * VA, "VB": VB, "VC": VC}, {"IA": 3 * IA, "IB": IB, "IC": IC})
VN, IN = (sum(phases.values()) for phases in UNBALANCED)


def with_residuals(voltages, currents):
    return record_of(UNBALANCED[0] | voltages, UNBALANCED[1] | currents)


@pytest.mark.parametrize(
    ("voltage", "share", "current"),
    [("VN", 1, "IN"), ("3U0", 1, "3I0"), ("Uen", 1, "IE"), ("U0", 1 / 3, "Io"), ("F8-VN", 1, "F4-IG")],
)
def test_residuals_are_found_by_name(voltage, share, current):
    waveforms = to_waveforms(with_residuals({voltage: share * VN, "VS": VA}, {current: IN, "I0 Mag": abs(IN)}), METER)
    np.testing.assert_allclose(waveforms.residuals, np.column_stack([VN, IN]), atol=1e-6)


def test_of_several_residuals_the_one_like_the_sum_is_taken():
    residuals = to_waveforms(with_residuals({}, {"IN reactor": IB, "IN line": IN}), METER).residuals
    assert np.isnan(residuals[:, 0]).all()
    np.testing.assert_allclose(residuals[:, 1], IN)


@pytest.mark.parametrize(("more", "names"), [("core", ["IN"]), ("delta", ["VN"]), ("delta,core", ["VN", "IN"])])
def test_residuals_can_be_chosen(more, names):
    waveforms = to_waveforms(with_residuals({"delta": VN}, {"core": IN}), METER, f"VA,VB,VC,IA,IB,IC,{more}")
    assert list(waveforms.by_name)[6:] == names


def test_a_residual_can_be_left_out():
    assert to_waveforms(with_residuals({}, {"IN": IN}), METER, "VA,VB,VC,IA,IB,IC,none").residuals is None


def test_a_chosen_residual_gives_two_cts_their_third_phase():
    waveforms = to_waveforms(with_residuals({}, {"core": IN}), METER, "VA,VB,VC,IA,-IA-IC,IC,core")
    assert waveforms.flags == ()
    np.testing.assert_allclose(waveforms.values[:, 4], IB, atol=1e-6)
