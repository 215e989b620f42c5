"""Each figure of `faultpin benchmark`, measured on the real service wherever it can be."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from faultpin._analysis.analyser import Analyser
from faultpin._detect.detector import captures_in
from faultpin._errors import FaultpinError
from faultpin._link.port import Port
from faultpin._link.stream import StreamDecoder
from faultpin._neural.networks import find_networks
from faultpin._samples.waveforms import Waveforms
from faultpin._service.meters import chosen_meter
from faultpin._service.triggering import Triggering
from faultpin._settings import DEFAULT_BAUD, SerialSettings
from faultpin._site.load import load_site
from faultpin._site.model import Site
from faultpin_hil._benchmark import baseline
from faultpin_hil._benchmark.clients import page_clients
from faultpin_hil._rig.adc import Adc
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.example import EXAMPLE_SITE, known_faults, steady_load
from faultpin_hil._rig.local_service import WITH_PAGE, LocalRig, local_rig
from faultpin_hil._rig.player import Player
from faultpin_hil._rig.usage import children, cpu_s, resident_mib

_READ_BYTES = 2**16
_ALARM_WITHIN_S = 20.0
_LATENCY_RECORD_S = 0.4
_SEED = 1
_CLIENTS = 20


@dataclass(frozen=True)
class Figure:
    name: str
    label: str
    value: float
    unit: str
    target: float
    more_is_better: bool = False
    baseline: float | None = None
    worst: float | None = None
    """Where `value` is a median."""
    site: str | None = None

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.more_is_better else self.value <= self.target


def service_figures(seconds: float, fault_count: int) -> Iterator[Figure]:
    """On radial27. The service and the baseline each read `seconds` of steady load in real time."""
    site = load_site(EXAMPLE_SITE)
    steady = steady_load(site, seconds, _SEED)
    yield _throughput(steady)
    plain_ready_s, plain_percent, plain_mib = _baseline_usage(steady)
    with local_rig(EXAMPLE_SITE) as rig:
        ready_s = _warm_start_s(rig)
        player, pid = Player(rig.port), rig.service.process.pid
        yield Figure("ready", "Ready after a warm start", ready_s, "s", 3, baseline=plain_ready_s)
        percent = _cpu_percent(pid, player, steady)
        yield Figure("cpu", "Share of one core at 1.5 kHz", percent, "%", 2, baseline=plain_percent)
        latencies_ms = _latencies_ms(rig, player, site, fault_count)
        median_ms = statistics.median(latencies_ms)
        yield Figure("latency", "Inception to alarm at a subscriber", median_ms, "ms", 200, worst=max(latencies_ms))
        yield Figure("memory", "Peak resident memory", resident_mib(pid, peak=True), "MiB", 256, baseline=plain_mib)
    yield from _page_figures(site, steady, fault_count, percent, median_ms)


def _page_figures(
    site: Site, steady: Waveforms, fault_count: int, percent: float, median_ms: float
) -> Iterator[Figure]:
    """The baselines are the service's own figures without the page, on the same load and the same faults."""
    with local_rig(EXAMPLE_SITE, flags=WITH_PAGE) as rig:
        player, pid = Player(rig.port), rig.service.process.pid
        unvisited = _cpu_percent(pid, player, steady)
        yield Figure("page_cpu", "With the page and no client: share of a core", unvisited, "%", 2, baseline=percent)
        _latencies_ms(rig, player, site, 1)  # for the clients to have a report to ask for
        with page_clients(rig.page_url, _CLIENTS) as answers:
            latencies_ms = _latencies_ms(rig, player, site, fault_count)
            peaks_mib = [resident_mib(one, peak=True) for one in (pid, *children(pid))]
        label, busy_ms = f"With {_CLIENTS} clients: inception to alarm", statistics.median(latencies_ms)
        yield Figure("page_latency", label, busy_ms, "ms", 200, baseline=median_ms, worst=max(latencies_ms))
        label = f"With {_CLIENTS} clients: memory of both processes"
        yield Figure("page_memory", label, sum(peaks_mib), "MiB", 256, baseline=peaks_mib[0])
        yield Figure("page_answers", f"With {_CLIENTS} clients: answers", answers.per_s, "a second", _CLIENTS, True)


def analysis_figure(site: Site, fault_count: int) -> Figure:
    """Processor time from a capture to its event, with the method `auto`, at the site's first meter."""
    analyser = Analyser(site, chosen_meter(site, None).name, networks=find_networks(site))
    analyser.warm_up()
    times_ms = []
    for known in known_faults(site, fault_count, _SEED):
        analyser.restart()
        for capture in captures_in(known.waveforms)[:1]:
            start_s = time.process_time()
            analyser.analyse(capture)
            times_ms.append(1e3 * (time.process_time() - start_s))
    if not times_ms:
        raise FaultpinError(f"no simulated fault on {site.name} tripped the trigger, so there is no analysis to time")
    label, median_ms = f"Analysis of an event on {site.name}", statistics.median(times_ms)
    return Figure("analysis", label, median_ms, "ms", 50, worst=max(times_ms), site=site.name)


def _throughput(steady: Waveforms) -> Figure:
    """In reads of 64 KiB, as when a backlog is cleared. At the ADC's own pace, waking up is most of the cost."""
    data = b"".join(Adc().frames(steady))
    start = datetime.now(UTC)

    def ours() -> Callable[[bytes], object]:
        decoder, triggering = StreamDecoder(SerialSettings()), Triggering(steady.frequency_hz, 6)
        return lambda chunk: [triggering.feed(block, start) for block in decoder.feed(chunk)]

    def times_real_time(make_pipeline: Callable[[], Callable[[bytes], object]], repeats: int) -> float:
        spent_s = []
        for _ in range(repeats):
            feed = make_pipeline()
            start_s = time.process_time()
            for at in range(0, len(data), _READ_BYTES):
                feed(data[at : at + _READ_BYTES])
            spent_s.append(time.process_time() - start_s)
        return steady.duration_s / statistics.median(spent_s)

    speed, plain_speed = times_real_time(ours, 15), times_real_time(lambda: baseline.PlainPipeline().feed, 3)
    return Figure("throughput", "Decoding and triggering", speed, "x real time", 1000, True, plain_speed)


def _baseline_usage(steady: Waveforms) -> tuple[float, float, float]:
    """Seconds to be ready, per cent of a core, and peak MiB."""
    with TemporaryDirectory(prefix="faultpin-") as folder, Cable(Path(folder)) as cable:
        start_s = time.monotonic()
        command = [sys.executable, "-m", baseline.__name__, cable.box_end]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process, Port(cable.adc_end, DEFAULT_BAUD) as port:
            try:
                if not (process.stdout and process.stdout.readline()):
                    raise FaultpinError("the baseline did not start")
                ready_s = time.monotonic() - start_s
                return ready_s, _cpu_percent(process.pid, Player(port), steady), resident_mib(process.pid, peak=True)
            finally:
                process.kill()


def _warm_start_s(rig: LocalRig) -> float:
    """From starting the process to its status at the subscriber."""
    rig.service.stop()
    rig.subscriber.wait_until(lambda: not rig.subscriber.status["online"], _ALARM_WITHIN_S)
    start_s = time.monotonic()
    rig.service.start()
    rig.service.wait_until_online(rig.subscriber)
    return time.monotonic() - start_s


def _cpu_percent(pid: int, player: Player, steady: Waveforms) -> float:
    used_s, start_s = cpu_s(pid), time.monotonic()
    player.play(steady)
    return 100 * (cpu_s(pid) - used_s) / (time.monotonic() - start_s)


def _latencies_ms(rig: LocalRig, player: Player, site: Site, fault_count: int) -> list[float]:
    latencies_ms = []
    for known in known_faults(site, fault_count, _SEED, _LATENCY_RECORD_S):
        _, latency_s = rig.alarm_for(known, player, _ALARM_WITHIN_S)
        if latency_s is None:
            raise FaultpinError(f"no alarm came for {known.fault}. The service said:\n{rig.service.log}")
        latencies_ms.append(1e3 * latency_s)
    return latencies_ms
