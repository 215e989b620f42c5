import json

from support.common import faultpin
from support.record_files import write_cev, write_comtrade


def test_a_batch_goes_on_past_a_bad_file(tmp_path):
    done = faultpin("inspect", tmp_path / "absent.cfg", write_cev(tmp_path), "--json")
    (summary,) = map(json.loads, done.stdout.splitlines())
    assert done.returncode == 2
    assert "absent.cfg" in done.stderr
    assert (summary["samples"], summary["rates_hz"], summary["flags"]) == (240, [1920], ["prefiltered"])
    assert summary["channel_map"] == {name: name for name in ("VA", "VB", "VC", "IA", "IB", "IC")}
    assert [channel["unit"] for channel in summary["channels"]] == ["A", "A", "A", "V", "V", "V", ""]


def test_a_record_without_a_map_is_still_shown_and_its_names_stay_text(tmp_path):
    done = faultpin(
        "inspect", write_comtrade(tmp_path, names=["one", "two", "\x1b[2J", "IA", "IB", "IC"], units="V-WAAA")
    )
    assert done.returncode == 0
    assert "240 over 0.124479 s, at 1920 Hz" in done.stdout
    assert "no three phase voltages" in done.stdout
    assert "\x1b" not in done.stdout
