"""One signal, saved in every form, reads back the same; and no damage to any form gives a traceback."""

import re
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultpin._errors import RecordError
from faultpin._records.read import read_record
from faultpin._records.record import LIMIT_BYTES
from faultpin._records.select import to_waveforms
from support.record_files import assert_is_signal, signal, write_cev, write_cff, write_comtrade, write_csv

START = datetime(2021, 3, 4, 5, 6, 7, 250000)
KILO = np.array([1e3, 1e3, 1e3, 1, 1, 1])
comtrade = partial(partial, write_comtrade)
ascii_comtrade = partial(partial, write_comtrade, data_type="ASCII")
csv = partial(partial, write_csv)


def commas(text):
    return text.replace(".", ",")


def converted_event_report(folder):
    names = ("VA(kV)", "VB(kV)", "VC(kV)", "IA", "IB", "IC")
    form = {"year": "1991", "data_type": "ASCII", "names": names, "units": ["kV"] * 3 + ["A"] * 3}
    return write_comtrade(folder, station="FID=SEL-311L", divisors=KILO * np.sqrt(2), **form)


def skewed(folder):
    skews_us = [0, 50, 100, 150, 200, -40]
    values = np.array([signal(np.arange(240) / 1920 + us / 1e6)[:, k] for k, us in enumerate(skews_us)]).T
    return write_comtrade(folder, values=values, skews_us=skews_us)


DATED = {
    "1991 ascii": ascii_comtrade(year="1991"),
    "1991 binary": comtrade(year="1991"),
    "1997": comtrade(year="1997"),
    "1999 ascii": ascii_comtrade(),
    "1999 binary": comtrade(),
    "2001 without digitals": ascii_comtrade(year="2001", states={}),
    "2013 binary32": comtrade(year="2013", data_type="BINARY32"),
    "2013 float32": comtrade(year="2013", data_type="FLOAT32"),
    "timestamps only": comtrade(rates=[(0, 240)], multiplier=0.25),
    "nanosecond timestamps": comtrade(
        year="2013",
        rates=[(0, 240)],
        start="04/03/2021,05:06:07.250000000",
        stamps=[round(k * 1e9 / 1920) for k in range(240)],
    ),
    "wrapping timestamps": comtrade(rates=[(0, 240)], stamps=[round(k * 1e6 / 1920 - 9e3) % 2**32 for k in range(240)]),
    "empty timestamps": ascii_comtrade(stamps=[""] * 240),
    "unset timestamps": comtrade(stamps=[2**32 - 1] * 240),
    "timestamps in the wrong unit": comtrade(stamps=[round(k * 1e3 / 1.92) * 10 for k in range(240)]),
    "one rate stated twice": comtrade(rates=[(1920, 100), (1920, 240)]),
    "each rate's own count": comtrade(rates=[(1920, 100), (1920, 140)]),
    "count one too high": comtrade(rates=[(1920, 241)]),
    "count one too low": ascii_comtrade(rates=[(1920, 239)]),
    "secondary": comtrade(ratios=["132000,110"] * 3 + ["600,5"] * 3, divisors=np.repeat([1200, 120], 3)),
    "kV and kA": comtrade(units=["kV", "KV", " kv ", "kA", "KA", "kA"], divisors=1e3),
    "spelt-out units": comtrade(units=["volt", "Volts", "V", "ampere", "Amps", "A"]),
    "Cyrillic units": comtrade(units=["кВ"] * 3 + ["А"] * 3, divisors=KILO, encoding="cp1251"),
    "GBK": comtrade(names=[f"母线_{name}" for name in ("Ua", "Ub", "Uc", "Ia", "Ib", "Ic")], encoding="gbk"),
    "UTF-16 beside ASCII": ascii_comtrade(encoding="utf-16-le"),
    "UTF-16 data": ascii_comtrade(edit_data=lambda data: data.decode().encode("utf-16")),
    "mixed-case extensions": comtrade(suffixes=(".Cfg", ".dAT")),
    "padded text": ascii_comtrade(edit_data=lambda data: data + b"\x1a" * 99, edit_config=lambda text: text + "\x1a"),
    "padded binary": comtrade(edit_data=lambda data: data + b"\x1a" * 99),
    "zero-padded binary": comtrade(edit_data=lambda data: data + bytes(512)),
    "no time multiplier": comtrade(edit_config=lambda text: text.removesuffix("1\r\n")),
    "comma in a name": comtrade(names=[f"Bay 2, {name}" for name in ("VA", "VB", "VC", "IA", "IB", "IC")]),
    "skew": skewed,
    "converted event report": converted_event_report,
    "cff ascii": partial(write_cff, data_type="ASCII"),
    "cff binary": write_cff,
    "cff float32": partial(write_cff, data_type="FLOAT32"),
    "cev": write_cev,
    "cev of an older relay": partial(write_cev, headings='"IA","IB","IC","VAkV","VBkV","VCkV"'),
    "cev secondary": partial(write_cev, primary="NO"),
    "csv with dates": csv(time=lambda t: (START + timedelta(seconds=t)).isoformat(" ", "microseconds")),
}
FORMS = DATED | {
    "csv": write_csv,
    "csv from a spreadsheet": csv(
        head="sep=;\nFault on 4 March;;;;;;\n;;;;;;\nZeit [ms];UL1 [kV];UL2 [kV];UL3 [kV];IL1 [A];IL2 [A];IL3 [A]",
        delimiter=";",
        edit=lambda text: commas(text) + ";;;;;;\n",
        divisors=KILO,
        time=lambda t: f"{1e3 * t:.3f}",
        encoding="utf-8-sig",
    ),
    "csv from a scope": csv(
        head="Model,X100\nRecord Length,240\nSample Interval,5.2e-4\n\nx-axis,Va,Vb,Vc,Ia,Ib,Ic\nsecond,kV,kV,kV,A,A,A",
        edit=lambda text: text.replace("\n", ",\n"),
        divisors=KILO,
    ),
    "csv with numbered rows": csv(
        head=f"X,VA,VB,VC,IA,IB,IC,Start,Increment,\nSequence,Volt,Volt,Volt,Amp,Amp,Amp,-0.05,{1 / 1920:.9e},",
        time=lambda t: f"{t * 1920:.0f}",
    ),
    "csv with quoted decimal commas": csv(edit=lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text)),
    "csv with tabs in UTF-16": csv(head="t_s\tVA_V\tVB_V\tVC_V\tI_A\tI_B\tI_C", delimiter="\t", encoding="utf-16"),
    "csv with spaces": csv(head="  Time (s)  VA  VB  VC  IA  IB  IC", delimiter="   "),
    "csv with a column of notes": csv(head="t,VA,VB,VC,IA,IB,IC,note", edit=lambda text: text.replace("\n", ",ok\n")),
}
MAIN_FORMS = ["1991 ascii", "1999 binary", "2013 float32", "timestamps only", "cff binary", "cev", "csv from a scope"]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_waveforms(form, tmp_path):
    waveforms = to_waveforms(read_record(FORMS[form](tmp_path)))
    assert waveforms.values.shape == (240, 6)
    assert (waveforms.rate_hz, waveforms.frequency_hz) == (pytest.approx(1920), 60)
    assert_is_signal(waveforms)
    assert waveforms.flags == (("prefiltered",) if "cev" in form or "event report" in form else ())
    if form in DATED:
        assert waveforms.start == START


@pytest.mark.parametrize("form", [form for form in MAIN_FORMS if "csv" not in form])
def test_a_truncated_record_is_named_as_such(form, tmp_path):
    path = FORMS[form](tmp_path)
    data_path = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    whole = data_path.read_bytes()
    for size in range(len(whole) // 2, len(whole) // 2 + 30):
        data_path.write_bytes(whole[:size])
        with pytest.raises(RecordError, match=rf"{data_path.name}: .*truncated"):
            read_record(path)


@pytest.mark.parametrize("form", MAIN_FORMS)
def test_a_file_past_the_limit_is_refused(form, tmp_path):
    path = FORMS[form](tmp_path)
    with max(tmp_path.iterdir(), key=lambda file: file.stat().st_size).open("r+b") as sparse:
        sparse.truncate(LIMIT_BYTES + 1)
    with pytest.raises(RecordError, match="limit of 256 MiB"):
        read_record(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", MAIN_FORMS)
def test_damage_gives_a_clear_error_or_a_record(form, tmp_path):
    path = FORMS[form](tmp_path)
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    words = [b"", b",", b"\n", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 30, b"\xff\xff", b'"', b"\x00"]

    @settings(max_examples=80)
    @given(st.sampled_from(list(originals)), st.randoms(use_true_random=True))
    def damage(file, random):
        parts = re.split(rb"([,\r\n])", originals[file])
        for _ in range(random.randint(1, 3)):
            parts[random.randrange(min(len(parts), 420))] = random.choice(words)
        file.write_bytes(b"".join(parts))
        try:
            waveforms = to_waveforms(read_record(path))
        except RecordError as error:
            assert "record." in str(error)
        else:
            assert not np.isinf(waveforms.values).any()
        finally:
            file.write_bytes(originals[file])

    damage()
