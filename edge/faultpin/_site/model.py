"""The network as a site file states it. Everything is immutable; vary a site with `dataclasses.replace`."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from faultpin._phases import Array, phase_indices
from faultpin._samples.board_filter import LADDER_CORNER_HZ, LADDER_OHM_FARAD
from faultpin._site.uncertainty import Accuracy, Uncertainty


@dataclass(frozen=True, eq=False)
class Conductor:
    """Matrices for each km: 3 x 3 in the order ABC, or smaller in the order of a line's `phases`."""

    name: str
    z_ohm_per_km: Array
    b_us_per_km: Array | None
    """None means unknown, not zero."""
    verified: bool = False
    """Whether the user vouches for impedances that no usual line has."""


@dataclass(frozen=True)
class Line:
    name: str
    from_bus: str
    to_bus: str
    length_km: float
    conductor: Conductor
    closed: bool = True
    phases: str = "ABC"

    def in_abc(self, matrix: Array) -> Array:
        """One of the conductor's matrices as 3 x 3 in the order ABC, with zeros for absent phases."""
        present = np.ix_(phase_indices(self.phases), phase_indices(self.phases))
        full = np.zeros((3, 3), matrix.dtype)
        full[present] = matrix[present] if len(matrix) == 3 else matrix
        return full


@dataclass(frozen=True)
class Source:
    """A balanced EMF behind an earthed impedance. `emf_pu` is relative to the nominal voltage of its bus."""

    name: str
    bus: str
    z1_ohm: complex
    z0_ohm: complex
    emf_pu: float = 1.0
    angle_deg: float = 0.0
    closed: bool = True


@dataclass(frozen=True)
class Earthing:
    """The currents are RMS, for a solid earth fault at the nominal voltage. None means unknown."""

    method: str
    """Solid, resistor, coil or none, in lower case."""
    coil_a: float | None = None
    capacitive_a: float | None = None
    """Of the whole network that shares the neutral, other feeders included."""
    resistor_a: float | None = None


@dataclass(frozen=True)
class Transformer:
    name: str
    from_bus: str
    to_bus: str
    kv: tuple[float, float]
    mva: float
    z_percent: complex
    vector_group: str
    tap: float = 1.0
    """Multiplies the voltage of the `to` side."""
    neutral_ohm: tuple[complex, complex] = (0j, 0j)
    """From the star point of each side to earth."""


@dataclass(frozen=True)
class Link:
    """A switch or a regulator at a fixed tap: on each phase, V_to = ratio * V_from - z_ohm * I_to."""

    name: str
    from_bus: str
    to_bus: str
    phases: str = "ABC"
    ratios: tuple[float, float, float] = (1.0, 1.0, 1.0)
    z_ohm: complex = 1e-4 + 0j
    closed: bool = True
    common: str | None = None
    """In open delta: the `from` bus's phase that both voltages are counted from, in place of earth."""


@dataclass(frozen=True)
class Load:
    """`kw` and `kvar` are totals at rated voltage, shared equally among the load's legs."""

    bus: str
    kw: float
    kvar: float
    connection: str = "wye"
    model: str = "impedance"
    fixed: bool = False
    phases: str = "ABC"
    kv: float | None = None
    """Rated voltage, line to line. None means the nominal voltage of the bus."""
    zip_shares: tuple[float, float, float] = (1.0, 0.0, 0.0)
    exponents: tuple[float, float] = (2.0, 2.0)
    min_pu: float = 0.7
    """Below this voltage the load is a constant impedance."""
    low_pu: float = 0.0
    """If above 0: from `min_pu` down to this, its current falls in a straight line to that of its rated impedance."""
    max_pu: float | None = None
    """Above this voltage the load is a constant impedance."""
    rated_at_limits: bool = False
    """Whether it steps to its rated power at `min_pu` and `max_pu`, as OpenDSS's exponential loads do."""


@dataclass(frozen=True)
class SeriesCapacitor:
    """At offset 0 or at the line's length, it lies on the line side of any meter there."""

    line: str
    offset_km: float
    x_ohm: float
    protective_a: float | None = None
    """The RMS current at which its varistor begins to conduct."""


@dataclass(frozen=True)
class Coupling:
    """Zero-sequence mutual impedance of two lines that run side by side between the same buses."""

    lines: tuple[str, str]
    z0m_ohm_per_km: complex


@dataclass(frozen=True)
class AntiAlias:
    """The analogue low-pass filter ahead of the ADC: "butterworth", or "bessel" with its -3 dB point at the cutoff."""

    family: str = "butterworth"
    order: int = 4
    cutoff_hz: float = 600.0


BOARD_FILTER = AntiAlias("pico", len(LADDER_OHM_FARAD), LADDER_CORNER_HZ)
"""Our own ADC board's. The order and the cutoff are those of its analogue part."""


@dataclass(frozen=True)
class Meter:
    name: str
    bus: str
    line: str | None = None
    channels: tuple[str | int, ...] | None = None
    """VA VB VC, then IA IB IC where it has a line, then any of VN and IN. "IAW+IAX" adds CTs and "-IA" reverses one."""
    accuracy: Accuracy | None = None
    rotation: str = "ABC"
    pickup_a: float | None = None
    """The least change of current that can be a fault. None leaves it to the voltage and the load."""
    anti_alias: AntiAlias | None = None
    corrections: tuple[complex, ...] | None = None
    """What each channel's phasor is multiplied by, to undo the error of its VT or CT."""
    stations: tuple[str, ...] = ()
    device_ids: tuple[str, ...] = ()
    """As its records have them. There may be several, as of a relay and a recorder on the same VTs and CTs."""
    vt_ratio: float | None = None
    ct_ratio: float | None = None
    """For records in secondary values or odd units."""

    def states(self, station: str, device_id: str) -> bool:
        """Whether a record with these is this meter's, in any letter case and spacing."""
        stated = [(names, own) for names, own in ((self.stations, station), (self.device_ids, device_id)) if names]
        return bool(stated) and all(_plain(own) in map(_plain, names) for names, own in stated)


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


@dataclass(frozen=True)
class Landmark:
    name: str
    line: str
    offset_km: float
    position_deg: tuple[float, float] | None = None
    """Latitude and longitude."""


@dataclass(frozen=True, eq=False)
class Site:
    name: str
    frequency_hz: float
    lines: tuple[Line, ...]
    meters: tuple[Meter, ...]
    nominal_kv: float | None = None
    sources: tuple[Source, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    switches: tuple[Link, ...] = ()
    regulators: tuple[Link, ...] = ()
    loads: tuple[Load, ...] = ()
    series_capacitors: tuple[SeriesCapacitor, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    landmarks: tuple[Landmark, ...] = ()
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    stated_uncertainty: dict[str, float] = field(default_factory=dict)
    earthing: Earthing | None = None
    """As stated; the sources and loads already hold it. `earthing_of` also reads it off a site that states none."""
    calibrated_on: tuple[str, ...] = ()
    """A mark for each reading that `faultpin calibrate` has already counted."""
    unreliable: str | None = None
    """Why an import could not be relied on. It stands until someone mends the file and takes it out."""
    display_unit: str = "km"
    """Of distances in text for people: km or mi."""
    bus_positions_deg: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude."""

    @cached_property
    def closed_lines(self) -> tuple[Line, ...]:
        return tuple(line for line in self.lines if line.closed)

    @cached_property
    def closed_links(self) -> tuple[Link, ...]:
        return tuple(link for link in self.switches + self.regulators if link.closed)

    @cached_property
    def closed_sources(self) -> tuple[Source, ...]:
        return tuple(source for source in self.sources if source.closed)

    @cached_property
    def line_named(self) -> dict[str, Line]:
        return {line.name: line for line in self.lines}

    @cached_property
    def meter_named(self) -> dict[str, Meter]:
        return {meter.name: meter for meter in self.meters}

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(**self.stated_uncertainty)
