"""What the store keeps of a fault that is published more than once."""

from contextlib import closing

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._detect.detector import captures_in
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._service.analysis import Analysis
from faultpin._store.query import stored_events
from faultpin._store.store import Store
from support.phasors import LINE_OHM, faulted, healthy, line_site, pieced


def stored_after(folder, *stages):
    """Each revision, with the RMS current of A in the first and the last cycle of its waveform."""
    with closing(Store(folder, 1e8)) as store:
        analysis = Analysis(Analyser(line_site(20), "m"), ("test", "m"), (), store, lambda _: None)
        for capture in captures_in(pieced((0, healthy()), *stages, seconds=1.1), reviews=True):
            analysis.add_capture(0, capture)
        analysis.finish()
    found = list(stored_events(folder, all_revisions=True))
    assert [(stored.event["id"], stored.event["revision"]) for stored in found] == [
        (found[0].event["id"], revision) for revision in range(len(found))
    ]
    currents = [to_waveforms(read_record(stored.waveform), None).values[:, 3] for stored in found]
    return [stored.event for stored in found], np.array([(a[:30].std(), a[-30:].std()) for a in currents])


def fault(ohm):
    return faulted("AG", LINE_OHM / 2 + ohm, load_a=100).fault


def test_the_revision_for_a_faults_end_keeps_the_waveform_of_its_start(tmp_path):
    events, amperes = stored_after(tmp_path, (0.2, fault(1)), (0.6, healthy(load_a=0)))
    assert (events[0]["duration_s"], events[-1]["duration_s"]) == (None, pytest.approx(0.4, abs=0.01))
    assert amperes[-1] == pytest.approx([100, abs(fault(1)[3])], rel=0.01)
    assert len(list((tmp_path / "waveforms").glob("*.cfg"))) == 1


def test_a_flashover_stores_its_own_waveform_and_its_end_keeps_that(tmp_path):
    events, amperes = stored_after(tmp_path, (0.2, fault(200)), (0.5, fault(1)), (0.9, healthy(load_a=0)))
    light_a, heavy_a = abs(fault(200)[3]), abs(fault(1)[3])
    assert amperes[[0, -1]] == pytest.approx(np.array([[100, light_a], [light_a, heavy_a]]), rel=0.01)
    assert events[-1]["duration_s"] == pytest.approx(0.7, abs=0.01)
    assert len(list((tmp_path / "waveforms").glob("*.cfg"))) == 2
