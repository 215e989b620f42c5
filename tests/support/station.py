"""A station's recorder: one bus, a faulted feeder, a healthy one, and the incomer that feeds both."""

from functools import cache

import numpy as np

from faultpin_hil._simulator.incidents import Fault
from support.analysis import recorded
from support.common import example_site
from support.record_files import write_comtrade

RATE_HZ = 1500
FAULT_KM = 3.0


@cache
def bus_and_feeders():
    """The channels by name, and the inception."""
    site = example_site("radial27")
    (waveforms,) = recorded(site, Fault("BG", site.lines[0].name, FAULT_KM, 1.0, 0.1)).values()
    volts, faulted = waveforms.values[:, :3], waveforms.values[:, 3:]
    healthy = volts / 100
    sets = {"Bus V": volts, "Mill I": faulted, "Incomer I": faulted + healthy, "Quarry I": healthy}
    return {name + phase: wave for name, three in sets.items() for phase, wave in zip("ABC", three.T, strict=True)}, 0.1


def write_station(folder, channels, units=None, **form):
    values = np.column_stack(list(channels.values()))
    return write_comtrade(
        folder,
        names=list(channels),
        values=values,
        units=units or ["V" if "V" in name else "A" for name in channels],
        times_s=np.arange(len(values)) / RATE_HZ,
        rates=((RATE_HZ, len(values)),),
        frequency_hz=example_site("radial27").frequency_hz,
        **form,
    )
