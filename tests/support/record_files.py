"""Writes one known signal in every form that recorders use. Nothing here shares code with the readers."""

import struct

import numpy as np

NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
PEAKS = np.array([112e3, 110e3, 114e3, 400.0, 500.0, 600.0])
ANGLES = np.radians([10, -110, 130, -20, -140, 100])
_FORMS = {"ASCII": (None, 99000), "BINARY": ("h", 32000), "BINARY32": ("i", 2e9), "FLOAT32": ("f", 1000)}


def signal(times_s, frequency_hz=60):
    return PEAKS * np.cos(2 * np.pi * frequency_hz * np.asarray(times_s)[:, None] + ANGLES)


def assert_is_signal(waveforms, tolerance=2e-4):
    times_s = np.arange(len(waveforms.values)) / waveforms.rate_hz
    width = waveforms.values.shape[1]
    error = (waveforms.values - signal(times_s, waveforms.frequency_hz)[:, :width]) / PEAKS[:width]
    assert np.abs(error).max() < tolerance


def comtrade_parts(
    *,
    year="1999",
    data_type="BINARY",
    times_s=None,
    values=None,
    rates=((1920, 240),),
    names=NAMES,
    phases=None,
    units="VVVAAA",
    divisors=1.0,
    ratios=None,
    skews_us=None,
    stamps=None,
    multiplier=1,
    states=None,
    station="North",
    start=None,
    frequency_hz=60,
    time_code="x",
    stored=None,
    stored_range=None,
):
    """The configuration as text and the data as bytes. `stored` edits the integers before they are written."""
    times_s = np.arange(240) / 1920 if times_s is None else times_s
    values = (signal(times_s, frequency_hz) if values is None else values) / divisors
    code, full = _FORMS[data_type]
    offsets = np.abs(values).max(axis=0) / 10
    gains = np.where(offsets > 0, 11 * offsets / full, 1.0)
    counts = (values - offsets) / gains
    counts = counts if code == "f" else np.round(counts).astype(np.int64)
    if stored:
        stored(counts)
    low, high = stored_range or (-round(full * 1.01), round(full * 1.01))
    old = year == "1991"
    states = {f"trip {k}": [k % 16 == 0] * len(times_s) for k in range(17)} if states is None else states
    digitals, bits = len(states), np.array(list(states.values()), dtype=int).reshape(-1, len(times_s)).T.tolist()
    lines = [f"{station},relay" + ("" if old else f",{year}"), f"{len(names) + digitals},{len(names)}A,{digitals}D"]
    for k, name in enumerate(names):
        line = f"{k + 1},{name},{phases[k] if phases else ''},,{units[k]},{gains[k]:.12e},{offsets[k]:.12e}"
        line += f",{skews_us[k] if skews_us else 0},{low},{high}"
        lines.append(line if old else f"{line},{ratios[k]},S" if ratios else f"{line},2000,1,P")
    lines += [f"{k},{name},0" if old else f"{k},{name},,,0" for k, name in enumerate(states, 1)]
    lines += [str(frequency_hz), str(len(rates) if rates[0][0] else 0), *(f"{rate},{end}" for rate, end in rates)]
    lines += [start or ("03/04/21" if old else "04/03/2021") + ",05:06:07.250000"] * 2 + [data_type]
    lines += [] if old else [str(multiplier)]
    lines += [f"{time_code},x", "0,0"] if year == "2013" else []
    stamps = [round(t * 1e6 / multiplier) for t in times_s] if stamps is None else stamps
    rows = list(enumerate(zip(stamps, counts.tolist(), strict=True), 1))
    if code is None:
        data = "".join(f"{n},{t},{','.join(map(str, row + bits[n - 1]))}\r\n" for n, (t, row) in rows).encode()
    else:
        words = [sum(bit << k for k, bit in enumerate(row)).to_bytes(2 * -(-digitals // 16), "little") for row in bits]
        data = b"".join(struct.pack(f"<II{len(names)}{code}", n, t, *row) + words[n - 1] for n, (t, row) in rows)
    return "\r\n".join(lines) + "\r\n", data


def write_comtrade(folder, *, suffixes=(".cfg", ".dat"), encoding="utf-8", edit_data=bytes, edit_config=str, **form):
    config, data = comtrade_parts(**form)
    (folder / f"record{suffixes[0]}").write_bytes(edit_config(config).encode(encoding))
    (folder / f"record{suffixes[1]}").write_bytes(edit_data(data))
    return folder / f"record{suffixes[0]}"


def write_cff(folder, data_type="BINARY"):
    config, data = comtrade_parts(year="2013", data_type=data_type)
    size = "" if data_type == "ASCII" else f": {len(data)}"
    head = f"--- file type: CFG ---\r\n{config}--- file type: INF ---\r\n--- file type: HDR ---\r\n".encode()
    notes = "Подстанция\r\n".encode("cp1251")
    (folder / "record.cff").write_bytes(head + notes + f"--- file type: DAT {data_type}{size} ---\r\n".encode() + data)
    return folder / "record.cff"


def write_cev(folder, headings='"IA(A)","IB(A)","IC(A)","VA(kV)","VB(kV)","VC(kV)"', primary="YES"):
    rms_scaled = signal(np.arange(240) / 1920) / np.sqrt(2) / [1e3, 1e3, 1e3, 1, 1, 1]
    if primary == "NO":
        rms_scaled /= [2, 2, 2, 4, 4, 4]
    lines = [
        '\x02"FID","RID","SID","03E2"',
        '"FID=SEL-421-R1","relay","North","1436"',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC","0ACA"',
        '3,4,2021,5,6,7,300,"0449"',
        '"FREQ","NFREQ","SAM/CYC_A","NUM_OF_CYC","PRIM_VAL","CTR_IA","CTR_IB","CTR_IC","PTR_VA","PTR_VB","PTR_VC","1"',
        f'60.00,60,32,7.5,"{primary}",4,4,4,2,2,2,"7083"',
        f'{headings},"FREQ","TRIG","TRIP 52A","5F1B"',
    ]
    for k, row in enumerate(rms_scaled[:, [3, 4, 5, 0, 1, 2]]):
        mark = {96: '">"', 120: '"*"'}.get(k, " ")
        lines.append(",".join(f"{value:.3f}" for value in row) + f',60.00,{mark},"00e0","213D"')
    lines += ['"SETTINGS","02E1"', '"', "CTRW := 2200", '","1234"\x03']
    (folder / "record.CEV").write_text("\r".join(lines))
    return folder / "record.CEV"


def write_csv(
    folder, head="time,VA,VB,VC,IA,IB,IC", *, delimiter=",", edit=str, divisors=1.0, time=None, encoding="utf-8"
):
    times_s = np.arange(240) / 1920
    time = time or (lambda t: f"{t - 0.05:.6f}")
    rows = zip(times_s, signal(times_s) / divisors, strict=True)
    body = "".join(delimiter.join([time(t), *(f"{value:.4f}" for value in row)]) + "\n" for t, row in rows)
    (folder / "record.csv").write_bytes(f"{head}\n{edit(body)}".encode(encoding))
    return folder / "record.csv"
