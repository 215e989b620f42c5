"""A fault's place again, from the fit in time. It is the slower fit, so it runs once the alarm is out."""

from dataclasses import replace

from faultpin._analysis.on_site import LINE_DATA_SUSPECT, on_its_site, withheld
from faultpin._event.model import Event
from faultpin._event.revise import with_answer
from faultpin._event.stretches import widened
from faultpin._inference.case import Case
from faultpin._locate import waveform
from faultpin._locate.estimates import attempt
from faultpin._neural.networks import NeuralNets

_METHOD = "waveform"


def placed_by_waveform(event: Event, case: Case, method: str, networks: NeuralNets) -> Event:
    """The same object where the waveform has nothing to add."""
    if (
        event.kind != "fault"
        or not event.estimates
        or LINE_DATA_SUSPECT in event.flags
        or method not in ("auto", _METHOD)
    ):
        return event
    earlier, asked = event.estimates[0], method == _METHOD
    if (earlier.method == _METHOD and not case.strikes) if asked else not waveform.could_improve(case, earlier):
        return event
    # It reads one meter, so it knows less than a fit to several does.
    if not asked and len(case.observations) > 1 and earlier.interval_km:
        return event
    fitted = attempt(_METHOD, case, networks)
    answer = fitted if asked else waveform.better_of(case, earlier, fitted)
    if withheld(answer, case.site, tuple(case.observations)):
        return event
    others = [one for one in (*event.estimates, fitted) if one is fitted or one.method != _METHOD]
    estimates = (answer, *(one for one in others if one is not answer and not asked))
    if "may_be_external" in earlier.flags and answer.interval_km and earlier.interval_km:
        interval_km = (answer.interval_km[0], max(answer.interval_km[1], earlier.interval_km[1]))
        answer = widened(answer, case.site, case.origin.bus, interval_km)
    # An arc, or a fault beyond the zone, is no less likely for having been placed another way.
    stale = set(earlier.flags) - {"arcing", "may_be_external"}
    flags = [flag for flag in event.flags if flag not in stale] + [flag for flag in fitted.flags if flag == "arcing"]
    event = with_answer(replace(event, flags=tuple(flags), estimates=(answer, *estimates[1:])), answer)
    return on_its_site(event, case.site)
