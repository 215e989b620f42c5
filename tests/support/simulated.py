"""Small sites and plain measurements for the tests of the simulator and the networks."""

import tomllib

import numpy as np

from faultpin._site.load import parse_site

CONDUCTORS = """
[conductors]
main = { z1_ohm_per_km = [0.05, 0.4], z0_ohm_per_km = [0.3, 1.2], b1_us_per_km = 4, b0_us_per_km = 2.5 }
unknown = { z1_ohm_per_km = [0.05, 0.4], z0_ohm_per_km = [0.3, 1.2] }
single = { r_ohm_per_km = [[0.8]], x_ohm_per_km = [[0.85]], b_us_per_km = [[0]] }
[conductors.flat]
r_ohm_per_km = [[0.22, 0.1, 0.09], [0.1, 0.21, 0.1], [0.09, 0.1, 0.22]]
x_ohm_per_km = [[0.63, 0.31, 0.24], [0.31, 0.65, 0.26], [0.24, 0.26, 0.64]]
b1_us_per_km = 0
"""

LINE_WITHOUT_SOURCES = """
lines = [{ name = "L", from = "a", to = "b", length_km = 40, conductor = "unknown" }]
meters = [{ name = "m", bus = "a", line = "L" }]
"""
CLOSE_TO_THE_FILE = """
uncertainty.magnitude_percent = 0.25
uncertainty.angle_deg = 0.1
uncertainty.z1_percent = 0.8
uncertainty.z0_percent = 4
uncertainty.fault_angle_deg = 0.1
uncertainty.model_percent = 0.02
"""


def site_text(body, frequency_hz=50, conductors=CONDUCTORS):
    return f'format = 1\nname = "test"\nfrequency_hz = {frequency_hz}\n{body}\n{conductors}'


def site_of(body, frequency_hz=50, conductors=CONDUCTORS):
    return parse_site(tomllib.loads(site_text(body, frequency_hz, conductors)), "test")


def between(waveforms, start_s, end_s):
    return waveforms.values[round(start_s * waveforms.rate_hz) : round(end_s * waveforms.rate_hz)]


def phasors_at(waveforms, start_s, frequency_hz=None):
    """Each channel's RMS phasor over 0.1 s, which is whole cycles at 50 and at 60 Hz, against the first sample."""
    values = between(waveforms, start_s, start_s + 0.1)
    times_s = (round(start_s * waveforms.rate_hz) + np.arange(len(values))) / waveforms.rate_hz
    return np.sqrt(2) * np.exp(-2j * np.pi * (frequency_hz or waveforms.frequency_hz) * times_s) @ values / len(values)


def peaks(waveforms, start_s, end_s):
    return np.abs(between(waveforms, start_s, end_s)).max(axis=0)
