"""How far the site file and the instruments may be from the truth. Every figure is one standard deviation."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Accuracy:
    """A meter's error on each channel."""

    magnitude_percent: float
    angle_deg: float


@dataclass(frozen=True)
class Uncertainty:
    """The defaults suit a site that was modelled with its sources and loads."""

    magnitude_percent: float = 0.25
    angle_deg: float = 0.1
    z1_percent: float = 0.8
    z0_percent: float = 4.0
    source_percent: float = 12.0
    demand_percent: float = 50.0
    load_percent: float = 8.0
    load_exponent: float = 0.05
    fault_angle_deg: float = 0.1
    model_percent: float = 0.02

    @classmethod
    def of_site(cls, stated: dict[str, float], *, without_sources: bool) -> "Uncertainty":
        return replace(_WITHOUT_SOURCES if without_sources else cls(), **stated)


# A site without sources holds what a relay is set with, and is measured through protection-class cores.
_WITHOUT_SOURCES = Uncertainty(
    magnitude_percent=1.0, angle_deg=0.5, z1_percent=4.0, z0_percent=12.0, fault_angle_deg=5.0, model_percent=1.0
)
