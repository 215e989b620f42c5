"""One event, as far as calibration needs it."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultpin._analysis.moment import Moment
from faultpin._features.observation import Phasors
from faultpin._features.rotation import mirrored_name
from faultpin._inference.case import Case
from faultpin._site.mirror import mirrored_site
from faultpin._site.model import Site

Kind = Literal["confirmed", "unconfirmed", "through", "load_flow"]


@dataclass(frozen=True)
class Place:
    line: str
    offset_km: float


@dataclass(frozen=True, eq=False)
class Reading:
    label: str
    kind: Kind
    phasors: dict[str, Phasors]
    """By meter in the site's order, as recorded. A load flow has the same for both states."""
    fault_type: str | None = None
    place: Place | None = None
    """Where the crew found it."""
    energised: bool = False

    @property
    def marks(self) -> list[str]:
        """One for each meter with currents, since voltages alone repeat too often.

        They are coarse, so as not to depend on the site file that the records were read with.
        """
        states = {name: np.abs([seen.pre, seen.fault]).ravel() for name, seen in self.phasors.items()}
        sizes = [states[name] for name, seen in self.phasors.items() if seen.has_currents]
        texts = (
            " ".join(f"{size:.3e}" for size in each) + " confirmed" * bool(self.place)
            for each in sizes or [np.concatenate(list(states.values()))]
        )
        return [hashlib.sha256(text.encode()).hexdigest()[:8] for text in texts]

    def case(self, site: Site) -> Case:
        """With the site's corrections applied, and mirrored if the phases rotate ACB."""
        seen = Moment.of_phasors(site, self.phasors, None, "").observations
        if self.energised:
            seen = {name: one.with_flag("energised_onto_fault") for name, one in seen.items()}
        if any("acb_rotation" in one.flags for one in seen.values()):
            return Case(mirrored_site(site), seen, mirrored_name(self.fault_type) or "")
        return Case(site, seen, self.fault_type or "")


@dataclass(frozen=True)
class SetAside:
    label: str
    reason: str
    place: Place | None = None
