"""What stands between the network as stated and the samples, and the keys that state it."""

from dataclasses import dataclass

from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Meter, Site
from faultpin._toml import Table
from faultpin_hil._bench.values import bounded, can_happen, phases
from faultpin_hil._simulator import instruments
from faultpin_hil._simulator.checks import FASTEST_SWING_HZ
from faultpin_hil._simulator.conditions import Inverter
from faultpin_hil._simulator.incidents import PowerSwing, Steady
from faultpin_hil._simulator.inverters import MOST_NEGATIVE_GAIN

BEFORE_S = 0.2
"""Steady signal, on which the box's trigger settles after the restart that begins each case."""
LONGEST_STAGE_S = 30.0
_DEFAULT_LEAD_S = 0.5
_NEEDS = {
    "ct_remanence_pu": "ct_knee_a",
    "ct_tail_s": "ct_tail_percent",
    "vt_tail_s": "vt_tail_hz",
    "blown_vt_pu": "blown_vts",
}


@dataclass(frozen=True)
class Conditions:
    rough: bool = False
    noise_counts: float = 0.0
    ct_knee_a: float | None = None
    ct_remanence_pu: float = 0.0
    ct_tail_percent: float = 0.0
    ct_tail_s: float = 0.03
    vt_tail_hz: float | None = None
    vt_tail_s: float = 0.2
    reversed_cts: str = ""
    blown_vts: str = ""
    blown_vt_pu: float = 0.0
    core_balance_a: float | None = None
    inverters: tuple[Inverter, ...] = ()
    swing: PowerSwing | None = None
    lead_s: float = 0.0
    """The swing starts, or the fuses blow, at BEFORE_S. The incident comes this much later."""

    def through_instruments(self, waveforms: Waveforms, earthed: str) -> Waveforms:
        """`earthed` are the phases that a fault keeps from holding a charge."""
        if self.vt_tail_hz is not None:
            waveforms = instruments.with_vt_tails(waveforms, self.vt_tail_hz, self.vt_tail_s, earthed)
        if self.ct_knee_a:
            waveforms = instruments.through_saturating_cts(waveforms, self.ct_knee_a, self.ct_remanence_pu)
        if self.ct_tail_percent:
            waveforms = instruments.with_ct_tails(waveforms, self.ct_tail_percent / 100, self.ct_tail_s)
        waveforms = instruments.with_blown_vt_fuses(waveforms, self.blown_vts, BEFORE_S, self.blown_vt_pu)
        return instruments.with_reversed_cts(waveforms, self.reversed_cts)


def read_conditions(table: Table, site: Site, meter: Meter) -> Conditions:
    inverters = _inverters(table, site)
    leads = table.has("swing") or table.has("blown_vts")
    conditions = Conditions(
        table.flag("rough", False),
        bounded(table, "noise_counts", 0.0, most=10_000),
        bounded(table, "ct_knee_a", None, least=1),
        bounded(table, "ct_remanence_pu", 0.0, least=-1, most=1),
        bounded(table, "ct_tail_percent", 0.0, most=100),
        bounded(table, "ct_tail_s", Conditions.ct_tail_s, least=0.002),
        bounded(table, "vt_tail_hz", None, most=site.frequency_hz),
        bounded(table, "vt_tail_s", Conditions.vt_tail_s, least=0.002),
        phases(table, "reversed_cts"),
        phases(table, "blown_vts"),
        bounded(table, "blown_vt_pu", 0.0, least=-1, most=1),
        bounded(table, "core_balance_a", None, least=1),
        inverters,
        _swing(table, site, inverters),
        bounded(table, "lead_s", _DEFAULT_LEAD_S if leads else 0.0, most=LONGEST_STAGE_S),
    )
    for key, needed in _NEEDS.items():
        if table.has(key) and not table.has(needed):
            table.problem(key, f"needs {needed}")
    if table.has("lead_s") and not leads:
        table.problem("lead_s", "needs swing or blown_vts")
    for key in ("ct_knee_a", "ct_tail_percent", "vt_tail_hz", "reversed_cts", "core_balance_a"):
        if table.has(key) and not meter.line:
            table.problem(key, f"needs a meter with currents, and {meter.name} has none")
    return conditions


def _inverters(table: Table, site: Site) -> tuple[Inverter, ...]:
    problems_before = len(table.problems)
    inverters = tuple(
        Inverter(
            row.text("bus"),
            row.number("mva", above=0),
            bounded(row, "power_share", Inverter.power_share, least=-1, most=1),
            bounded(row, "negative_gain", Inverter.negative_gain, most=MOST_NEGATIVE_GAIN),
            row.number("limit_pu", Inverter.limit_pu, above=0),
        )
        for row in table.rows("inverters")
    )
    is_sound = inverters and len(table.problems) == problems_before
    return inverters if is_sound and can_happen(table, "inverters", site, Steady(), inverters) else ()


def _swing(owner: Table, site: Site, inverters: tuple[Inverter, ...]) -> PowerSwing | None:
    if not owner.has("swing"):
        return None
    table = owner.table("swing")
    swing = PowerSwing(
        bounded(table, "hz", PowerSwing.swing_hz, least=0.01, most=FASTEST_SWING_HZ),
        bounded(table, "deg", PowerSwing.swing_deg, least=-180, most=180),
        BEFORE_S,
        table.flag("slips", False),
        bounded(table, "step_deg", 0.0, least=-180, most=180),
    )
    table.finish()
    return swing if can_happen(owner, "swing", site, swing, inverters) else None
