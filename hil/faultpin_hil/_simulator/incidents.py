"""What can happen on a network. `inception_s` counts from the first sample; other times count from the inception."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trip:
    """The breakers' contacts part after `after_s`, and each pole interrupts at its next current zero."""

    after_s: float = 0.05
    single_pole: bool = False
    """Only the faulted phases open. A trip that follows a failed reclose opens all three."""
    dead_time_s: float | None = None
    """From the parting of the contacts to the reclose. None means that the breakers stay open."""
    successful: bool = True
    """Whether the fault has gone by the reclose. If not, the breakers trip again `after_s` later."""
    far_lag_s: float = 0.0
    """The breaker nearest the first meter trips on time, and the others this much later. Negative means earlier."""


@dataclass(frozen=True)
class Evolution:
    after_s: float
    fault_type: str


@dataclass(frozen=True)
class Arc:
    """A gap in series with each resistance of a fault. It drops a square wave, and passes nothing at a lower voltage.

    With a voltage of some kV and a resistance of hundreds of ohms, this is the two-diode model of an arc on soil.
    """

    voltage_v: float
    spread: float = 0.15
    """Each half cycle's voltages are drawn evenly within this share of the stated ones."""
    half_cycles: int | None = None
    """It goes out for good after this many."""
    breakdown_v: float | None = None
    """It goes out at every zero of its current, also of the ringing, and strikes again at this voltage."""
    asymmetry: float = 0.0
    """The voltage is higher by this share while the current is positive, and lower while it is negative."""
    resistance_spread: float = 0.0
    """As `spread`, for the fault's resistance."""
    build_up_s: float = 0.0
    """The time constant with which the conductance rises from `first_share` of its final value."""
    first_share: float = 0.5
    seed: int = 0


@dataclass(frozen=True)
class Fault:
    """The resistance lies between the two phases in AB, BC and CA, and from each faulted phase to earth otherwise."""

    fault_type: str
    line: str
    offset_km: float
    resistance_ohm: float = 1.0
    inception_s: float = 0.1
    earth_ohm: complex = 0.0
    """A further impedance that the faulted phases share on their way to earth."""
    trip: Trip | None = None
    evolves: Evolution | None = None
    lasts_s: float | None = None
    """The fault goes out by itself at the first current zero after this time, as when a fuse blows."""
    energising: bool = False
    """The line is dead and already faulted, and the first meter's breaker closes at the inception."""
    arc: Arc | None = None
    point_on_wave_deg: float | None = None
    """Turns the supply to give the first source's EMF across the fault this angle at the inception. 90 is a crest."""
    reactance_ohm: float = 0.0
    """In series with each resistance."""

    @property
    def earthed_phases(self) -> str:
        return "" if self.fault_type in ("AB", "BC", "CA") else self.fault_type.removesuffix("G")


@dataclass(frozen=True)
class ExternalFault:
    """A fault that is on none of the site's lines: behind a meter at its own bus, or past the last bus."""

    fault_type: str
    bus: str
    resistance_ohm: float = 1.0
    inception_s: float = 0.1
    through_ohm: complex = 0j
    """The impedance, in each phase, of whatever lies between the bus and the fault."""
    lasts_s: float | None = None
    arc: Arc | None = None
    point_on_wave_deg: float | None = None


@dataclass(frozen=True)
class OpenConductor:
    """Each of these phases parts at its next current zero, and touches nothing."""

    line: str
    offset_km: float
    phases: str = "B"
    inception_s: float = 0.1


@dataclass(frozen=True)
class Steady:
    """Nothing happens."""

    inception_s: float = 0.1


@dataclass(frozen=True)
class LoadStep:
    """A load is switched on or, with `off`, interrupted at its current zeros."""

    bus: str
    kw: float
    kvar: float = 0.0
    inception_s: float = 0.1
    phases: str = "ABC"
    off: bool = False
    connection: str = "wye"
    """Or "delta", which on two phases is one load between them, as a railway's is."""


@dataclass(frozen=True)
class MotorStart:
    """A direct start of a motor rated `kva`. The rotor is taken to stay locked for the length of a record."""

    bus: str
    kva: float
    inception_s: float = 0.1


@dataclass(frozen=True)
class CapacitorSwitching:
    """A discharged bank in earthed star is switched on."""

    bus: str
    kvar: float
    inception_s: float = 0.1


@dataclass(frozen=True)
class Rectifier:
    """A diode bridge that takes about `kw`: six-pulse on three phases, and single-phase on two, or on one and earth."""

    bus: str
    kw: float
    inception_s: float = 0.1
    phases: str = "ABC"
    smoothed: bool = False
    """It feeds a charged capacitor, and draws pulses at the crests. Otherwise it feeds a choke, and draws blocks."""
    reactance_pu: float = 0.06
    """Of its transformer, on its own rating."""


@dataclass(frozen=True)
class Inrush:
    """An unloaded transformer rated `kva` is switched on, and its cores saturate."""

    bus: str
    kva: float
    inception_s: float = 0.1
    lasts_s: float | None = None
    """It is switched off again at the first current zeros after this time."""


@dataclass(frozen=True)
class BreakerOpening:
    """The first meter's breaker interrupts load current, and closes again after `dead_time_s` if that is given."""

    inception_s: float = 0.1
    phases: str = "ABC"
    dead_time_s: float | None = None
    line: str | None = None
    """Both ends of this line open instead, as when a parallel path is lost."""


@dataclass(frozen=True)
class UpstreamSag:
    """The first source's EMF goes to `retained_pu` of what it was on these phases. Above 1, that is a swell."""

    retained_pu: float = 0.7
    phases: str = "ABC"
    inception_s: float = 0.1
    lasts_s: float | None = None
    recovering: bool = False
    """The record begins in the sag, and the voltage comes back at the inception, for `lasts_s` if that is given."""


@dataclass(frozen=True)
class PowerSwing:
    """The source farthest from the first meter falls behind by `swing_deg` and comes back, `swing_hz` times a second.

    A negative angle takes it ahead. A rotor's speed cannot jump, so the motion starts from rest.
    """

    swing_hz: float = 1.0
    swing_deg: float = 60.0
    inception_s: float = 0.1
    slips: bool = False
    """It does not come back, but slips `swing_hz` turns a second in the direction of `swing_deg`."""
    step_deg: float = 0.0
    """It first falls behind by this much at once, as when a parallel path outside the site opens."""


SingleIncident = (
    Fault
    | ExternalFault
    | OpenConductor
    | Steady
    | LoadStep
    | MotorStart
    | CapacitorSwitching
    | Rectifier
    | Inrush
    | BreakerOpening
    | UpstreamSag
    | PowerSwing
)


@dataclass(frozen=True)
class Succession:
    """Several incidents in one record, each at its own inception. They may overlap, and they share the breakers.

    A fault that begins in another's dead time is what the reclose meets.
    """

    incidents: tuple[SingleIncident, ...]

    @property
    def inception_s(self) -> float:
        return min((incident.inception_s for incident in self.incidents), default=0.0)


Incident = SingleIncident | Succession


def parts_of(incident: Incident) -> tuple[SingleIncident, ...]:
    return incident.incidents if isinstance(incident, Succession) else (incident,)
