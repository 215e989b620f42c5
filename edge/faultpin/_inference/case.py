"""What every method is given."""

from dataclasses import dataclass

from faultpin._event.model import Candidate
from faultpin._features.observation import Observation, Phasors
from faultpin._site.model import Meter, Site
from faultpin._site.topology import distance_km


@dataclass(frozen=True, eq=False)
class Case:
    site: Site
    observations: dict[str, Observation]
    """By meter name. Distances count from the first. The meters' clocks need not agree."""
    fault_type: str
    origin_name: str | None = None
    """Keeps distances counting from a meter whose readings have been left out."""
    strikes: tuple[Observation, ...] = ()
    """Later captures of the same restriking fault, at the first meter. They may overlap."""

    @property
    def origin(self) -> Meter:
        return self.site.meter_named[self.origin_name or next(iter(self.observations))]

    @property
    def energised(self) -> bool:
        return any(observation.energised for observation in self.observations.values())

    @property
    def phasors(self) -> dict[str, Phasors]:
        return {name: observation.phasors for name, observation in self.observations.items()}

    def candidate(
        self, line: str, offset_km: float, probability: float = 1.0, resistance_ohm: float | None = None
    ) -> Candidate:
        away_km = distance_km(self.site, self.origin.bus, line, offset_km)
        return Candidate(line, float(offset_km), float(away_km), float(probability), resistance_ohm)
