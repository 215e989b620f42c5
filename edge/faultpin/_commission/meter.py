"""Checks one meter, from a record or from its live port."""

from dataclasses import dataclass

from faultpin._commission.advice import Advice
from faultpin._commission.findings import CheckResult
from faultpin._commission.live import check_link, listen
from faultpin._commission.residuals import check_residuals
from faultpin._commission.steady import Reading, steady_reading
from faultpin._commission.wiring import WiringCheck
from faultpin._link.batch import LinkCounters
from faultpin._phases import Array
from faultpin._records.channel_map import map_channels
from faultpin._records.ratios import in_primary
from faultpin._records.record import Record
from faultpin._records.select import on_even_grid
from faultpin._samples.waveforms import Waveforms, without_currents
from faultpin._settings import SerialSettings
from faultpin._site.model import Meter, Site


@dataclass(frozen=True)
class MeterCheck:
    """`modelled` is what the meter would read in the site's load flow, if it has one."""

    site: Site
    meter: Meter
    modelled: Array | None

    def of_record(self, record: Record, channels: str | None = None) -> tuple[CheckResult, Reading | None]:
        record = in_primary(record, self.meter, channels)
        channel_map = map_channels(record, self.meter, channels)
        waveforms = on_even_grid(record, channel_map, self.site.frequency_hz)
        reading = steady_reading(waveforms)
        checked = self._judge(waveforms, reading, Advice(waveforms.rate_hz, self.meter.rotation, channel_map))
        if reading and checked.findings and reading.at_s > 1 / self.site.frequency_hz:
            checked.notes.append(
                f"The record is not steady until {reading.at_s:.2f} s. If a fault was on by then, use another record."
            )
        if "clipped" in waveforms.flags:
            checked.notes.append("A channel reached the end of the recorder's range.")
        return checked, reading

    def of_port(self, port_path: str, settings: SerialSettings) -> tuple[CheckResult, Reading | None]:
        return self.of_adc(*listen(port_path, settings, self.site.frequency_hz))

    def of_adc(self, waveforms: Waveforms, counters: LinkCounters) -> tuple[CheckResult, Reading | None]:
        """`counters` are those of about a second."""
        if not self.meter.line:
            waveforms = waveforms.with_columns(without_currents(waveforms.columns))
        reading = steady_reading(waveforms)
        checked = self._judge(waveforms, reading, Advice(waveforms.rate_hz, self.meter.rotation, None))
        if self.meter.line and not waveforms.has_currents:
            change = "Send all six channels, or take `line` off the meter in the site file."
            checked.add("dead_channel", "The ADC sends no currents.", change)
        check_link(counters, checked)
        return checked, reading

    def _judge(self, waveforms: Waveforms, reading: Reading | None, advice: Advice) -> CheckResult:
        checked = WiringCheck(self.site, self.meter, self.modelled, advice).judge(reading)
        if not checked.findings:  # the phases are the yardstick, so they must be right first
            check_residuals(waveforms, advice, checked)
        return checked
