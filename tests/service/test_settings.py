import re
from dataclasses import fields
from pathlib import Path

import pytest

from faultpin._errors import InputError
from faultpin._settings import MqttSettings, SerialSettings, Settings, SparkplugSettings, WebSettings, load_settings
from support.common import ROOT, faultpin, site_path

FIXTURE = ROOT / "tests/data/settings/format-1.toml"


def test_the_committed_format_1_file_opens():
    settings = load_settings(FIXTURE)
    assert (settings.site, settings.networks) == (FIXTURE.parent / "sites/tapped138.toml", Path("/opt/networks"))
    assert (settings.meter, settings.peers, settings.store_limit_mb) == ("local", ("remote",), 50)
    assert settings.serial == SerialSettings("/dev/ttyUSB0", 921600, 1600, (6.877,) * 3, (0.763, -0.763, 0.763))
    assert (settings.mqtt.tls, settings.mqtt.key_file) == (True, FIXTURE.parent / "box.key")
    assert settings.sparkplug == SparkplugSettings("substations", "line-1", "scada")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "box.toml").write_text(FIXTURE.read_text("utf-8"), encoding, newline="\r\n")
    assert load_settings(tmp_path / "box.toml").mqtt.username == "Umspannwerk Süd"


def test_the_example_loads_as_it_is_and_with_every_line_switched_on(tmp_path):
    example = ROOT / "examples/settings.toml"
    assert load_settings(example).site == site_path("radial27")
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (?=\w+ = |\[)", "", example.read_text()))
    assert load_settings(tmp_path / "all.toml").sparkplug.primary_host == "scada"
    assert load_settings(tmp_path / "all.toml").web.hosts and load_settings(example).web.address is None


def test_the_manual_lists_every_key():
    page = (ROOT / "docs/settings.md").read_text()
    for kind in (Settings, SerialSettings, MqttSettings, SparkplugSettings, WebSettings):
        assert [key.name for key in fields(kind) if not re.search(rf"`\[?{key.name}\]?`", page)] == []


def test_every_problem_is_listed_at_once_and_a_password_is_never_repeated(tmp_path):
    (tmp_path / "box.toml").write_text(
        'format = 2\npeers = "remote"\n[serial]\nbuad = 1\nvolts_per_count = 0\n'
        '[mqtt]\npassword = "hunter2"\ntls = false\nca_file = "ca.pem"\n[sparkplug]\ngroup = "a/b"\n'
    )
    with pytest.raises(InputError) as refusal:
        load_settings(tmp_path / "box.toml")
    assert len(refusal.value.problems) == 7
    assert "did you mean baud" in str(refusal.value)
    assert "formats up to 1" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "missing --state-dir"),
        (["--state-dir", "state", "--meter", "tail"], "no meter 'tail'; it has head"),
        (["--state-dir", "state", "--peer", "head"], "own meter"),
        (["--state-dir", "state", "--broker", "127.0.0.1:x"], "HOST:PORT"),
        (["--state-dir", "state", "--networks", "."], "faultpin train"),
    ],
)
def test_flags_override_the_file_and_bad_ones_are_named(tmp_path, flags, cause):
    (tmp_path / "box.toml").write_text(
        'format = 1\nsite = "absent.toml"\n[serial]\nport = "absent"\n[mqtt]\nbroker = "127.0.0.1:1"'
    )
    done = faultpin("run", "--settings", "box.toml", "--site", site_path("radial27"), *flags, cwd=tmp_path, timeout=60)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
