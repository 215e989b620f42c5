"""The location methods, one to a file."""

METHODS = (
    "auto",
    "neural",
    "neural-ar",
    "reactance",
    "takagi",
    "two-ended",
    "scan",
    "impedance",
    "state",
    "voltage",
    "waveform",
)
