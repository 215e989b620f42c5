"""Each folder here holds records and, in case.toml, what really happened. README.md gives the keys."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from datetime import UTC, timedelta
from pathlib import Path

import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._cli.main import main
from faultpin._link.stream import StreamDecoder
from faultpin._phases import FAULT_TYPES
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._samples.resample import at_analysis_rate
from faultpin._service.peers import Peers
from faultpin._service.triggering import Triggering
from faultpin._settings import SerialSettings
from faultpin._site.load import load_site
from faultpin._toml import Table, read_toml
from faultpin_hil._rig.adc import Adc

HERE = Path(__file__).parent
PATHS = ("locate", "service")
INCEPTION_TOLERANCE_S = 0.01


@dataclass(frozen=True)
class Expected:
    fields: dict
    """Those that must be equal."""
    near: dict
    """Those that must be close: the true value and a tolerance."""
    flags: frozenset
    lacks_flags: frozenset
    distance_km: float | None
    widest_km: float | None
    window_within_s: tuple | None


@dataclass(frozen=True)
class Case:
    name: str
    what: str
    site: Path | None
    records: dict
    faults: tuple
    external: Expected | None
    may_be_external: bool
    silent: bool
    refusal: str | None
    known_failures: dict

    @property
    def paths(self):
        """The service cannot run without a site, and has no file to refuse."""
        return PATHS if self.site and not self.refusal else PATHS[:1]


def read_case(folder):
    problems = []
    table = Table(read_toml(folder / "case.toml"), "", problems)
    site, known = table.text("site", None), table.raw("known_failure", {})
    external = table.table("external")
    case = Case(
        name=folder.name,
        what=table.text("what"),
        site=site and (folder / site if (folder / site).exists() else HERE / "sites" / site),
        records={meter: folder / name for meter, name in (table.raw("records") or {}).items()},
        faults=tuple(read_expected(row) for row in table.rows("faults")),
        external=read_expected(external) if table.has("external") else None,
        may_be_external=table.flag("may_be_external", False),
        silent=table.flag("silent", False),
        refusal=table.text("refusal", None),
        known_failures=known,
    )
    if isinstance(known, str):
        case = replace(case, known_failures=dict.fromkeys(case.paths, known))
    external.finish()
    table.finish()
    if table.has("faults") == table.has("refusal"):
        problems.append("give either faults, which may be [], or refusal")
    problems += [f"known_failure: no path {path!r} runs" for path in case.known_failures if path not in case.paths]
    problems += [f"{path} is missing" for path in (case.site, *case.records.values()) if path and not path.exists()]
    if problems:
        raise ValueError(f"{folder.name}/case.toml: {'; '.join(problems)}")
    return case


def read_expected(table):
    fields = {"open_phases": table.text("open_phases", None)}
    fields |= {key: table.raw(key) for key in ("shot", "line") if table.has(key)}
    if table.has("fault_type"):
        fault_type = table.choice("fault_type", (*FAULT_TYPES, "none"))
        fields["fault_type"] = None if fault_type == "none" else fault_type
    near = {}
    if table.has("inception_s"):
        near["inception_s"] = table.number("inception_s"), table.number("inception_tolerance_s", INCEPTION_TOLERANCE_S)
    if table.has("duration_s"):
        near["duration_s"] = table.number("duration_s"), table.number("duration_tolerance_s")
    if table.has("tolerance_km"):
        near["distance_km"] = table.number("distance_km"), table.number("tolerance_km")
    return Expected(
        fields,
        near,
        frozenset(table.raw("flags", [])),
        frozenset(table.raw("lacks_flags", [])),
        table.number("distance_km", None),
        table.number("widest_km", None),
        table.numbers("window_within_s", 2, None),
    )


def run_locate(case):
    """The exit code, the events and standard error."""
    inputs = [f"{meter}={path}" if case.site else str(path) for meter, path in case.records.items()]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = main(["locate", "--json", *(["--site", str(case.site)] if case.site else []), *inputs])
    return code, [json.loads(line) for line in out.getvalue().splitlines()], err.getvalue()


def captures_over_the_link(site, meter, path):
    waveforms = at_analysis_rate(to_waveforms(read_record(path), meter, frequency_hz=site.frequency_hz))
    adc, decoder = Adc(), StreamDecoder(SerialSettings())
    triggering = Triggering(site.frequency_hz, 6 if meter.line else 3)
    start = waveforms.start.replace(tzinfo=waveforms.start.tzinfo or UTC)
    for frame in [*adc.frames(waveforms), adc.stop_frame()]:
        for block in decoder.feed(frame):
            yield from (capture for _, capture in triggering.feed(block, start))
            start += timedelta(seconds=len(block.values) / block.rate_hz)


def run_service(case):
    """By meter, the last revision of each event that its box publishes. All that knows the Analyser is here."""
    site = load_site(case.site)
    analysers, published = {}, {}
    for name, path in case.records.items():
        analysers[name] = Analyser(site, name)
        captures = captures_over_the_link(site, site.meter_named[name], path)
        published[name] = []
        for capture in captures:
            published[name] += filter(None, [analysers[name].analyse(capture), *iter(analysers[name].follow_up, None)])
    latest = {}
    for name, events in published.items():
        others = [other for other in published if other != name]
        peers = Peers(site.name, others)
        for event in events:
            peers.add_own(event)
        for other in others:
            for event in published[other]:
                peers.add_event(other, json.dumps(event.to_json()).encode())
        refined = [analysers[name].refine(pairing.event, pairing.peer_phasors) for pairing in peers.pair()]
        latest[name] = list({event.id: event.to_json() for event in events + refined}.values())
    return latest


def event_errors(expected, event, meters):
    for key, value in expected.fields.items():
        if event.get(key) != value:
            yield f"{key} is {event.get(key)}, not {value}"
    for key, (value, tolerance) in expected.near.items():
        if event[key] is None or abs(event[key] - value) > tolerance:
            yield f"{key} is {event[key]}, not {value} ± {tolerance}"
    yield from (f"lacks the flag {flag}" for flag in sorted(expected.flags - set(event["flags"])))
    yield from (f"has the flag {flag}" for flag in sorted(expected.lacks_flags & set(event["flags"])))
    interval, window, bounds = event["interval_km"], event["window_s"], expected.window_within_s
    if expected.distance_km is not None and not (interval and interval[0] <= expected.distance_km <= interval[1]):
        yield f"interval_km {interval} does not hold {expected.distance_km}"
    if expected.widest_km is not None and not (interval and interval[1] - interval[0] <= expected.widest_km):
        yield f"interval_km {interval} is not within a width of {expected.widest_km}"
    if bounds and not (window and bounds[0] <= window[0] < window[1] <= bounds[1]):
        yield f"window_s {window} is not within {list(bounds)}"
    if len(meters) > 1 and set(event["phasors"]) != set(meters):
        yield f"has the phasors of {list(event['phasors'])} only"


def errors(case, events):
    faults, externals = ([event for event in events if event["kind"] == kind] for kind in ("fault", "external"))
    if case.silent and events:
        yield f"{len(events)} events, not none"
    if case.may_be_external and externals and not faults:
        return
    wanted = [("fault", case.faults, faults), *([("external", [case.external], externals)] if case.external else [])]
    for kind, expected, found in wanted:
        if len(found) != len(expected):
            yield f"{len(found)} {kind} events, not {len(expected)}"
            continue
        for number, (truth, event) in enumerate(zip(expected, found, strict=True), 1):
            yield from (f"{kind} {number}: {error}" for error in event_errors(truth, event, case.records))


def summary(event):
    keys = ("kind", "fault_type", "shot", "inception_s", "duration_s", "distance_km", "interval_km", "flags", "reason")
    return "  " + ", ".join(f"{key} {event[key]}" for key in keys if event[key] not in (None, []))


def runs():
    for folder in sorted(HERE.iterdir()):
        if folder.is_dir() and folder.name not in ("sites", "__pycache__"):
            case = read_case(folder)
            for path in case.paths:
                reason = case.known_failures.get(path)
                marks = [pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)] if reason else []
                yield pytest.param(case, path, id=f"{case.name}-{path}", marks=marks)


@pytest.mark.parametrize(("case", "path"), list(runs()))
def test_case(case, path):
    if path == "service":
        answers = run_service(case)
    else:
        code, events, message = run_locate(case)
        if case.refusal:
            assert (code, events) == (2, [])
            assert case.refusal in message
            return
        if code:
            pytest.fail(f"locate exited with {code}: {message}")
        answers = {"locate": events}
    report = []
    for source, events in answers.items():
        if found := list(errors(case, events)):
            report += [*(f"{source}: {error}" for error in found), *map(summary, events)]
    assert not report, "\n".join([case.what, *report])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("faults = []\nsight = 'x'", "sight is not a known key"),
        ("faults = [{ distance = 3 }]", "distance is not a known key"),
        ("faults = []\nexternal = { type = 'AG' }", "type is not a known key"),
        ("faults = [{ tolerance_km = 1 }]", "distance_km is missing"),
        ("faults = []\nknown_failure.servise = 'x'", "no path 'servise'"),
        ("", "either faults"),
    ],
)
def test_a_slip_in_a_case_is_an_error(tmp_path, text, problem):
    (tmp_path / "case.toml").write_text(f"what = 'x'\nrecords = {{}}\n{text}")
    with pytest.raises(ValueError, match=problem):
        read_case(tmp_path)
