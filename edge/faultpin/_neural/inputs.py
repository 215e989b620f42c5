"""What the networks are fed. Training and the service both call this; any change needs a new FEATURE_VERSION.

Every function takes a batch of events. Relabelling the phases turns one fault type into another (BG into AG), so each
network needs to learn only one type of each family, and is fed the event with its phases turned to suit.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from faultpin._features.ar import ar_coefficients
from faultpin._features.observation import Observation
from faultpin._phases import FAULT_TYPES, POSITIVE, TO_SEQUENCES, Array

FEATURE_VERSION = 1
AR_COUNT = 60
"""The AR coefficients are the first columns of every network's input."""

FAMILIES = ("one phase to earth", "phase to phase", "two phases to earth", "three phases")
FAMILY_OF_TYPE = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2, 3])
TURNS_OF_TYPE = np.array([0, 1, 2, 2, 0, 1, 2, 0, 1, 0])
"""The turns that make each of FAULT_TYPES into AG, BC, BCG or ABC."""
TURNED_TYPES = np.array(
    [[k - k % 3 + (k - turns) % 3 if k < 9 else k for k in range(len(FAULT_TYPES))] for turns in range(3)]
)
"""By turns and by type, the type that it becomes."""

_LOOPS = np.array([[1, 0, 0], [0, 1, -1], [0, 1, -1], POSITIVE.conj()])
_OTHER_LOOPS = np.array([[1, -0.5, -0.5], [1, 1, 1], [0, 1, 1], [0, 1, -1]])
_BLIND_FLAGS = frozenset({"line_to_line_voltages", "two_cts", "stuck_channel"})


@dataclass(frozen=True)
class Readings:
    """A row for each event."""

    pre: Array
    fault: Array
    ar: Array
    frequency_pu: Array

    def turned(self, turns: Array) -> "Readings":
        """With phase B called A where `turns` is 1, and phase C where it is 2."""
        phases = (np.arange(3) + turns[:, None]) % 3
        order = np.arange(len(turns))[:, None], np.hstack([phases, phases + 3])
        return Readings(self.pre[order], self.fault[order], self.ar[order], self.frequency_pu)

    def in_every_labelling(self) -> "Readings":
        """All the rows with no turn, then all with one, then all with two."""
        count = len(self.pre)
        return self.rows(np.tile(np.arange(count), 3)).turned(np.repeat(np.arange(3), count))

    def rows(self, chosen: Array) -> "Readings":
        return Readings(self.pre[chosen], self.fault[chosen], self.ar[chosen], self.frequency_pu[chosen])


@lru_cache(maxsize=1)  # an event's type and its distance are asked for one after the other
def readings_of(observation: Observation) -> Readings | None:
    """None unless there is a cycle of all six channels after the inception."""
    waveforms, phasors = observation.waveforms, observation.phasors
    if waveforms is None or observation.inception_s is None or _BLIND_FLAGS & {*observation.flags, *waveforms.flags}:
        return None
    ar = ar_coefficients(waveforms, observation.inception_s)
    if ar is None or not np.isfinite(phasors.change).all():
        return None
    frequency_pu = (phasors.frequency_hz or waveforms.frequency_hz) / waveforms.frequency_hz
    return Readings(phasors.pre[None], phasors.fault[None], ar[None], np.array([frequency_pu]))


def ar_inputs(readings: Readings) -> Array:
    return readings.ar.reshape(-1, AR_COUNT).astype(np.float32)


def classifier_inputs(readings: Readings) -> Array:
    """Ratios alone, so that one network can serve any voltage and any current."""
    pre, fault, change = readings.pre, readings.fault, readings.fault - readings.pre
    v_pre, v_fault, v_change = (_sequences(phasors[:, :3]) for phasors in (pre, fault, change))
    i_pre, i_change = _sequences(pre[:, 3:]), _sequences(change[:, 3:])
    # A line that is switched onto a fault has no voltage before it.
    live = np.abs(v_pre[:, 1:2]) > 0.5 * np.abs(v_fault[:, 1:2])
    v_base = np.where(live, v_pre[:, 1:2], v_fault[:, 1:2])
    i_base = _largest(change[:, 3:])
    pair_change = _between_phases(change[:, 3:])
    sizes = [
        _ratio(np.hstack([fault[:, :3], _between_phases(fault[:, :3]), v_pre[:, 1:2]]), v_base),
        _ratio(change[:, :3], _largest(change[:, :3])),
        _ratio(change[:, 3:], i_base),
        _ratio(pair_change, _largest(pair_change)),
        _ratio(fault[:, 3:], _largest(fault[:, 3:])),
    ]
    ratios = [
        _ratio(i_change[:, [0, 2]], i_change[:, 1:2]),
        _ratio(i_change[:, :1], i_change[:, 2:]),
        _ratio(v_change[:, [0, 2]], v_change[:, 1:2]),
        _ratio(v_change, v_base),
        _ratio(i_pre[:, 1:2], i_change[:, 1:2]),
    ]
    current_angles = _ratio(i_change, i_base) * _direction(v_base).conj()
    return _columns(ar_inputs(readings), np.abs(np.hstack(sizes)), _bounded(np.hstack(ratios)), current_angles)


def locator_inputs(readings: Readings, types: Array) -> Array:
    """Impedances and ratios of the faulted loop. `types` holds indices into FAULT_TYPES."""
    turns, families = TURNS_OF_TYPE[types], FAMILY_OF_TYPE[types]
    readings = readings.turned(turns)
    pre, change = readings.pre, readings.fault - readings.pre
    loop, other = _Loop(readings, _LOOPS[families]), _Loop(readings, _OTHER_LOOPS[families])
    v_change, i_change = _sequences(change[:, :3]), _sequences(change[:, 3:])
    v_pre, i_pre = _sequences(pre[:, :3])[:, 1:2], _sequences(pre[:, 3:])[:, 1:2]
    earthed = np.isin(families, (0, 2))[:, None]
    other_ohm = np.where(families[:, None] == 1, 0, other.fault_ohm)
    impedances = np.hstack(
        [loop.fault_ohm, _ratio(loop.v_fault, loop.i_fault), _ratio(loop.v_pre, loop.i_change), other_ohm]
    )
    per_loop_ampere = _ratio(np.hstack([i_change[:, :1] * earthed, i_change[:, 1:]]), loop.i_change)
    ratios = [
        per_loop_ampere,
        per_loop_ampere[:, :1] * impedances[:, :1],
        _ratio(np.hstack([loop.v_fault, loop.v_change]), loop.v_pre),
        _ratio(loop.i_pre, loop.i_change),
        _ratio(i_pre, v_pre),
        _ratio(loop.i_pre, loop.v_pre),
        loop.source_ohm,
        _ratio(v_change[:, :1], i_change[:, :1]) * earthed,
    ]
    # Takagi's distance, but for the line's impedance: the drop that is not in phase with the fault's current.
    takagi_ohm = _ratio((loop.v_fault * loop.i_change.conj()).imag, (loop.i_fault * loop.i_change.conj()).real)
    return _columns(
        ar_inputs(readings),
        impedances,
        np.log(np.abs(impedances) + 1e-2),
        _direction(impedances),
        np.hstack(ratios),
        takagi_ohm,
        readings.frequency_pu[:, None] - 1,
        np.eye(len(FAMILIES))[families],
        np.eye(3)[turns],
    )


def range_quantities(readings: Readings, types: Array) -> dict[str, Array]:
    """What is compared with the training data, to tell whether an event is like it."""
    loop = _Loop(readings.turned(TURNS_OF_TYPE[types]), _LOOPS[FAMILY_OF_TYPE[types]])
    return {
        "prefault_v": np.abs(_sequences(readings.pre[:, :3])[:, 1]),
        "prefault_a": np.abs(_sequences(readings.pre[:, 3:])[:, 1]),
        "loop_ohm": np.abs(loop.fault_ohm[:, 0]),
        "source_ohm": np.abs(loop.source_ohm[:, 0]),
    }


class _Loop:
    """One weighted sum of the phases for each event, as columns."""

    def __init__(self, readings: Readings, weights: Array) -> None:
        self.v_pre, self.i_pre, self.v_fault, self.i_fault = (
            (phasors[:, channels] * weights).sum(axis=1, keepdims=True)
            for phasors in (readings.pre, readings.fault)
            for channels in (slice(3), slice(3, 6))
        )
        self.v_change, self.i_change = self.v_fault - self.v_pre, self.i_fault - self.i_pre
        self.source_ohm = _ratio(-self.v_change, self.i_change)
        # What the loads take falls with the voltage, so the rest of the current is the fault's.
        load_siemens = _ratio(_sequences(readings.pre[:, 3:])[:, 1:2], _sequences(readings.pre[:, :3])[:, 1:2])
        self.fault_ohm = _ratio(self.v_fault, self.i_change - load_siemens * self.v_change)


def _sequences(phasors: Array) -> Array:
    return phasors @ TO_SEQUENCES.T


def _between_phases(phasors: Array) -> Array:
    return phasors - phasors[:, [1, 2, 0]]


def _largest(phasors: Array) -> Array:
    return np.abs(phasors).max(axis=1, keepdims=True)


def _ratio(above: Array, below: Array) -> Array:
    """Zero where `below` is."""
    return above * below.conj() / (np.abs(below) ** 2 + 1e-18)


def _direction(values: Array) -> Array:
    return _ratio(values, np.abs(values))


def _bounded(ratios: Array) -> Array:
    """A small ratio can matter as much as a large one, so its size goes in as a logarithm too."""
    sizes = np.abs(ratios)
    return _columns(ratios / (1 + sizes), np.log(np.clip(sizes, 1e-3, 1e3)))


def _columns(*blocks: Array) -> Array:
    parts = [part for block in blocks for part in ((block.real, block.imag) if np.iscomplexobj(block) else (block,))]
    return np.hstack(parts).astype(np.float32)
