"""What to change, which differs between a record (the site file's `channels`) and a live ADC (wires and settings)."""

import json
from dataclasses import dataclass

from faultpin._commission.arrangement import Arrangement
from faultpin._commission.findings import CheckResult
from faultpin._records.channel_map import ChannelMap, Weights
from faultpin._samples.waveforms import CHANNELS


@dataclass(frozen=True)
class Advice:
    rate_hz: float
    rotation: str
    channel_map: ChannelMap | None
    """None for a live port."""

    def sample_rate(self, factor: float) -> str:
        where = "the record" if self.channel_map else "the ADC's firmware, or as rate_hz under [serial] in the settings"
        return (
            f"The true sample rate is about {self.rate_hz * factor:.4g} Hz, not {self.rate_hz:g}; state it in {where}."
        )

    def rescale(self, first: int, channel: int | None, factor: float | None) -> str:
        which = ("the currents" if first else "the voltages") if channel is None else CHANNELS[channel]
        action = f"Multiply by about {factor:.4g}" if factor else "Correct"
        if self.channel_map:
            return f"{action} the recorder's ratio for {which}."
        return f"{action} the scale of {which}, as {_scale_key(bool(first))}."

    @property
    def has_two_cts(self) -> bool:
        """Whether a phase current of the record was worked out from IN."""
        chosen = self.channel_map
        return chosen is not None and any(index in column for column in chosen.columns for index in chosen.residuals[1])

    def rescale_residual(self, name: str, factor: float) -> str:
        if self.channel_map:
            return f"Multiply by about {factor:.4g} the recorder's ratio for {name}."
        return f"Multiply by about {factor:.4g} the scale of {name}, as {_residual_scale_key(name)}."

    def reverse_residual(self, name: str) -> str:
        reason = "A faint fault is too small to show this, and would be given the wrong direction."
        if not self.channel_map:
            return f"Reverse its two wires, or negate {_residual_scale_key(name)}. {reason}"
        if self.channel_map.flags:
            return f"Put a minus before it in `channels` on the meter. {reason}"
        entries = [_entry(weights, -1 if role == name else 1) for role, weights in self.channel_map.by_role.items()]
        return f"Set channels = {json.dumps(entries)} on the meter. {reason}"

    def unbalanced(self, checked: CheckResult, *, is_current: bool) -> None:
        if not is_current:
            change = "Check that each input has a phase of its own, and the VTs' star point. A fault does this too."
            checked.add("unbalanced", "The voltages are not 120° apart in any order or polarity.", change)
        elif self.channel_map and "two_cts" in self.channel_map.flags:
            change = "With two CTs, one reversed does this. Put a minus before it in `channels`, and check again."
            checked.add("unbalanced", "The currents are not 120° apart.", change)
        else:
            checked.notes.append("The currents are too unbalanced to check their order and polarity. Try at more load.")

    def rewire(
        self, checked: CheckResult, ways: list[Arrangement], inputs: list[int], *, both_judged: bool, is_guess: bool
    ) -> None:
        """`inputs` gives the channel at each place that the arrangements number."""
        swapped = ways[0].order if len(ways[0].moved) == 2 else None
        if swapped and (not both_judged or ways[1].order == swapped):
            other = "ABC" if self.rotation == "ACB" else "ACB"
            checked.add(
                "swapped_phases",
                f"The phases rotate {other}, and the site file says {self.rotation}.",
                f'If the system does, set rotation = "{other}" on the meter. If not, trace the two swapped phases.',
            )
            ways = [Arrangement(signs=tuple(-1 if k in way.reversed_inputs else 1 for k in range(3))) for way in ways]
        remapped = self._remapped(ways, inputs)
        for first, way in zip((0, 3), ways, strict=False):
            names = [CHANNELS[channel] for channel in inputs[first : first + 3]]
            if len(way.moved) == 2:
                pair = " and ".join(sorted(names[k] for k in way.moved))
                message = f"Two phases are swapped, probably {pair}." if is_guess else f"{pair} are swapped."
                checked.add("swapped_phases", message, f"Change their wires over{remapped}.")
            elif way.moved:
                carried = ", ".join(f"{names[source]} carries {names[k]}" for k, source in enumerate(way.order))
                checked.add("swapped_phases", f"The phases are rolled: {carried}.", f"Move the wires{remapped}.")
            if turned := [names[k] for k in way.reversed_inputs]:
                self._reversed(checked, turned, remapped, is_current=bool(first))

    def _reversed(self, checked: CheckResult, names: list[str], remapped: str, *, is_current: bool) -> None:
        message = f"{names[0]} is reversed." if len(names) == 1 else f"{' and '.join(names)} are reversed."
        if len(names) == 3:
            message = "Power flows against the site's loads: all three CTs are reversed, or the feeder is exporting."
        if not self.channel_map:
            remapped = f", or negate its {_scale_key(is_current)}"
        checked.add(
            "reversed_ct" if is_current else "reversed_vt",
            message,
            f"Reverse {'its two wires' if len(names) == 1 else 'the two wires of each'}{remapped}.",
        )

    def _remapped(self, ways: list[Arrangement], inputs: list[int]) -> str:
        if not self.channel_map or self.channel_map.flags:
            return ""
        entries: dict[int, str | int] = {}
        for first, way in zip((0, 3), ways, strict=False):
            for k, (source, sign) in enumerate(zip(way.order, way.signs, strict=True)):
                entries[inputs[first + k]] = _entry(self.channel_map.columns[inputs[first + source]], sign)
        return f", or set channels = {json.dumps([entries[k] for k in sorted(entries)])} on the meter"


def _scale_key(is_current: bool) -> str:
    return f"{'amps' if is_current else 'volts'}_per_count under [serial] in the settings"


def _residual_scale_key(name: str) -> str:
    return f"{name.lower()}_{_scale_key(name == 'IN')}"


def _entry(weights: Weights, sign: int) -> str | int:
    terms = [f"{'+' if sign * weight > 0 else '-'}{index + 1}" for index, weight in weights.items()]
    return int(terms[0]) if len(terms) == 1 else "".join(terms).removeprefix("+")
