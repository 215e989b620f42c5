import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from faultpin._errors import FaultpinError
from faultpin._neural.fingerprint import fingerprint
from faultpin._neural.networks import find_networks
from faultpin._site.load import load_site
from faultpin._site.model import Landmark, Meter, SeriesCapacitor
from support.common import ROOT, example_site, site_path

STORED = ROOT / "tests" / "data" / "networks"
RADIAL = example_site("radial27")


def with_first(site, kind, **changes):
    first, *rest = getattr(site, kind)
    return replace(site, **{kind: (replace(first, **changes), *rest)})


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "version1", tmp_path / "networks")


def test_names_order_direction_and_notes_leave_the_fingerprint_alone():
    renamed = replace(
        RADIAL,
        name="another",
        lines=tuple(
            replace(x, name=f"x{x.name}", from_bus=f"b{x.to_bus}", to_bus=f"b{x.from_bus}") for x in RADIAL.lines[::-1]
        ),
        loads=tuple(replace(load, bus=f"b{load.bus}") for load in RADIAL.loads[::-1]),
        sources=(replace(RADIAL.sources[0], name="utility", bus="b0"),),
        meters=(Meter("volts", "b8"), Meter("relay", "b0", "x0-1", channels=(4, 5, 6, 1, 2, 3))),
        landmarks=(Landmark("pole 7", "x1-2", 0.5),),
        stated_uncertainty={"z0_percent": 9.0},
    )
    assert list(find_networks(renamed).by_meter) == ["relay"]


@pytest.mark.parametrize(
    "changed",
    [
        with_first(RADIAL, "lines", length_km=4.19),
        with_first(RADIAL, "lines", conductor=example_site("branched8").lines[0].conductor),
        with_first(RADIAL, "loads", kw=2700),
        with_first(RADIAL, "loads", bus="2"),
        with_first(RADIAL, "loads", max_pu=1.05),
        with_first(RADIAL, "sources", z0_ohm=5 + 0.7j),
        with_first(RADIAL, "meters", bus="1", line="1-2"),
        replace(RADIAL, frequency_hz=50),
        replace(RADIAL, nominal_kv=11),
        replace(RADIAL, series_capacitors=(SeriesCapacitor("1-2", 0, 1.0),)),
        replace(RADIAL, lines=(*RADIAL.lines[:-1], replace(RADIAL.lines[-1], closed=False))),
    ],
)
def test_any_electrical_change_sets_the_shipped_networks_aside(changed):
    assert not find_networks(changed).by_meter


def test_the_two_ends_of_a_line_differ():
    site = example_site("tapped138")
    assert fingerprint(site, site.meters[0]) != fingerprint(site, site.meters[1])


def test_version_1_opens_directly_or_among_other_meters_folders():
    site = load_site(STORED / "site.toml")
    assert find_networks(site, STORED / "version1").locates("m")
    assert find_networks(site, STORED).locates("m")


def test_networks_for_other_line_data_are_refused():
    longer = with_first(load_site(STORED / "site.toml"), "lines", length_km=41)
    with pytest.raises(FaultpinError, match=r"version1: .*trained on other line data.*faultpin train"):
        find_networks(longer, STORED / "version1")
    with pytest.raises(FaultpinError, match="give its site file"):
        find_networks(None, STORED / "version1")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "has format 2"),
        ({"feature_version": 0}, "features of version 0"),
        ({"reach_km": "far"}, "is not a card"),
        ({"interval_margin_km": float("nan")}, "not a finite number"),
        ({"ranges": []}, "is not a card"),
    ],
)
def test_a_card_that_cannot_be_trusted_is_refused(folder, changes, message):
    card = folder / "card.json"
    card.write_text(json.dumps(json.loads(card.read_text()) | changes))
    with pytest.raises(FaultpinError, match=rf"card\.json: .*{message}"):
        find_networks(load_site(STORED / "site.toml"), folder)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "card.json").unlink(), "holds no card.json"),
        (lambda f: (f / "card.json").write_text("{"), "is not a card"),
        (lambda f: (f / "locator.onnx").unlink(), "locator.onnx: cannot be read"),
        (lambda f: (f / "locator.onnx").write_bytes((f / "locator.onnx").read_bytes()[:999]), "is not a network"),
        (lambda f: shutil.copy(f / "classifier.onnx", f / "locator.onnx"), "is not a network"),
        (lambda f: shutil.copy(f / "ar-classifier.onnx", f / "ar-locator.onnx"), "is not a network"),
    ],
)
def test_a_damaged_folder_is_refused_by_name(folder, damage, message):
    damage(folder)
    with pytest.raises(FaultpinError, match=message):
        find_networks(load_site(STORED / "site.toml"), folder)


def test_the_box_finds_the_shipped_networks_without_importing_the_training_code():
    script = f"""
import sys
from faultpin._neural.networks import find_networks
from faultpin._site.load import load_site
assert find_networks(load_site({str(site_path("radial27"))!r})).locates("head")
assert not {{"faultpin_models", "faultpin_hil", "onnx"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
