"""Errors on held-out examples, as the cards state them."""

from itertools import pairwise
from typing import Any

import numpy as np

from faultpin._phases import FAULT_TYPES, Array

_RESISTANCE_EDGES_OHM = (0, 2, 10, 30, 70, 150)
_ANGLE_EDGES_DEG = (0, 30, 60, 90, 120, 150, 180)


def figures(labels: Array, types: Array, points_km: Array | None = None) -> dict[str, Any]:
    """For exact and for rough conditions; and for both together by type, resistance and inception angle.

    `points_km` has columns for the interval's low end, the distance and the high end.
    """

    def summaries(groups: dict[str, Array]) -> dict[str, Any]:
        return {
            name: _summary(labels[rows], types[rows], None if points_km is None else points_km[rows])
            for name, rows in groups.items()
            if rows.any()
        }

    return summaries({"clean": ~labels["rough"], "rough": labels["rough"]}) | {
        "by_type": summaries({name: labels["type"] == index for index, name in enumerate(FAULT_TYPES)}),
        "by_resistance_ohm": summaries(_bins(labels["resistance_ohm"], _RESISTANCE_EDGES_OHM)),
        "by_angle_deg": summaries(_bins(labels["angle_deg"] % 180, _ANGLE_EDGES_DEG)),
    }


def _bins(values: Array, edges: tuple[int, ...]) -> dict[str, Array]:
    return {f"{low} to {high}": (low <= values) & (values < high) for low, high in pairwise(edges)}


def _summary(labels: Array, types: Array, points_km: Array | None) -> dict[str, float]:
    found = {"right_type_percent": 100 * np.mean(types == labels["type"])}
    if points_km is not None:
        low, middle, high = points_km.T
        errors_km = np.abs(middle - labels["distance_km"])
        found |= {
            "mean_error_km": errors_km.mean(),
            "median_error_km": np.median(errors_km),
            "largest_error_km": errors_km.max(),
            "covered_percent": 100 * np.mean((low <= labels["distance_km"]) & (labels["distance_km"] <= high)),
            "median_interval_km": np.median(high - low),
        }
    return {"cases": len(labels)} | {name: float(f"{value:.4g}") for name, value in found.items()}
