import re
import tomllib

import numpy as np
import pytest

from faultpin._errors import SiteError
from faultpin._site.earthing import earthing_of
from faultpin._site.load import parse_site
from faultpin._site.model import AntiAlias, Earthing
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import simulate
from support.analysis import solved
from support.common import example_site, site_path
from support.simulated import LINE_WITHOUT_SOURCES, phasors_at, site_of

TEXT = site_path("resonant20").read_text()
IN_AMPERES = re.sub(r", z0_ohm = \[.*?\]|.*kvar = -980.*\n", "", TEXT)
COIL = 'method = "coil", coil_a = 105, capacitive_a = 100'


def stated(earthing, text=IN_AMPERES):
    return parse_site(tomllib.loads(f"earthing = {{ {earthing} }}\n{text}"), "site.toml")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("resonant20", Earthing("coil", 105, 100)),
        ("isolated20", Earthing("none", None, 40)),
        ("resistor20", Earthing("resistor", None, 100, 289)),
    ],
)
def test_the_impedances_imply_the_earthing(name, expected):
    method, *currents_a = vars(earthing_of(example_site(name))).values()
    assert Earthing(method, *(amperes and round(amperes) for amperes in currents_a)) == expected


@pytest.mark.parametrize("name", ["radial27", "line500", "tapped138", "cigre15"])
def test_the_other_examples_are_solidly_earthed(name):
    assert earthing_of(example_site(name)).method == "solid"


def test_a_site_without_sources_says_only_what_it_states():
    assert earthing_of(site_of(LINE_WITHOUT_SOURCES)) is None
    assert earthing_of(site_of(f'earthing = {{ method = "none" }}{LINE_WITHOUT_SOURCES}')) == Earthing("none")


@pytest.mark.parametrize(
    ("earthing", "name"),
    [
        (COIL, "resonant20"),
        ('method = "coil", capacitive_a = 100', "resonant20"),
        ('method = "none", capacitive_a = 40', "isolated20"),
        ('method = "resistor", resistor_a = 289, capacitive_a = 100', "resistor20"),
    ],
)
def test_amperes_give_the_same_fault_as_ohms(earthing, name):
    ours, theirs = (solved(site, "AG", "trunk2", 3.0, 10.0)["head"] for site in (stated(earthing), example_site(name)))
    np.testing.assert_allclose(ours.fault, theirs.fault, rtol=0.03)


@pytest.mark.parametrize(
    ("earthing", "earth_a"),
    [('method = "none", capacitive_a = 40', 40), ('method = "resistor", resistor_a = 200', 200)],
)
def test_the_simulator_earths_a_site_without_sources_as_stated(earthing, earth_a):
    site = site_of(f"nominal_kv = 20\nearthing = {{ {earthing} }}{LINE_WITHOUT_SOURCES}")
    waveforms = simulate(site, Fault("AG", "L", 0.1, 2.0, 0.02), duration_s=0.3)["m"]
    assert abs(phasors_at(waveforms, 0.2)[3:].sum()) == pytest.approx(earth_a, rel=0.1)


def test_an_earthing_that_agrees_with_the_impedances_leaves_them_alone():
    site = stated(COIL, TEXT)
    assert site.sources == example_site("resonant20").sources
    assert earthing_of(site) == Earthing("coil", 105, 100)


@pytest.mark.parametrize(
    ("earthing", "text", "message"),
    [
        ('method = "none"', TEXT, "make it 'coil'"),
        ('method = "coil", coil_a = 50', TEXT, "coil_a is 50, but"),
        ('method = "coil", capacitive_a = 50', TEXT, "capacitive_a is 50, but"),
        ('method = "resistor"', IN_AMPERES, "resistor_a is missing"),
        ('method = "none", coil_a = 50', IN_AMPERES, "coil_a is only for"),
        ('method = "petersen"', IN_AMPERES, "must be one of solid, resistor, coil, none"),
        (COIL, IN_AMPERES.replace("nominal_kv = 20", ""), "nominal_kv is needed"),
    ],
    ids=lambda value: value[:30],
)
def test_an_earthing_that_cannot_be_is_refused(earthing, text, message):
    with pytest.raises(SiteError, match=message):
        stated(earthing, text)


def test_the_simulator_uses_the_filter_that_a_meter_states():
    text = LINE_WITHOUT_SOURCES.replace(
        'line = "L"', 'line = "L", anti_alias = { family = "bessel", order = 2, cutoff_hz = 400 }'
    )
    fault = Fault("AG", "L", 10.0, 2.0, 0.02)
    own = simulate(site_of(text), fault)["m"]
    given = simulate(site_of(LINE_WITHOUT_SOURCES), fault, anti_alias=AntiAlias("bessel", 2, 400))["m"]
    np.testing.assert_array_equal(own.values, given.values)
    with pytest.raises(SiteError, match="order must be a whole number"):
        site_of(text.replace("order = 2", "order = 2.5"))
