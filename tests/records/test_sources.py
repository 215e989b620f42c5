import io
import os
import tempfile
import zipfile
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import RecordError
from faultpin._records import sources, zips
from faultpin._records.inputs import read_inputs
from faultpin._records.sources import NoRecord, Source, find_sources, record_of
from support.record_files import assert_is_signal, comtrade_parts, write_cev, write_cff, write_comtrade, write_csv

CONFIG, DATA = comtrade_parts()
RECORD = {"r.cfg": CONFIG, "r.dat": DATA}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return content.getvalue()


def lay_out(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)


def read(*words):
    """The label of each record that holds the known signal, and the text of each error."""
    labels, errors = [], []
    for group in read_inputs(words, None):
        if isinstance(group, RecordError):
            errors.append(str(group))
        else:
            assert_is_signal(group[0].waveforms, 1e-3)
            labels.append(group[0].label)
    return labels, errors


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_folders_and_zips_are_gone_through_in_order(tmp_path):
    inner = zipped({"X.CFG": CONFIG, "x.dat": DATA, "x.hdr": "notes"})
    outer = {"z\\r.cfg": CONFIG, "z\\r.dat": DATA, "in.ZIC": inner, "__MACOSX/z/._r.cfg": "junk", "empty/": ""}
    lay_out(tmp_path / "all", {"b/deep/r.cfg": CONFIG, "b/deep/r.DAT": DATA, "A.zip": zipped(outer), ".r.cff": "junk"})
    for write in (write_csv, write_cff, write_cev):
        write(tmp_path / "all")
    (tmp_path / "all" / "b" / "up").symlink_to(tmp_path / "all")
    expected = ["A.zip/in.ZIC/X.CFG", "A.zip/z/r.cfg", "b/deep/r.cfg", "record.CEV", "record.cff", "record.csv"]
    assert read("all") == ([f"all/{name}" for name in expected], [])


def test_a_record_is_found_once_by_whatever_names(tmp_path):
    lay_out(tmp_path / "in", RECORD | {"r.hdr": "notes"})
    assert read("in/r.cfg", "in/r.dat", "./in/r.hdr", "in", str(tmp_path / "in" / "r.cfg")) == (["in/r.cfg"], [])


OTHERS = {
    "truth.csv": "record,type,km\n" + "".join(f"{n:03},AG,1.5,2.5,3.5\n" for n in range(50)),
    "notes.txt": "Lightning.",
    "setup.cfg": "[metadata]\nname = x",
    "log.jsonl": '{"kind": "fault"}\n' * 3,
    "photo.jpg": b"\xff\xd8",
    "empty.csv": "",
}


@pytest.mark.parametrize("form", ["folder", "zip", "spelt out"])
def test_what_is_no_record_is_passed_over_and_a_damaged_one_is_reported(tmp_path, form):
    table = write_csv(tmp_path, head="when,VA,VB,VC,IA,IB,IC,extra").read_bytes().replace(b"when", b"?")
    files = RECORD | OTHERS | {"cut.cfg": CONFIG, "cut.dat": DATA[:500], "lone.cfg": CONFIG, "table.csv": table}
    lay_out(tmp_path, {"in.zip": zipped(files)} if form == "zip" else {f"in/{k}": v for k, v in files.items()})
    top = "in.zip" if form == "zip" else "in"
    labels, errors = read(*(sorted(f"in/{name}" for name in files) if form == "spelt out" else [top]))
    assert labels == [f"{top}/r.cfg"]
    assert [error.split(":")[0][:-4] for error in errors] == [f"{top}/{name}" for name in ("cut", "lone", "table")]
    assert "lone.dat is missing" in errors[1]


@pytest.mark.parametrize("name", OTHERS)
def test_a_file_that_is_named_must_be_a_record(tmp_path, name):
    lay_out(tmp_path, RECORD | OTHERS)
    labels, errors = read("r.cfg", "r.dat", name)
    assert labels == ["r.cfg"] and errors[0].startswith(name)


def test_a_folder_or_zip_without_records_is_an_error(tmp_path):
    lay_out(tmp_path, {"in/photo.jpg": "x", "in.zip": zipped({"photo.jpg": "x"})})
    os.mkfifo(tmp_path / "in" / "pipe.csv")
    assert read("in", "in.zip") == ([], ["in: holds no records", "in.zip: holds no records"])


def test_names_in_a_zip_lead_nowhere_and_nothing_is_left_behind(tmp_path, monkeypatch):
    lay_out(tmp_path, {"in.zip": zipped({f"../{name}": data for name, data in RECORD.items()})})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert read("in.zip") == (["in.zip/../r.cfg"], [])
    assert [path.name for path in tmp_path.iterdir()] == ["in.zip"]


def test_names_in_a_windows_code_page(tmp_path):
    content = zipped({"NNNNNNNNNN.cfg": CONFIG, "NNNNNNNNNN.dat": DATA})
    lay_out(tmp_path, {"in.zip": content.replace(b"N" * 10, "Подстанция".encode("cp1251"))})
    assert read("in.zip") == (["in.zip/Подстанция.cfg"], [])


def stated(content, offset, value):
    """With a field of the last entry of the zip's list changed."""
    at = content.rindex(b"PK\x01\x02") + offset
    return content[:at] + value + content[at + len(value) :]


def with_size(content, size_bytes):
    return stated(content, 24, size_bytes.to_bytes(4, "little"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"no zip", "in.zip: cannot be unpacked"),
        (zipped(RECORD)[:-30], "in.zip: cannot be unpacked"),
        (with_size(zipped(RECORD), 2**29), "r.cfg: unpacks to more than the limit of 256 MiB"),
        (with_size(zipped(RECORD), 2**32 - 2), "in.zip: unpacks to more than the limit of 4 GiB"),
        (with_size(zipped(RECORD), 100), "r.cfg: cannot be unpacked: Bad CRC"),
        (stated(zipped(RECORD), 8, b"\x01"), "password"),
        (zipped(RECORD, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped(RECORD)})})}), "c.zip: lies deeper than"),
    ],
    ids=range(8),
)
def test_a_bad_zip_is_named_and_the_rest_are_read(tmp_path, content, cause):
    lay_out(tmp_path, {"in.zip": content})
    write_comtrade(tmp_path)
    labels, (error,) = read("in.zip", "record.cfg")
    assert labels == ["record.cfg"] and cause in error


def test_the_files_of_inner_zips_count_towards_the_limit(tmp_path, monkeypatch):
    lay_out(tmp_path, {"in.zip": zipped({"a.zip": zipped(RECORD), "b.zip": zipped(RECORD)})})
    monkeypatch.setattr(sources, "LIMIT_FILES", 6)
    assert len(read("in.zip")[0]) == 2
    monkeypatch.setattr(sources, "LIMIT_FILES", 5)
    assert read("in.zip") == ([], ["in.zip: holds more than the limit of 5 files"])


def test_a_huge_list_of_files_is_not_read(tmp_path):
    size_bytes = 33 * 2**20
    with (tmp_path / "in.zip").open("wb") as file:
        file.seek(size_bytes)
        file.write(b"PK\x05\x06" + bytes(8) + size_bytes.to_bytes(4, "little") + bytes(6))
    assert "limit of 32 MiB" in read("in.zip")[1][0]


@given(st.lists(st.tuples(st.integers(-250, 60), st.integers(0, 255)), min_size=1, max_size=6))
def test_damage_to_a_zip_gives_only_errors_that_name_it(changes):
    content = bytearray(zipped(RECORD))
    for at, value in changes:
        content[at] = value
    with tempfile.NamedTemporaryFile(suffix=".zip") as file, closing(zips.OpenZips()) as kept:
        file.write(content)
        file.flush()
        for found in find_sources([(None, file.name)]):
            try:
                if not isinstance(found, Source):
                    raise found
                with record_of(found, kept) as record:
                    assert len(record.times_s) == 240
            except (NoRecord, RecordError) as error:
                assert error.source.startswith(file.name)
