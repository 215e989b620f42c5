"""`check --settings` and `run` refuse the same things, in the same words."""

import sqlite3
from contextlib import closing

import pytest

from faultpin._cli.main import main
from support.common import site_path


def settings_file(folder, top="", mqtt='broker = "127.0.0.1:1"'):
    state = "" if "state_dir" in top else 'state_dir = "state"'
    path = folder / "box.toml"
    lines = ["format = 1", f'site = "{site_path("tapped138")}"', state, top, "[serial]", f'port = "{folder}/adc"']
    path.write_text("\n".join([*lines, "[mqtt]", mqtt]))
    return str(path)


@pytest.mark.parametrize(
    ("stated", "causes"),
    [
        ({"top": 'peers = ["nobody"]'}, ["no meter 'nobody'"]),
        ({"top": 'peers = ["local"]'}, ["own meter"]),
        ({"top": 'meter = "nobody"\nnetworks = "absent"'}, ["no meter 'nobody'", "holds no card.json"]),
        ({"top": 'state_dir = "box.toml/state"'}, ["is not a directory"]),
        ({"top": 'state_dir = "newer"'}, ["has format 999"]),
        ({"mqtt": 'broker = "127.0.0.1:1"\nusername = "box"\npassword_file = "absent"'}, ["absent: cannot be read"]),
        ({"mqtt": 'broker = "127.0.0.1:1"\nca_file = "box.toml"'}, ["PEM"]),
        ({"mqtt": 'broker = "mqtt://127.0.0.1"'}, ["HOST:PORT"]),
        ({"top": 'web = { address = "8080" }'}, ["the page's address must be HOST:PORT"]),
        ({"top": 'web = { address = "0.0.0.0:8080" }'}, ["needs a password", "--web-password-file"]),
        ({"top": 'web = { address = "[::1]:8080", password_file = "absent" }'}, ["absent: cannot be read"]),
        ({"top": 'web = { address = "[::1]:8080", password_file = "box.toml" }'}, ["the password alone"]),
        ({"top": 'web = { address = "[::1]:8080", cert_file = "box.toml" }'}, ["box.toml", "PEM"]),
        ({"top": 'web = { address = "[::1]:8080", hosts = ["http://box"] }'}, ["not 'http://box'"]),
        ({"top": 'web = { address = "[::1]:8080", password = "secret" }'}, ["a file of its own"]),
    ],
)
def test_both_refuse(tmp_path, capsys, monkeypatch, stated, causes):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "newer").mkdir()
    with closing(sqlite3.connect(tmp_path / "newer/events.sqlite")) as newer:
        newer.execute("PRAGMA user_version = 999")
    path = settings_file(tmp_path, **stated)
    checked, run = ((main([command, "--settings", path]), capsys.readouterr().err) for command in ("check", "run"))
    assert checked == run
    assert checked[0] == 2 and all(cause in checked[1] for cause in causes)


def test_check_passes_settings_that_leave_the_broker_to_a_flag_and_makes_no_store(tmp_path):
    path = settings_file(tmp_path, 'peers = ["remote"]', mqtt="")
    assert [main(["check", "--settings", path, *more]) for more in ([], ["--meter", "remote"])] == [0, 0]
    assert not (tmp_path / "state").exists()
