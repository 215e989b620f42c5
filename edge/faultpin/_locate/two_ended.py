"""The fault on a plain line, from both of its ends and with no common clock.

Worked from either end by the long-line equations, the negative-sequence voltage is the same at the fault (Johns and
Jamali, 1990). That needs no fault resistance and no Z0. A three-phase fault uses the change of the positive sequence.
The load flow gives the angle between the two clocks, and any reactors inside the CTs. Where there was none, the
voltages' sizes alone are compared (Tziouvaras, Roberts and Benmouyal, 2001), which fails behind a series capacitor.
It fails on a line with taps.
"""

import numpy as np

from faultpin._event.model import Estimate
from faultpin._grid.network import network_of
from faultpin._inference.case import Case
from faultpin._inference.route import Route, in_sequence
from faultpin._phases import TO_SEQUENCES, Array

_OVERREACH = 0.05
_RATIO_ERROR = 0.01


def locate(case: Case) -> Estimate:
    meters = [case.site.meter_named[name] for name, phasors in case.phasors.items() if phasors.has_currents]
    if len(meters) != 2:
        return Estimate("two-ended", reason="This method needs currents from both ends of the line.")
    ends = [case.phasors[meter.name] for meter in meters]
    network = network_of(case.site, ends[0].frequency_hz, 1.0)
    route, back = Route.of(network, *meters), Route.of(network, *meters[::-1])
    if route is None or back is None:
        return Estimate("two-ended", reason="This method needs a plain line between two meters, with no taps.")
    onward, backward = route.carried(), back.carried()[::-1, ::-1]
    sequence = 1 if case.fault_type == "ABC" else 2
    near, far = (end.change.reshape(2, 3) @ TO_SEQUENCES[sequence] for end in ends)
    before_v = np.abs([end.pre[:3] for end in ends])
    has_load_flow = not case.energised and before_v.min() > before_v.max() / 2
    if has_load_flow:
        before = np.array([end.pre.reshape(2, 3) @ TO_SEQUENCES[1] for end in ends])
        turn, reactors_s = _clock_and_reactors(route, onward, backward, before)
        near, far = (
            end - [0, reactor_s * end[0]] for end, reactor_s in zip((near, turn * far), reactors_s, strict=True)
        )
    near_v, far_v = in_sequence(onward, sequence)[:, :, 0] @ near, in_sequence(backward, sequence)[:, :, 0] @ far
    gap_v = near_v - far_v if has_load_flow else np.abs(near_v) - np.abs(far_v)

    # In each cell between two places, where the gap is least, and where it would be were the cell longer.
    step_v = np.diff(gap_v, axis=1) + 1e-30
    wanted = -(gap_v[:, :-1] / step_v).real
    share = np.clip(wanted, 0, 1)
    span, cell = np.unravel_index(np.abs(gap_v[:, :-1] + share * step_v).argmin(), share.shape)
    outside_km = abs(wanted - share)[span, cell] * (route.away_km[span, 1] - route.away_km[span, 0])
    if outside_km > _OVERREACH * route.away_km[-1, -1] or np.abs(step_v).sum() < _OVERREACH * np.abs(near_v).max():
        return Estimate("two-ended", reason="The two ends agree on no place between them.")
    offset_km = np.interp(share[span, cell], [0, 1], route.offset_km[span, cell : cell + 2])
    return Estimate("two-ended", (case.candidate(route.spans[span].line.name, float(offset_km)),))


def _clock_and_reactors(route: Route, onward: Array, backward: Array, before: Array) -> tuple[complex, Array]:
    """What turns the far end's phasors to the near end's clock, and the admittance inside each end's CTs.

    Both ends must give the same load flow in the middle of the line. Between a ratio error and a reactor, the smaller
    is believed.
    """
    middle = np.unravel_index(np.abs(route.away_km - route.away_km[-1, -1] / 2).argmin(), route.away_km.shape)
    carried = np.array([in_sequence(onward[middle], 1), in_sequence(backward[middle], 1) * [[1], [-1]]])
    states = (carried @ before[:, :, None])[:, :, 0]
    charging_s = abs(carried[0, 1, 0])
    sigma = _RATIO_ERROR * (np.abs(states).max(axis=0) + np.array([0, charging_s * abs(states[0, 0])])) + 1e-9
    # The change in each end's state for a reactor that takes all its half of the charging current.
    by_reactor = 1j * charging_s * before[:, :1] * carried[:, :, 1]
    turn, shares = np.exp(1j * np.angle(states[0, 0] / states[1, 0])), np.zeros(2)
    for _ in range(2):
        far = turn * (states[1] + shares[1] * by_reactor[1])
        columns = np.column_stack([-1j * far, by_reactor[0], -turn * by_reactor[1], turn * states[1] - states[0]])
        rows = np.vstack([(columns / sigma[:, None]).real, (columns / sigma[:, None]).imag, np.eye(4)[1:3]])
        radians, *found = np.linalg.lstsq(rows[:, :3], rows[:, 3])[0]
        turn, shares = turn * np.exp(1j * radians), np.array(found)
    return complex(turn), -1j * charging_s * shares
