import copy
import re
import tomllib
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultpin._errors import SiteError
from faultpin._phases import sequence_values
from faultpin._site.load import load_site, parse_site
from faultpin._site.model import Coupling, Landmark, Link, Load, Meter, SeriesCapacitor, Source, Transformer
from faultpin._site.uncertainty import Accuracy, Uncertainty
from faultpin._toml import LIMIT_BYTES
from support.common import ROOT

FIXTURE = ROOT / "tests" / "data" / "sites" / "format-1.toml"
TEXT = FIXTURE.read_text("utf-8")
VALUES = tomllib.loads(TEXT)
MANUAL = (ROOT / "docs" / "site-files.md").read_text("utf-8")


def problems_after(*edits):
    text = TEXT
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    with pytest.raises(SiteError) as caught:
        parse_site(tomllib.loads(text), "site.toml")
    return caught.value.problems


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


@pytest.mark.parametrize("path", sorted((ROOT / "examples" / "sites").glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_loads(path):
    assert load_site(path).name == path.stem


def test_format_1_keeps_its_meaning():
    site = load_site(FIXTURE)
    assert (site.name, site.frequency_hz, site.nominal_kv) == ("Süd", 50, 110)
    assert site.sources == (
        Source("grid", "a", 1 + 10j, 2 + 15j, 1.02, 5, True),
        Source("spare", "c", 3 + 30j, 4 + 40j, 1.0, 0.0, False),
    )
    assert [line.name for line in site.closed_lines] == ["one", "two", "on", "spur"]
    tower, spur = site.lines[0].conductor, site.line_named["spur"]
    assert sequence_values(tower.z_ohm_per_km) == pytest.approx((0.1 + 0.4j, 0.3 + 1.2j))
    assert sequence_values(tower.b_us_per_km) == pytest.approx((2.8, 1.7))
    assert site.line_named["on"].conductor.b_us_per_km is None
    np.testing.assert_allclose(spur.in_abc(spur.conductor.z_ohm_per_km).real, [[0.7, 0, 0.1], [0, 0, 0], [0.1, 0, 0.8]])
    assert site.transformers == (Transformer("T", "c", "d", (110, 20), 40, 0.5 + 12j, "Dyn11", 1.025),)
    assert site.regulators == (Link("R", "d", "e", "ABC", (1.01, 1.02, 1.03), 0.001 + 0.01j),)
    assert site.switches == (Link("S", "e", "f", "CA", (1, 1, 1), 0.002),)
    assert site.loads[:3] == (
        Load("e", 900, 300, "delta", "zip", zip_shares=(0.5, 0.3, 0.2), min_pu=0.6),
        Load("g", 50, 10, "wye", "exponential", phases="C", kv=21, exponents=(1.2, 2.5)),
        Load("d", 0, -600, "wye", "impedance", fixed=True),
    )
    assert site.series_capacitors == (SeriesCapacitor("on", 10, 4, 3000),)
    assert site.couplings == (Coupling(("one", "two"), 0.15 + 0.6j),)
    assert site.landmarks == (Landmark("Tower 7", "one", 2.5),)
    assert site.coordinates == {"a": (0, 1), "b": (20, -1)}
    assert site.meters == (
        Meter("head", "a", "one", ("VA", "VB", 3, "IAW+IAX", "-IB", -6), None, "ACB"),
        Meter("end", "e", None, (1, 2, 3), Accuracy(0.5, 0.2)),
    )
    assert {key: getattr(site.uncertainty, key) for key in VALUES["uncertainty"]} == VALUES["uncertainty"]


def test_the_manual_names_every_key():
    named = set(re.findall(r"`\[*([a-z0-9_]+)", MANUAL))
    keys = {path[-1] for path in places(VALUES) if isinstance(path[-1], str)} - set(VALUES["conductors"])
    assert (keys | {key.name for key in fields(Uncertainty)}) - named == set()


def test_the_manuals_example_loads_and_its_defaults_are_the_real_ones():
    assert parse_site(tomllib.loads(MANUAL.split("```toml")[1].split("```")[0]), "manual").name == "north"
    for key, default in vars(Uncertainty()).items():
        assert re.search(rf"`{key}` .* \| {default:g} \|", MANUAL), key


def test_stating_a_source_does_not_change_the_uncertainty():
    values = {key: value for key, value in VALUES.items() if key != "uncertainty"}
    site = parse_site(values, "site")
    assert site.closed_sources
    assert site.uncertainty == replace(site, sources=()).uncertainty == Uncertainty()


BAD_EDITS = [
    ("format = 1", "format = 2", "format is 2, and this release reads formats up to 1"),
    ("frequency_hz = 50", "frequency_hz = 55", "frequency_hz must be 50 or 60"),
    ("nominal_kv = 110", 'nominal_kv = "110"', "nominal_kv must be a finite number"),
    ("emf_pu", "emf_p", "sources 'grid': emf_p is not a known key (did you mean emf_pu?)"),
    ("[2, 15]", "[2, -15]", "sources 'grid': z0_ohm must be [r, x]"),
    ("length_km = 5,", "length_km = nan,", "lines 'tie': length_km must be a finite number"),
    ("length_km = 30", "length_km = 0", "lines 'on': length_km must be above 0"),
    ('"pair", phases', '"pear", phases', "lines 'spur': conductor 'pear' is not in [conductors]"),
    ("Dyn11", "Dyn0", "transformers 'T': vector_group must be"),
    ("1.03]", "3]", "regulators 'R': ratios must each lie between"),
    ("0.3, 0.2]", "0.3, 0.3]", "loads entry 1: zip must add up to 1"),
    ("fixed = true", 'fixed = "yes"', "loads entry 3: fixed must be true or false"),
    ('"current"', '"amps"', "loads entry 4: model must be one of"),
    ('"d", kw = 200', '"z", kw = 200', "loads entry 5: bus 'z' is not on the network"),
    ("offset_km = 2.5", "offset_km = 25", "landmarks entry 1: offset_km is past the 20 km"),
    ('["one", "two"]', '["one", "too"]', "couplings entry 1: line 'too' is not in lines"),
    ('"a", line = "one"', '"c", line = "one"', "meters 'head': line 'one' does not end at bus 'c'"),
    ("[1, 2, 3]", "[0, 1, 2]", "meters 'end': channels must be 3 names"),
    ('name = "spare"', 'name = "grid"', "sources 'grid': name is used 2 times"),
    ("[0.1, 0.7]", "[0.2, 0.7]", "conductors 'pair': r_ohm_per_km must be symmetric"),
    ("z1_percent = 1", "z1_percent = -1", "uncertainty: z1_percent must be at least 0"),
]
OTHER_BAD_EDITS = [
    ('"Dyn11"', '"Dyn11", from_neutral_ohm = [0, 5]', "transformers 'T': from_neutral_ohm needs an earthed star"),
    ("1.03]", '1.03], common = "N"', "regulators 'R': common must be one of A, B, C"),
    ("frequency_hz = 50", 'frequency_hz = "50"', "frequency_hz must be a finite number"),
    ('"pair", phases = "CA"', '"pair"', "lines 'spur': phases ABC do not match the 2 rows"),
    ("[[0.8, 0.1], [0.1, 0.7]]", "[0.8]", "conductors 'pair': r_ohm_per_km must be a square matrix"),
    ("[[0.9, 0.3], [0.3, 0.85]]", "[[0.9, 3], [3, 0.85]]", "self terms that outweigh"),
    ("unknown = {", "unknown = { b0_us_per_km = 1,", "conductors 'unknown': b1_us_per_km is missing"),
    ('"a", line = "one"', '"a", line = "tie"', "meters 'head': line 'tie' is open"),
    ("[0.002, 0], closed = true", "[0.002, 0], closed = true, Closed = false", "is given twice"),
    ("[0.001, 0.01], closed = true", "[0.001, 0.01], closed = false", "meters 'end': bus 'e' is cut off"),
    ('from = "f", to = "g"', 'from = "ff", to = "g"', "lines 'spur': is not connected"),
    ('"b", x = 20', '"a", x = 20', "coordinates entry 2: bus 'a' is given twice"),
    ('"a", to = "c"', '"c", to = "c"', "from and to are the same bus"),
]


@pytest.mark.parametrize(("old", "new", "message"), BAD_EDITS + OTHER_BAD_EDITS)
def test_one_mistake_is_one_problem(old, new, message):
    problem, *others = problems_after((old, new))
    assert others == []
    assert message in problem


def test_every_problem_is_listed_at_once():
    problems = problems_after(*((old, new) for old, new, _ in BAD_EDITS))
    assert len(problems) == len(BAD_EDITS)
    assert all(any(message in problem for problem in problems) for _, _, message in BAD_EDITS)


ODD_VALUES = [
    None,
    "",
    " ",
    "a",
    "one",
    "A",
    True,
    0,
    -1,
    1e-320,
    1e12,
    10**400,
    np.inf,
    np.nan,
    [],
    [[]],
    {},
    [{}],
    [0, 0],
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=500)
@given(st.lists(st.tuples(st.sampled_from(list(places(VALUES))), st.sampled_from(ODD_VALUES)), min_size=1, max_size=3))
def test_no_values_give_a_traceback(changes):
    values = copy.deepcopy(VALUES)
    for path, value in changes:
        if path not in places(values):
            continue
        parent = values
        for key in path[:-1]:
            parent = parent[key]
        if value is None:
            del parent[path[-1]]
        else:
            parent[path[-1]] = copy.deepcopy(value)
    try:
        assert parse_site(values, "site.toml").closed_lines
    except SiteError as error:
        assert str(error).startswith("site.toml: ")


@given(at=st.integers(0, len(TEXT)), cut=st.integers(0, 9), inserted=st.binary(max_size=4))
def test_no_bytes_give_a_traceback(at, cut, inserted, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(TEXT.encode()[:at] + inserted + TEXT.encode()[at + cut :])
    try:
        assert load_site(path).closed_lines
    except SiteError as error:
        assert error.source == str(path)


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace(" = ", "\u00a0= ").replace('"Süd"', "“Süd”").encode(),
        TEXT.replace("length_km", "Length_KM").replace('"delta"', '"Delta"').replace('"ACB"', '"acb"').encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "cp1252", "dos", "word processor", "letter case"],
)
def test_however_it_was_saved_it_is_the_same_site(data, tmp_path):
    (tmp_path / "site.toml").write_bytes(data)
    site, plain = load_site(tmp_path / "site.toml"), load_site(FIXTURE)
    assert (site.name, site.loads, site.meters) == (plain.name, plain.loads, plain.meters)
    assert [line.length_km for line in site.lines] == [20, 20, 30, 5, 2]


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda path: None, "cannot be read: No such file"),
        (lambda path: path.mkdir(), "cannot be read: Is a directory"),
        (lambda path: path.write_text("name = 'a'\nkv = 1,5"), "not valid TOML.*line 2"),
        (lambda path: path.write_text("a = " + "[" * 10_000), "nested deeper than the limit"),
        (lambda path: path.write_bytes(bytes(LIMIT_BYTES + 1)), "limit of 16 MiB"),
    ],
)
def test_an_unreadable_file_is_named_with_the_cause(prepare, message, tmp_path):
    prepare(tmp_path / "site.toml")
    with pytest.raises(SiteError, match=rf"site\.toml: .*{message}"):
        load_site(tmp_path / "site.toml")
