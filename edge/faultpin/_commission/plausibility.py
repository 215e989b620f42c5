"""Looks for what a valid site file may still have wrong: the wrong units, or more load than it can carry."""

from collections.abc import Iterator

import numpy as np

from faultpin._commission.findings import CheckResult
from faultpin._errors import NetworkError
from faultpin._grid.network import network_of
from faultpin._grid.solver import Solver, State
from faultpin._site.earthing import earthing_of
from faultpin._site.line_data import odd_conductors
from faultpin._site.model import Site
from faultpin._site.route import position_warnings

_USUAL_VOLTAGE_PU = (0.75, 1.25)


def load_flow(site: Site) -> State | None:
    """None for a site that states too little to have one. Raises `NetworkError` if it does not converge."""
    return Solver(network_of(site)).healthy if site.closed_sources and site.nominal_kv else None


def check_site(site: Site) -> tuple[CheckResult, State | None]:
    checked = check_conductors(site)
    checked.notes += [*_earthing_notes(site), *position_warnings(site)]
    if site.unreliable:
        change = "Mend the file, or the feeder's script and import it again. Then take out the key `unreliable`."
        checked.add("unreliable_import", f"The import is too far off to rely on: {site.unreliable}.", change)
    if not site.meters:
        checked.notes.append("The site has no meters, so no fault can be located on it yet.")
    try:
        state = load_flow(site)
    except NetworkError as error:
        checked.add("no_load_flow", f"{error}", "Check that loads are in kW and kvar, and impedances in primary ohms.")
        return checked, None
    if state is not None:
        checked.notes += _voltage_notes(state)
    return checked, state


def check_conductors(site: Site) -> CheckResult:
    checked = CheckResult()
    for odd in odd_conductors(site):
        if odd.is_impossible:
            checked.add(odd.kind, odd.message, f"{odd.change} If the values are right, set verified = true on it.")
        else:
            checked.notes.append(f"{odd.message} {odd.change}")
    return checked


def _earthing_notes(site: Site) -> Iterator[str]:
    earthing = earthing_of(site)
    if earthing is None or earthing.method == "solid":
        return
    how = "not earthed" if earthing.method == "none" else f"earthed through a {earthing.method}"
    own_a, capacitive_a = earthing.coil_a or earthing.resistor_a, earthing.capacitive_a
    yield (
        f"The neutral is {how}{f' of {own_a:.0f} A' if own_a else ''}"
        f"{f', and the capacitive earth-fault current is {capacitive_a:.0f} A' if capacitive_a else ''}."
    )


def _voltage_notes(state: State) -> Iterator[str]:
    network = state.network
    per_unit = np.abs(state.voltages).max(axis=1) / network.bus_nominal_v
    odd = {
        bus: per_unit[index]
        for bus, index in network.layout.bus_index.items()
        if not _USUAL_VOLTAGE_PU[0] <= per_unit[index] <= _USUAL_VOLTAGE_PU[1]
    }
    if odd:
        bus = max(odd, key=lambda bus: abs(odd[bus] - 1))
        yield f"With the stated loads, bus {bus!r} is at {odd[bus]:.0%} of its nominal voltage. Are the units right?"
