"""The fit to every meter that can be reconciled with the others."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from faultpin._errors import NetworkError
from faultpin._inference.case import Case
from faultpin._inference.estimate import POOR_REDUCED_CHI_SQUARE
from faultpin._inference.search import Fit, fit_case

_GROSS_CHI_SQUARE = 50.0
_GROSS_PREFAULT_REDUCED_CHI_SQUARE = 25.0
_GROSS_PAIR_REDUCED_CHI_SQUARE = 400.0
_MOST_METERS = 20
_MOST_SET_ASIDE = 2
_SUSPECTS_TRIED = 2


def attempted_fit(case: Case) -> tuple[Fit | None, tuple[str, ...]]:
    """A network that cannot be solved costs the fit, never the decision."""
    try:
        return fit_without_bad_data(case)
    except (NetworkError, np.linalg.LinAlgError):
        return None, ()


@lru_cache(maxsize=8)
def fit_without_bad_data(case: Case) -> tuple[Fit | None, tuple[str, ...]]:
    """The fit, and the meters that were set aside. It is kept, since the decision asks for it before `auto` does."""
    chosen = kept = _most_telling(case)
    fit = fit_case(kept)
    for _ in range(_MOST_SET_ASIDE):
        if fit is None or (without := _without_bad_data(kept, fit)) is None:
            break
        kept, fit = without
    return fit, tuple(name for name in chosen.observations if name not in kept.observations)


def _most_telling(case: Case) -> Case:
    """The fit's cost grows with the cube of the meters, and those far from the fault's path add almost nothing."""
    if len(case.observations) <= _MOST_METERS:
        return case

    def rank(name: str) -> tuple[bool, float]:
        phasors = case.observations[name].phasors
        return phasors.has_currents, float(
            np.linalg.norm(phasors.change[:3]) / (np.linalg.norm(phasors.pre[:3]) + 1e-30)
        )

    names = set(sorted(case.observations, key=rank)[-_MOST_METERS:])
    return replace(case, observations={name: seen for name, seen in case.observations.items() if name in names})


def _without_bad_data(case: Case, fit: Fit) -> tuple[Case, Fit] | None:
    names = list(case.observations)
    if len(names) == 2 and fit.prefault_reduced_chi_square > _GROSS_PREFAULT_REDUCED_CHI_SQUARE:
        # Two meters cannot outvote each other, so the first is kept unless the second alone fits better.
        suspects = names[::-1]
    elif len(names) == 2 and fit.scan.reduced_chi_square > _GROSS_PAIR_REDUCED_CHI_SQUARE:
        # What is no fault on the lines fits as badly, and one meter alone would pass it for one. So proof is needed.
        suspects = [name for name in names[::-1] if _fits_reversed(case, name)]
    elif len(names) > 2 and fit.normalised_residual_squared.max() > _GROSS_CHI_SQUARE:
        suspects = [names[number] for number in np.argsort(-fit.normalised_residual_squared)[:_SUSPECTS_TRIED]]
    else:
        return None
    trials = []
    for suspect in suspects:
        rest = replace(case, observations={name: case.observations[name] for name in names if name != suspect})
        if (refit := fit_case(rest)) is not None:
            trials.append((_badness(refit), rest, refit))
    if not trials:
        return None
    badness, rest, refit = min(trials, key=lambda trial: max(trial[0], 1.0))
    return (rest, refit) if badness < max(_badness(fit) / 2, POOR_REDUCED_CHI_SQUARE) else None


def _fits_reversed(case: Case, name: str) -> bool:
    """Whether all is well with this meter's currents turned round, as if its CTs were wired backwards."""
    seen = case.observations[name]
    if not seen.phasors.has_currents:
        return False
    signs = np.repeat([1, -1], 3)
    phasors = replace(seen.phasors, pre=seen.phasors.pre * signs, fault=seen.phasors.fault * signs)
    fit = fit_case(replace(case, observations=case.observations | {name: replace(seen, phasors=phasors)}))
    return fit is not None and _badness(fit) < POOR_REDUCED_CHI_SQUARE


def _badness(fit: Fit) -> float:
    """On the scale of a reduced chi-square."""
    bad_data = float(fit.normalised_residual_squared.max()) / _GROSS_CHI_SQUARE * POOR_REDUCED_CHI_SQUARE
    return max(fit.scan.reduced_chi_square, fit.prefault_reduced_chi_square, bad_data)
