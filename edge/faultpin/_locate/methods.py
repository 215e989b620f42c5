"""Every method by name."""

from collections.abc import Callable

from faultpin._event.model import Estimate
from faultpin._event.stretches import with_stretches
from faultpin._inference.case import Case
from faultpin._locate import auto, impedance, neural, one_ended, scan, state, two_ended, voltage, waveform
from faultpin._neural.networks import NeuralNets

_BY_MODEL: dict[str, Callable[[Case], Estimate]] = {
    "auto": auto.locate,
    "reactance": one_ended.reactance,
    "takagi": one_ended.takagi,
    "two-ended": two_ended.locate,
    "scan": scan.locate,
    "impedance": impedance.locate,
    "state": state.locate,
    "voltage": voltage.locate,
    "waveform": waveform.locate,
}
_BY_NETWORKS: dict[str, Callable[[Case, NeuralNets], Estimate]] = {
    "neural": neural.locate,
    "neural-ar": neural.locate_ar,
}


def run_method(method: str, case: Case, networks: NeuralNets) -> Estimate:
    """A method that knows no more than its candidates need not work out stretches."""
    estimate = _BY_NETWORKS[method](case, networks) if method in _BY_NETWORKS else _BY_MODEL[method](case)
    if estimate.stretches or not estimate.candidates:
        return estimate
    return with_stretches(estimate, case.site, case.origin.bus)
