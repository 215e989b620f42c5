"""Sorts the records of a site with several meters into events, from their signatures alone."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import pairwise

from faultpin._analysis.same_fault import (
    WIDEST_CLOCKS_S,
    Comparer,
    Signature,
    apart_s,
    clocks_agree,
    frequencies_agree,
    frequency_gap_hz,
)
from faultpin._records.inputs import group_by_time, overlap

_MOST_FITS = 4
"""Tried for one record, so that the time stays in proportion to their number."""
_MOST_NEIGHBOURS = 2000
_GOOD_MISFIT = 1.0
"""Stricter than for a pair that the user names: a record left alone is still located rightly."""
_CLEARLY_WORSE = 3.0

Groups = list[list[Signature]]


def paired(signatures: list[Signature], comparer: Comparer) -> Groups:
    """Those that overlap in time, and then those that are left and whose waveforms match. In the order given."""
    contested: set[Signature] = set()

    def choose(signature: Signature, groups: Groups) -> list[Signature] | None:
        possible = [group for group in groups if not any(comparer.difference(signature, one) for one in group)]
        # Simulators and converters give every record one start, so that only the fit can choose among those.
        if len(possible) > 1 and not any(apart_s(signature, group[0]) for group in possible):
            contested.update(group[0] for group in possible)
        if any(group[0] in contested for group in possible):
            return _best_fit(signature, possible[::-1], comparer)
        return possible[-1] if possible else None

    groups = group_by_time(signatures, choose)
    _join_across_clocks(groups, comparer)
    return [group for group in groups if group]


def two_ends_among(signatures: list[Signature], comparer: Comparer) -> tuple[Signature, Signature] | None:
    """Of records that would all be read as one meter's, two that seem to be of one fault."""
    dated = sorted((one for one in signatures if one.span), key=_start_s)
    pairs = [pair for pair in pairwise(dated) if overlap(*pair)]
    if len(signatures) == 2 and (apart_s(*signatures) or 0.0) <= WIDEST_CLOCKS_S:
        pairs = [(signatures[0], signatures[1])]
    alike = (pair for pair in pairs if all(one.phasors for one in pair) and frequencies_agree(*pair))
    return next((pair for pair in alike if not comparer.difference(*pair)), None)


def _join_across_clocks(groups: Groups, comparer: Comparer) -> None:
    """Moves each record that is alone into a group that lacks its meter, where it fits one clearly best."""
    unfilled = [group for group in groups if len(group) < len(comparer.site.meters) and group[0].span]
    if len({one.meter for group in unfilled for one in group}) < 2:
        return
    unfilled.sort(key=lambda group: _start_s(group[0]))
    starts_s = [_start_s(group[0]) for group in unfilled]

    def possible(signature: Signature, number: int) -> Iterator[list[Signature]]:
        first = max(bisect_left(starts_s, starts_s[number] - WIDEST_CLOCKS_S), number - _MOST_NEIGHBOURS)
        end = min(bisect_right(starts_s, starts_s[number] + WIDEST_CLOCKS_S), number + _MOST_NEIGHBOURS)
        for group in unfilled[first:end]:
            if any(one.phasors for one in group) and all(
                one.meter != signature.meter
                and frequencies_agree(signature, one)
                and not comparer.difference(signature, one)
                for one in group
            ):
                yield group

    for number, own in enumerate(unfilled):
        if len(own) != 1 or not (signature := own[0]).phasors:
            continue
        others = list(possible(signature, number))
        in_another_zone = [group for group in others if clocks_agree(signature, group[0])]
        found = _best_fit(signature, in_another_zone or others, comparer)
        # No fit can vouch for a pair on a line whose data are poor, but a clock right to the second can.
        if not found and len(others) == len(in_another_zone) == 1 and not overlap(signature, others[0][0]):
            found = others[0]
        if found:
            found.append(own.pop())


def _best_fit(signature: Signature, groups: Groups, comparer: Comparer) -> list[Signature] | None:
    likeliest = sorted(groups, key=lambda group: round(frequency_gap_hz(signature, group[0]), 3))[:_MOST_FITS]
    misfits = [comparer.misfit([*group, signature]) for group in likeliest]
    best, second, *_ = sorted([*misfits, math.inf, math.inf])
    is_clear = best <= _GOOD_MISFIT and second > min(_GOOD_MISFIT, _CLEARLY_WORSE * best)
    return likeliest[misfits.index(best)] if is_clear else None


def _start_s(signature: Signature) -> float:
    assert signature.span
    return signature.span[0].timestamp()
