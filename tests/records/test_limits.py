"""Files of every kind that are past a limit, given to the real commands under a real cap on memory."""

import json
import subprocess
import sys

import numpy as np
import pytest

from faultpin._errors import InputError, RecordError
from faultpin._records.read import read_record
from faultpin._text import check_lines, each_line
from faultpin._toml import read_toml
from support.common import site_path

MIB = 2**20
SITE = str(site_path("radial27"))
TABLE = "t,VA,VB,VC\n0,1,2,3\n0.001,1,2,3\n"
TIMES = "01/01/2020,00:00:00\n" * 2
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (100, 100))
from faultpin._cli.main import main
for line in sys.stdin:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = main(json.loads(line))
    print(json.dumps([status, said.getvalue()]), flush=True)
"""


@pytest.fixture(scope="module")
def refusal():
    """One process serves all the cases, since its start takes longer than they do."""
    with subprocess.Popen(
        [sys.executable, "-c", CAPPED], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as p:

        def refusal(command, path, text):
            path.write_text(text)
            print(json.dumps([*command, str(path)]), file=p.stdin, flush=True)
            status, said = json.loads(p.stdout.readline())
            path.unlink()
            assert status == 2 and path.stem in said and len(said) < 200_000
            return said

        yield refusal


TOML = {
    "8 dotted parts": lambda: "format." + "a." * 3000 + "a = 1",
    "line 2: a key has more": lambda: "format = 1\n[" + "'a' . " * 40_000 + "a]",
    "256 characters": lambda: "format = 0x" + "f" * 5000,
    "a number is longer": lambda: "format = " + "9" * 5000,
    "nested deeper": lambda: "format = " + "{a.a.a.a.a = " * 300 + "1" + "}" * 300,
    "keys and values": lambda: "format = [" + "1," * MIB + "]",
    "1,000,000 lines": lambda: "#\n" * MIB,
    "100,000 characters": lambda: 'name = "' + "a" * MIB,
}


@pytest.mark.parametrize("command", [["check"], ["run", "--settings"], ["bench"]], ids=["site", "settings", "scenario"])
@pytest.mark.parametrize("cause", TOML)
def test_toml(refusal, tmp_path, command, cause):
    assert cause in refusal(command, tmp_path / "given.toml", TOML[cause]())


def config(channels="1,1A,0D\n1,VA,,,V,1,0\n", rates="1\n1500,2\n"):
    return f"station,device,1999\n{channels}50\n{rates}{TIMES}ASCII\n1\n"


OTHERS = [
    (["check"], "toml", lambda: "lines = [" + "{}," * 50_000 + "]", "more than 100 problems"),
    (["inspect"], "csv", lambda: "\n" * 200 * MIB, "20,000,000 lines"),
    (["inspect"], "csv", lambda: TABLE + "1," * MIB, "line 4 is longer"),
    (["inspect"], "csv", lambda: "t" + ",v" * 6000 + ("\n1" + ",1" * 6000) * 2, "5,000 analog channels"),
    (["inspect"], "csv", lambda: TABLE + ",,,\n" * MIB + "x", f"line {MIB + 4} is truncated"),
    (["inspect"], "cev", lambda: "\n" * 20 * MIB, "20,000,000 lines"),
    (["inspect"], "cff", lambda: f"--- file type: CFG ---\n{config()}" * 10_000, "not a CFF file"),
    (["inspect"], "cfg", lambda: "\n" * MIB, "100,000 lines"),
    (["inspect"], "cfg", lambda: config("999999,999999A,0D\n"), "5,000 analog channels"),
    (["inspect"], "cfg", lambda: config(rates="3000000\n"), "999 sample rates"),
    (["locate"], "jsonl", lambda: "\n" * 20 * MIB + "x", "20,000,000 lines"),
    (["locate"], "jsonl", lambda: "[" + "[]," * 2 * MIB + "1]", "4,194,304 characters"),
    (["locate"], "jsonl", lambda: '{"id": ' + "9" * 5000 + "}", "256 digits"),
    (["locate"], "jsonl", lambda: "x\n" * MIB, "1000 bad lines in a row"),
    (["estimate", "--site", SITE], "csv", lambda: "id,kind,bus,line,phase,value,sigma" + "\na" * MIB, "250,000 lines"),
]


@pytest.mark.parametrize(("command", "suffix", "text", "cause"), OTHERS, ids=[f"{c[1]}: {c[3]}" for c in OTHERS])
def test_other_files(refusal, tmp_path, command, suffix, text, cause):
    assert cause in refusal(command, tmp_path / f"given.{suffix}", text())


def test_dots_and_brackets_in_texts_and_comments_are_no_keys(tmp_path):
    odd = "a." * 20 + "[{" * 20 + "9" * 300
    path = tmp_path / "site.toml"
    path.write_text(f'a = "\\"{odd}" # it\'s {odd}\nb = \'{odd}\'\nc = """\n"{odd}""""\nd = \'\'\'\n{odd}\'\'\'\n')
    assert read_toml(path) == {"a": f'"{odd}', "b": odd, "c": f'"{odd}"', "d": odd}
    path.write_text(path.read_text() + "a." * 8 + "a = 1")
    with pytest.raises(InputError, match="line 7: a key"):
        read_toml(path)


def test_a_table_longer_than_a_chunk_is_read_whole_and_its_lines_keep_their_numbers(tmp_path):
    path, rows = tmp_path / "long.csv", [f"{k / 1000:.3f};{k};{-k}\n\n".replace(".", ",") for k in range(40_000)]
    path.write_text("t;" + "_" * 60_000 + "!;VB\n" + "".join(rows))
    assert np.array_equal(read_record(path).channels[0].values, np.arange(40_000))
    path.write_text("t;VA;VB\n" + "".join(rows) + "40;1;oops")
    with pytest.raises(RecordError, match="line 80002: 'oops'"):
        read_record(path)


def test_a_line_at_the_limit_passes_and_one_more_character_does_not():
    for text in ("abc", "abc\n", "\nabc\nabc", "a\nb\nabc\n"):
        check_lines(text, 3, 3)
        assert list(each_line(text)) == text.split("\n")
        with pytest.raises(ValueError, match="longer"):
            check_lines(text.replace("abc", "abcd"), 3, 3)
