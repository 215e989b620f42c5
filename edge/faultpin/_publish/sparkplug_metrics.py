"""The status and the last fault, as Sparkplug metrics."""

from datetime import datetime
from typing import Any

from faultpin._event.describe import describe
from faultpin._publish.sparkplug_payload import DataType, Metric
from faultpin._samples.waveforms import CHANNELS


def status_metrics(status: dict[str, Any]) -> list[Metric]:
    link, rms = status["link"], status["rms"] or {}
    return [
        Metric("Status/Healthy", DataType.BOOLEAN, not status["problems"]),
        Metric("Status/Problems", DataType.STRING, ",".join(status["problems"])),
        Metric("Status/Link", DataType.STRING, link["state"]),
        Metric("Status/Bad frames", DataType.INT64, link["bad_frames"]),
        Metric("Status/Lost samples", DataType.INT64, link["lost_samples"]),
        Metric("Status/ADC restarts", DataType.INT64, link["restarts"]),
        Metric("Measured/Frequency Hz", DataType.DOUBLE, status["frequency_hz"]),
        *(Metric(f"Measured/{channel} RMS", DataType.DOUBLE, rms.get(channel)) for channel in CHANNELS),
    ]


def fault_metrics(event: dict[str, Any] | None) -> list[Metric]:
    """All null before the first fault."""
    fault = event or {}
    low_km, high_km = fault.get("interval_km") or (None, None)
    return [
        Metric("Fault/Id", DataType.STRING, fault.get("id")),
        Metric("Fault/Revision", DataType.INT64, fault.get("revision")),
        Metric("Fault/Time", DataType.DATETIME, event_time_ms(event) if event else None),
        Metric("Fault/Kind", DataType.STRING, fault.get("kind")),
        Metric("Fault/Type", DataType.STRING, fault.get("fault_type")),
        Metric("Fault/Open phases", DataType.STRING, fault.get("open_phases")),
        Metric("Fault/Line", DataType.STRING, fault.get("line")),
        Metric("Fault/Offset km", DataType.DOUBLE, fault.get("offset_km")),
        Metric("Fault/Distance km", DataType.DOUBLE, fault.get("distance_km")),
        Metric("Fault/Interval low km", DataType.DOUBLE, low_km),
        Metric("Fault/Interval high km", DataType.DOUBLE, high_km),
        Metric("Fault/Latitude", DataType.DOUBLE, fault.get("latitude")),
        Metric("Fault/Longitude", DataType.DOUBLE, fault.get("longitude")),
        Metric("Fault/Resistance ohm", DataType.DOUBLE, fault.get("resistance_ohm")),
        Metric("Fault/Current A", DataType.DOUBLE, fault.get("current_a")),
        Metric("Fault/Shot", DataType.INT64, fault.get("shot")),
        Metric("Fault/Recurrence count", DataType.INT64, (fault.get("recurrence") or {}).get("count")),
        Metric("Fault/Flags", DataType.STRING, ",".join(event["flags"]) if event else None),
        Metric("Fault/Summary", DataType.STRING, describe(event) if event else None),
    ]


def event_time_ms(event: dict[str, Any]) -> int:
    return round(1000 * datetime.fromisoformat(event["time"]).timestamp())
