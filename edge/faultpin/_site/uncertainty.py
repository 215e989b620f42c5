"""How far the site file and the instruments may be from the truth. Every figure is one standard deviation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """A meter's error on each channel."""

    magnitude_percent: float
    angle_deg: float


@dataclass(frozen=True)
class Uncertainty:
    """The defaults suit impedances worked out from tower drawings, and protection-class cores."""

    magnitude_percent: float = 1.0
    angle_deg: float = 0.5
    z1_percent: float = 4.0
    z0_percent: float = 12.0
    source_percent: float = 12.0
    demand_percent: float = 50.0
    load_percent: float = 8.0
    load_exponent: float = 0.05
    fault_angle_deg: float = 5.0
    model_percent: float = 1.0
