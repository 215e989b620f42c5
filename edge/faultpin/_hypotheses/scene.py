"""What every hypothesis is given, and what it gives back."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from faultpin._elements.relay import Relay
from faultpin._event.model import Estimate
from faultpin._features.observation import Phasors
from faultpin._hypotheses.branch import Branch, branch_of
from faultpin._inference.case import Case
from faultpin._neural.networks import NeuralNets
from faultpin._site.model import Site
from faultpin._site.zone import protected_zone


class Mode(Enum):
    STARTING = auto()
    HEALTHY = auto()
    GROWING = auto()
    """Something began that is no fault yet, so what follows counts together with it."""
    BLOCKED = auto()
    """Something could be hiding a fault, so the reviews look again."""
    EXTERNAL = auto()
    FAULTED = auto()
    EARTHED = auto()
    """Only as a sequel: the network runs on with the fault, which is followed beside whatever else happens."""
    DEAD = auto()
    """A fault has been cleared, and the next one that a breaker closes onto is its next shot."""


@dataclass(frozen=True)
class History:
    """What the sequence knows from before this moment."""

    aftermath_a: float = 0.0
    """The current that an earlier event may still be driving, by ringing on or by being cleared in stages."""
    lasted_s: float = 0.0
    """For a review, the time since its trigger."""
    earlier_load_a: float | None = None
    """For a reclose, the load before the first shot."""


@dataclass(frozen=True, eq=False)
class Scene:
    site: Site | None
    relays: dict[str, Relay]
    """By meter, in the site's order."""
    nets: NeuralNets
    history: History

    @cached_property
    def feeding(self) -> dict[str, Relay]:
        """The meters that picked up for something in front of them, the most telling first."""
        found = {name: relay for name, relay in self.relays.items() if relay.forward and relay.pickup > 1}
        return dict(sorted(found.items(), key=lambda item: (-item[1].change_va, -item[1].sag)))

    @cached_property
    def lead(self) -> Relay:
        return next(iter(self.feeding.values()), None) or max(self.relays.values(), key=lambda relay: relay.sag)

    @property
    def is_open_ended(self) -> bool:
        """Whether the lines lead on to a network that nobody measured or stated."""
        return self.site is None or bool(protected_zone(self.site, tuple(self.relays)).open_ends)

    @property
    def has_unmetered_source(self) -> bool:
        site = self.site
        return site is not None and len(site.closed_sources) > len(protected_zone(site, tuple(self.relays)).terminals)

    @cached_property
    def branch(self) -> Branch:
        """Only where some meter is `feeding`."""
        return branch_of(self.site, self.relays, self.feeding, self.nets)


@dataclass(frozen=True, eq=False)
class Explanation:
    log_evidence: float
    """The log of its prior times its likelihood. 0 is for what has an unmistakable signature."""
    kind: str
    """Empty for what is not worth an event."""
    reason: str | None = None
    fault_type: str | None = None
    type_confidence: float | None = None
    open_phases: str | None = None
    flags: tuple[str, ...] = ()
    estimates: tuple[Estimate, ...] = ()
    case: Case | None = None
    """For the methods to place."""
    sequel: Mode = Mode.HEALTHY
    """The state that it leaves."""
    phasors: dict[str, Phasors] | None = None
    """By meter, where it measured the change from further back than the trigger."""


def closing_words(phasors: Phasors) -> str:
    """The end of a fault, or a dead line's ringing, also leaves a pole open before it or an unbalance gone."""
    return "A breaker closed." if phasors.restores_a_phase else "The currents settled after a fault or a switching."
