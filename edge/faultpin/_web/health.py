"""The status in words: whether the box is healthy, and what to do if it is not."""

from datetime import datetime
from typing import Any

from faultpin._drawing.markup import Markup, joined, tag
from faultpin._drawing.page import bullets, facts, note, table
from faultpin._publish.status import LIMITS
from faultpin._report.phasor_section import size_words

_RESIDUAL_UNITS = {"VN": "V", "IN": "A"}
_CARD = (
    "Alarms still go out, but may not survive a restart, and new events are not listed here. Free or replace the card."
)
PROBLEM_WORDS = {
    "adc_unavailable": (
        "The ADC's port cannot be opened, so no fault is seen.",
        "Check the cable, and the port in the settings.",
    ),
    "adc_silent": ("No samples come from the ADC, so no fault is seen.", "Check the ADC's power and cable."),
    "adc_unreadable": (
        "The ADC's samples cannot be read, so no fault is seen.",
        "Check the baud rate and the frames' format.",
    ),
    "clock_unsynchronised": (
        "The clock is not synchronised, so events may have wrong times.",
        "Give the box a time server.",
    ),
    "loss_of_potential": (
        "A VT has lost its supply, so faults on its phase get no distance.",
        "Check its fuse or breaker.",
    ),
    "earth_fault_standing": ("An earth fault is standing on this feeder.", "Open the latest fault's report, below."),
    "analysis_failed": (
        "The latest analysis broke down.",
        "Look at that event's waveform, and keep its COMTRADE record.",
    ),
    "store_full": ("The card is full.", _CARD),
    "store_read_only": ("The card cannot be written.", _CARD),
    "store_failing": ("The card is failing.", _CARD),
    "store_set_aside": ("The store was corrupt, and has been moved aside.", "Replace the card."),
    "events_lost": (
        "Events were dropped for want of room.",
        "Find what triggers so often, or why the broker was away.",
    ),
    "broker_trouble": (
        "Alarms are not all reaching the broker.",
        "They are kept until it takes them. Check the network, the broker and the box's rights on it.",
    ),
    "broker_limited": ("The broker's limits can cost an alarm, or part of one.", "Change its configuration."),
    "sparkplug_offline": (
        "The Sparkplug node is offline.",
        "Check the primary host, and the box's rights on the broker.",
    ),
    "web_unavailable": ("This page has had trouble.", "Read the box's log."),
}
"""What is wrong, and what to do."""


def health(status: dict[str, Any], to_put_right: int) -> Markup:
    """`to_put_right` counts the findings on the wiring and the site file."""
    problems = [_problem(status, name) for name in status["problems"]]
    if to_put_right:
        words = f"The wiring check has {to_put_right} finding{'s' * (to_put_right > 1)}, so distances may be wrong. "
        problems.append(joined(tag("strong", words), tag("a", "See what to change.", href="#wiring")))
    verdict = (
        "Not watching the line" if status["link"]["state"] != "ok" else "Needs attention" if problems else "Healthy"
    )
    return tag(
        "header",
        note(f"{status['site']} · meter {status['meter']}"),
        tag("h1", verdict, class_="verdict"),
        bullets(problems) if problems else tag("p", "The box is watching the line, and its alarms reach the broker."),
        class_="bad" if problems else "good",
    )


def figures(status: dict[str, Any]) -> Markup:
    rms = status["rms"] or {}
    return facts(
        [
            ("The box's time, UTC", f"{datetime.fromisoformat(status['time']):%Y-%m-%d %H:%M:%S}"),
            ("Running for", _duration_words(status["uptime_s"])),
            ("Frequency", status["frequency_hz"] and f"{status['frequency_hz']:.2f} Hz"),
            *(
                (f"Measured {name}", size_words(rms[name], unit))
                for name, unit in _RESIDUAL_UNITS.items()
                if name in rms
            ),
            ("Events not yet sent", status["store"]["unsent"] or None),
        ]
    )


def details(status: dict[str, Any]) -> Markup:
    link, clock, store = status["link"], status["clock"], status["store"]
    drift = "" if clock["adc_drift_ppm"] is None else f" The ADC's runs {clock['adc_drift_ppm']:+g} ppm from it."
    rows = [
        (
            "Link",
            f"{link['frames']:,} frames at {link['rate_hz'] or 0:.5g} Hz, and {link['bad_frames']:,} bad ones. "
            f"{link['gaps']:,} gaps lost {link['lost_samples']:,} samples. "
            f"The ADC restarted {link['restarts']:,} times.",
        ),
        (
            "Clock",
            {True: "Synchronised.", False: "Not synchronised.", None: "Not known."}[clock["synchronised"]] + drift,
        ),
        ("Store", f"{store['used_bytes'] / 1e6:.1f} MB used. {store['in_memory']} events wait in memory."),
        *((name.capitalize(), _connection_words(status[name])) for name in ("broker", "sparkplug") if name in status),
        *(
            (f"Peer {peer['meter']}", {True: "Online.", False: "Offline.", None: "Not heard from."}[peer["online"]])
            for peer in status["peers"]
        ),
    ]
    return table(("Part", "Since the start"), rows)


def _problem(status: dict[str, Any], name: str) -> Markup:
    what, remedy = PROBLEM_WORDS[name]
    limits = dict.fromkeys(
        limit for part in ("broker", "sparkplug") for limit in status.get(part, {}).get("limits", ())
    )
    cause = {
        "loss_of_potential": f"Phase {' and '.join(status['analysis']['lost_vts'])}",
        "analysis_failed": status["analysis"]["last_error"],
        "store_set_aside": status["store"]["set_aside"],
        "broker_trouble": status["broker"]["last_error"],
        "broker_limited": " ".join(f"It {LIMITS[limit]}." for limit in limits),
        "sparkplug_offline": status.get("sparkplug", {}).get("last_error"),
    }.get(name, status["link"]["detail"] if name.startswith("adc_") else None)
    return joined(tag("strong", what), " ", remedy, tag("div", cause, class_="note") if cause else None)


def _connection_words(part: dict[str, Any]) -> str:
    words = f"Connected by MQTT {part['mqtt_version']}." if part["working"] else "Not working."
    return words + (f" The latest trouble: {part['last_error']}" if part["last_error"] else "")


def _duration_words(seconds: int) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds // size_s} {unit}"
    return f"{seconds} s"
