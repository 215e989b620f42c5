from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._detect.detector import captures_in
from faultpin._errors import SiteError
from faultpin._features.correction import corrected
from faultpin._features.observation import Observation, Phasors
from faultpin._features.repair import clipped
from faultpin._site.load import load_site
from faultpin_hil._simulator.incidents import Fault, LoadStep
from support.analysis import alarm, from_phasors, recorded, solved, steady
from support.common import ROOT
from support.simulated import LINE_WITHOUT_SOURCES, phasors_at, site_of

ERRORS = np.array([1.04, 0.97, 1.02, 0.94, 1.05, 0.96]) * np.exp(1j * np.radians([1, -1, 0.5, -2, 1, 2]))
FAULT = Fault("AG", "9-11", 3.0, 2.0)
RADIAL = load_site(ROOT / "examples/sites/radial27.toml")
TAPPED = load_site(ROOT / "examples/sites/tapped138.toml")


def with_corrections(site, name, factors):
    return replace(
        site, meters=tuple(replace(m, corrections=tuple(factors)) if m.name == name else m for m in site.meters)
    )


def misread(phasors):
    return Phasors(phasors.pre * ERRORS, phasors.fault * ERRORS)


def first_event(analyser, waveforms):
    return analyser.analyse(captures_in(waveforms)[0])


def test_the_keys_are_a_factor_and_an_angle_for_each_channel():
    def meter(keys):
        return site_of(LINE_WITHOUT_SOURCES.replace('line = "L" }', f'line = "L", {keys} }}')).meters[0]

    both = meter("ratio_correction = [1, 1, 1, 1.02, 1, 1], angle_correction_deg = [0, 0, 0, -0.4, 0, 0]")
    assert both.corrections == pytest.approx([1, 1, 1, 1.02 * np.exp(-0.4j * np.pi / 180), 1, 1])
    for wrong in ("ratio_correction = [1, 1, 1]", "ratio_correction = [0, 0, 0, 1.2, 0, 0]"):
        with pytest.raises(SiteError, match="ratio_correction must"):
            meter(wrong)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 2, 1, 3, 5, 4]], ids=["ABC", "ACB"])
def test_a_snapshot_is_corrected_and_its_event_keeps_the_readings_as_they_came(order):
    exact = solved(RADIAL, "BG", "9-11", 3.0, 2.0)["head"]
    seen = {"head": misread(Phasors(exact.pre[order], exact.fault[order]))}
    event = from_phasors(with_corrections(RADIAL, "head", 1 / ERRORS), seen)
    assert abs(from_phasors(RADIAL, seen).distance_km - 19.56) > 0.3
    assert event.distance_km == pytest.approx(19.56, abs=0.02)
    assert Phasors.from_json(event.phasors["head"]).fault == pytest.approx(seen["head"].fault)


@pytest.mark.parametrize("method", ["auto", "takagi", "waveform"])
def test_a_record_is_corrected_for_every_method(method):
    exact = recorded(RADIAL, FAULT)
    seen = {"head": replace(exact["head"], values=exact["head"].values * np.abs(ERRORS))}
    right_km = alarm(RADIAL, exact, method).distance_km
    assert abs(alarm(RADIAL, seen, method).distance_km - right_km) > 0.3
    mended = with_corrections(RADIAL, "head", 1 / np.abs(ERRORS))
    assert alarm(mended, seen, method).distance_km == pytest.approx(right_km, abs=0.02)


def test_samples_are_turned_as_their_phasors_are_and_flat_tops_stay_flat():
    waves = steady(0.2)
    waves = replace(waves, values=np.clip(waves.values, -np.inf, [np.inf] * 5 + [500]))
    before = phasors_at(waves, 0.05)
    seen = corrected(Observation(Phasors(before, before), waves), ERRORS, waves)
    assert phasors_at(seen.waveforms, 0.05)[:5] == pytest.approx((before * ERRORS)[:5], rel=1e-4)
    assert clipped(seen.waveforms.values)[clipped(waves.values)].sum() == clipped(waves.values).sum() > 0


def test_a_core_balance_ct_is_not_spoiled_by_the_phases_corrections():
    waves = steady(0.2)
    waves = replace(waves, residuals=np.column_stack([np.full(300, np.nan), waves.values[:, 3:].sum(axis=1)]))
    before = phasors_at(waves, 0.05)
    after = corrected(Observation(Phasors(before, before), waves), ERRORS, waves).phasors.pre
    assert after[3:].sum() == pytest.approx(before[3:].sum())
    assert after[:3] == pytest.approx((before * ERRORS)[:3])


def test_a_box_corrects_its_own_readings_and_its_peers_once_each():
    exact = recorded(TAPPED, Fault("AG", "2", 12.0, 5.0))
    site = with_corrections(with_corrections(TAPPED, "local", 1 / np.abs(ERRORS)), "remote", np.abs(ERRORS))
    local, remote = Analyser(site, "local"), Analyser(site, "remote")
    ours = first_event(local, replace(exact["local"], values=exact["local"].values * np.abs(ERRORS)))
    theirs = first_event(remote, replace(exact["remote"], values=exact["remote"].values / np.abs(ERRORS)))
    refined = local.refine(ours, {"remote": Phasors.from_json(theirs.phasors["remote"])})
    assert (refined.distance_km, "poor_fit" in refined.flags) == (pytest.approx(42, abs=0.05), False)


def test_a_peers_phasors_are_kept_with_a_disturbance_and_never_make_it_an_alarm():
    analyser = Analyser(TAPPED, "local")
    step = first_event(analyser, recorded(TAPPED, LoadStep("d1", 30_000, 12_000))["local"])
    kept = analyser.refine(step, {"remote": solved(TAPPED, "AG", "2", 12.0, 1.0)["remote"]})
    assert (kept.kind, kept.revision, list(kept.phasors)) == ("disturbance", 1, ["local", "remote"])
