import json
import math
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from faultpin._cli.main import main
from faultpin._site.load import load_site
from faultpin_models._placement.outcome import StudyResult
from faultpin_models._placement.plot import as_html
from faultpin_models._placement.study import Request, Study
from support.browser import count, elements, open_page, texts
from support.common import faultpin, site_path

CIGRE = site_path("cigre15")
HOSTILE = '<script>alert("3")</script>&\\'


def place(capsys, *args, site=CIGRE):
    code = main(["place-meters", "--site", str(site), "--trials", "0", *map(str, args)])
    return code, *capsys.readouterr()


def test_json_holds_the_front_and_the_ranking_and_progress_is_shown():
    done = faultpin("place-meters", "--site", CIGRE, "--trials", 8, "--json")
    (result,) = map(json.loads, done.stdout.splitlines())
    first, last = result["front"][0], result["front"][-1]
    assert (first["meters"], last["identified"]) == (2, result["faults"])
    assert result["best"]["buses"] == result["ranking"][0]["buses"] == first["placements"][0]
    assert result["ranking"][0]["found"] >= result["ranking"][1]["found"]
    assert (result["present"]["buses"], result["present"]["trials"]) == (["7", "15"], 8)
    assert all(stage in done.stderr for stage in ("Comparing", "Solving", "Locating"))


@pytest.fixture
def hostile_site(tmp_path):
    path = tmp_path / "site.toml"
    text = CIGRE.read_text().replace('"3"', json.dumps(HOSTILE)).replace('"cigre15"', json.dumps(HOSTILE))
    path.write_text(text.replace('name = "v7"', 'name = "v14"'))
    return path


def test_the_printed_lines_paste_into_the_site_file(capsys, hostile_site):
    _, out, _ = place(capsys, "--forbidden", "13", site=hostile_site)
    lines = "\n".join(re.findall(r"^  \{.*", out, re.MULTILINE))
    hostile_site.write_text(hostile_site.read_text().replace("meters = [", f"meters = [\n{lines}"))
    assert {meter.bus for meter in load_site(hostile_site).meters} == {HOSTILE, "14", "7", "15"}


def test_plots_show_each_state_and_keep_names_as_text(capsys, hostile_site, tmp_path):
    for name in ("plot.svg", "plot.HTML"):
        assert place(capsys, "--state", "open=generator", "--plot", tmp_path / name, site=hostile_site)[0] == 0
        assert "<script" not in (tmp_path / name).read_text()
    words = list(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert f"v{HOSTILE}" in words and "The leading placement of 2 meters, with open=generator" in words
    assert any(word.startswith("blind") for word in words)
    assert (tmp_path / "plot.HTML").read_text().count("<svg") == 2 * 3  # each at two widths


def test_names_may_be_meters_in_any_case_and_joined_by_commas(capsys):
    _, plain, _ = place(capsys, "--installed", "7", "15", "--fault-types", "AG", "BC", "--faults", 30, "--json")
    assert plain == place(capsys, "--installed", "V7, v15", "--fault-types", "ag,bc", "--faults", 30, "--json")[1]
    assert all({"7", "15"} <= set(buses) for point in json.loads(plain)["front"] for buses in point["placements"])


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("--installed 99", "no bus or meter named '99'"),
        ("--installed v7 --forbidden 7", "cannot be forbidden"),
        ("--forbidden " + ",".join(map(str, range(1, 16))), "no bus with three live phases is left"),
        ("--fault-types AX", "no fault type named 'AX'"),
        ("--state 15-9", "open=NAME or close=NAME"),
        ("--state open=nothing", "no line, switch or source named 'nothing'"),
        ("--state open=15-9 close=15-9", "twice"),
        ("--state open=grid open=generator", "leaves no source"),
        ("--threshold-pu 90", "--threshold-pu must lie between"),
        ("--tolerance-percent nan", "--tolerance-percent must lie between"),
        ("--threshold-pu 0.01 --forbidden " + ",".join(map(str, range(2, 16))), "no fault sags"),
        ("--meters 1", "it takes 2 meters"),
        ("--faults 10000 --fault-types AG,BG,CG,AB,BC,CA,ABC", "too many to compare"),
        ("--plot front.png", ".svg or .html"),
        ("--plot no/such/front.svg", "does not exist"),
    ],
)
def test_bad_input_names_its_cause(capsys, args, cause):
    code, out, err = place(capsys, *args.split())
    assert (code, out) == (2, "") and cause in err


def test_a_site_without_sources_is_refused(capsys, tmp_path):
    path = tmp_path / "bare.toml"
    path.write_text(re.sub(r"sources = \[.*?\n\]", "", CIGRE.read_text(), flags=re.DOTALL))
    code, _, err = place(capsys, site=path)
    assert code == 2 and "needs a closed source" in err


def test_it_says_when_the_meters_in_place_are_enough(capsys):
    _, out, _ = place(capsys, "--trials", 4, site=site_path("line500"))
    assert "own meters did as well" in out


@pytest.fixture(scope="module")
def outcome():
    return StudyResult.of(Study(load_site(CIGRE), Request(faults=40)), 4)


def scored(outcome, present, leader):
    """The same study, with these of 100 trials found."""

    def with_score(contender, found):
        return replace(contender, misses_km=[0.0] * found + [math.inf] * (100 - found))

    ranking = [with_score(outcome.ranking[0], leader), *outcome.ranking[1:]]
    return replace(outcome, ranking=ranking, present=with_score(outcome.present, present))


@pytest.mark.parametrize(
    ("present", "leader", "keeps"), [(90, 80, True), (80, 80, True), (80, 82, False), (60, 90, False)]
)
def test_a_placement_that_finds_no_more_than_the_present_meters_is_not_advised(
    browser, tmp_path, outcome, present, leader, keeps
):
    outcome = scored(outcome, present, leader)
    assert outcome.best != outcome.present.buses
    (tmp_path / "page.html").write_text(as_html(outcome))
    text, printed = open_page(browser, tmp_path / "page.html"), outcome.describe()
    verdict = {80: "Keep the present meters.", 82: "A change to {} may gain nothing.", 90: "Put meters at {}."}[leader]
    verdict = verdict.format(f"buses {', '.join(outcome.best)}")
    assert texts(browser, "h1") == [verdict] and verdict in printed and outcome.to_json()["keep_present"] == keeps
    assert "best" not in (text + printed).lower()
    assert (count(browser, "pre"), "Add these" in printed) == (not keeps, not keeps)
    assert ("within chance" in text) == (leader == 82)
    assert ({"v7", "v15"} <= set(texts(browser, "svg.network text"))) == keeps
    bars = elements(elements(browser, "svg.bars")[0], "rect.bar")[:2]
    assert [float(bar.get_attribute("width")) / 8.8 for bar in bars] == pytest.approx(sorted([present, leader])[::-1])
    assert bars[not keeps].get_property("textContent") == "Present: buses 7, 15"


def test_present_meters_that_are_ruled_out_are_not_advised_however_well_they_do():
    outcome = scored(StudyResult.of(Study(load_site(CIGRE), Request(faults=40, forbidden=["7"])), 4), 90, 80)
    assert not outcome.keeps_present and "rules them out" in outcome.describe()


def test_the_page_keeps_awkward_names_as_text(browser, capsys, hostile_site, tmp_path):
    assert place(capsys, "--forbidden", "13", "--plot", tmp_path / "page.html", site=hostile_site)[0] == 0
    assert f"Meter placement on {HOSTILE}" in open_page(browser, tmp_path / "page.html")
    assert json.dumps(HOSTILE) in texts(browser, "pre")[0]
