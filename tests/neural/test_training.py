import json

import numpy as np
import onnx
import pytest

from faultpin._cli.main import main
from faultpin._neural.inputs import AR_COUNT
from faultpin._neural.runtime import OnnxModel
from faultpin._phases import FAULT_TYPES
from faultpin_hil._simulator import batches
from faultpin_hil._simulator.recording import full_scales
from faultpin_models._training import published
from faultpin_models._training.examples import make_examples
from faultpin_models._training.export import to_onnx
from faultpin_models._training.general_draws import draw_anywhere
from faultpin_models._training.perceptron import Recipe, fit, polished
from faultpin_models._training.site_draws import SiteDraw
from faultpin_models._training.train import train_general
from support.common import ROOT, example_site, site_path

STORED = ROOT / "tests" / "data" / "networks"


def ignore(*_):
    pass


def inputs_with_one_that_matters(count):
    inputs = np.zeros((count, AR_COUNT), np.float32)
    inputs[:, 0] = np.random.default_rng(0).uniform(0, 1, count)
    return inputs


def test_the_quantile_loss_learns_a_spread_that_depends_on_the_input():
    inputs, rng = inputs_with_one_that_matters(6000), np.random.default_rng(1)
    targets = 100 + inputs[:, :1] * (10 + rng.standard_normal((6000, 1)))
    network = fit(inputs, targets, Recipe((16,), "quantiles", 200, rate=3e-2, decay=0), rng, ignore)
    inputs[:2, 0] = 0.3, 0.8
    assert network(inputs[:2]) == pytest.approx(100 + np.outer([0.3, 0.8], [10 - 1.645, 10, 10 + 1.645]), abs=0.15)


def test_levenberg_marquardt_finishes_what_adam_began():
    inputs = inputs_with_one_that_matters(300)
    targets = np.sin(6 * inputs[:, :1])
    begun = fit(inputs, targets, Recipe((4, 3), "squares", 30, rate=1e-2), np.random.default_rng(0), ignore)
    assert (
        np.abs(polished(begun, inputs, targets, 60)(inputs) - targets).mean()
        < 0.01
        < np.abs(begun(inputs) - targets).mean()
    )


@pytest.mark.parametrize(
    "recipe", [Recipe((8, 5), "classes", 3, whiten=True), Recipe((8,), "quantiles", 3, ar_noise=1)]
)
def test_onnxruntime_gives_what_was_trained(tmp_path, recipe):
    rng = np.random.default_rng(0)
    inputs = rng.standard_cauchy((500, 70)).astype(np.float32)
    targets = np.eye(3)[rng.integers(3, size=500)] if recipe.loss == "classes" else rng.normal(50, 9, (500, 1))
    network = fit(inputs, targets, recipe, rng, ignore)
    (tmp_path / "n.onnx").write_bytes(to_onnx(network))
    assert OnnxModel(tmp_path / "n.onnx", 70, 3)(inputs) == pytest.approx(network(inputs), rel=1e-4, abs=1e-5)
    written = onnx.load(tmp_path / "n.onnx")
    assert (written.ir_version, written.opset_import[0].version) == (8, 17)


def test_a_seed_fixes_the_networks_however_the_work_is_shared(monkeypatch):
    def trained(batch, seed):
        monkeypatch.setattr(batches, "_BATCH", batch)
        return to_onnx(
            train_general(make_examples(draw_anywhere, 12, seed, ignore), seed, ignore).networks["classifier"]
        )

    assert trained(50, 3) == trained(4, 3) != trained(50, 4)


def test_no_fault_is_both_trained_on_and_held_out():
    site = example_site("branched8")
    parts = make_examples(SiteDraw(site, site.meters[0], full_scales(site)["head"]), 20, 0, ignore).split()
    training, calibration, held_out = (set(part.labels["distance_km"]) for part in parts)
    assert (len(training), len(calibration), len(held_out), len(training | calibration | held_out)) == (16, 2, 2, 20)


def test_the_published_experiment_covers_the_line_and_learns_it(monkeypatch):
    site = example_site("branched8")
    faults = published.published_faults(site, site.meters[0], 38_920)
    assert 7 * len(faults) == pytest.approx(38_920, rel=0.01)
    assert {fault.line for fault in faults} == set(site.line_named)
    monkeypatch.setattr(published, "_POLISHING_STEPS", 0)
    few = [
        f
        for f in published.published_faults(site, site.meters[0], 100_000)
        if f.line == "L1" and f.resistance_ohm == 1 and f.fault_type in ("AG", "BG", "CG")
    ]
    found = published.reproduce(site, site.meters[0], few, 0, ignore)
    assert found["cases"] == 7 * len(few)
    assert found["right_type_percent"] > 90


def test_an_engineer_trains_for_a_line_without_sources_and_locates_with_the_result(tmp_path, capsys):
    site, networks = str(STORED / "site.toml"), str(tmp_path / "networks")
    assert main(["train", "--site", site, "--cases", "600", "--out", networks, "--json"]) == 0
    printed = capsys.readouterr()
    card = json.loads(printed.out)["card"]
    assert "600/600" in printed.err
    assert card == json.loads((tmp_path / "networks" / "card.json").read_text())
    assert set(card["held_out"]["neural"]) == {"clean", "rough", "by_type", "by_resistance_ohm", "by_angle_deg"}
    assert set(card["held_out"]["neural"]["by_type"]) <= set(FAULT_TYPES)

    fault = ["--type", "BC", "--offset-km", "12", "--resistance-ohm", "1"]
    assert main(["simulate", "--site", site, "--out", str(tmp_path), *fault]) == 0
    capsys.readouterr()
    assert (
        main(
            [
                "locate",
                "--site",
                site,
                "--networks",
                networks,
                "--method",
                "neural",
                "--json",
                str(tmp_path / "000.cfg"),
            ]
        )
        == 0
    )
    event = json.loads(capsys.readouterr().out)
    assert (event["method"], event["fault_type"]) == ("neural", "BC")
    assert event["distance_km"] == pytest.approx(12, abs=4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--site", site_path("cigre15")], "no meter with a line"),
        (["--site", site_path("radial27"), "--meter", "tail"], "--meter must be one of head"),
        (["--site", site_path("radial27"), "--cases", 5], "--cases must lie between"),
        (["--general", "--study"], "go with --site"),
        (["--site", site_path("radial27")], "holds the networks of meter 'm' of site 'bare'"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, capsys, words, message):
    (tmp_path / "card.json").write_bytes((STORED / "version1" / "card.json").read_bytes())
    assert main(["train", "--out", str(tmp_path), *map(str, words)]) == 2
    assert message in capsys.readouterr().err
