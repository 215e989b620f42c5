"""What a study found: as JSON, and in words."""

import json
from dataclasses import dataclass
from typing import Any

from faultpin._site.model import Meter
from faultpin_models._placement.ranking import Contender
from faultpin_models._placement.study import FrontPoint, Study

_NAMES_SHOWN = 12


@dataclass(frozen=True)
class StudyResult:
    study: Study
    point: FrontPoint
    ranking: list[Contender]
    """Empty where the locator was not asked."""
    present: Contender | None

    @classmethod
    def of(cls, study: Study, trial_count: int) -> "StudyResult":
        point = study.chosen_point()
        return cls(study, point, *(study.rank(point, trial_count) if trial_count else ([], None)))

    def placements(self, point: FrontPoint) -> list[list[str]]:
        """Best first."""
        rank = {frozenset(contender.buses): number for number, contender in enumerate(self.ranking)}
        return sorted(point.placements, key=lambda buses: rank.get(frozenset(buses), len(rank)))

    @property
    def best(self) -> list[str]:
        return self.placements(self.point)[0]

    def to_json(self) -> dict[str, Any]:
        study = self.study
        return {
            "site": study.site.name,
            "faults": len(study.faults),
            "unseen_lines": self._unseen_lines(),
            "front": [
                {
                    "meters": point.meters,
                    "identified": point.identified,
                    "placements": self.placements(point),
                    "proven": point.is_proven,
                    "complete": point.is_complete,
                }
                for point in study.front
            ],
            "ranking": [_tally(contender) for contender in self.ranking],
            "present": self.present and _tally(self.present),
            "best": {
                "buses": self.best,
                "add": self._lines_to_add(),
                "blind_lines": list(dict.fromkeys(place.line for _, place in study.blind(self.best))),
            },
        }

    def describe(self) -> str:
        return "\n\n".join("\n".join(part) for part in (self._front(), self._ranking(), self._advice()) if part)

    def _front(self) -> list[str]:
        study, states = self.study, len(self.study.surveys)
        rows = [
            f"{study.site.name}: {len(study.faults)} faults ({' '.join(study.fault_types)})"
            + f" in {states} switching states" * (states > 1)
            + f", seen at {study.request.threshold_pu:g} pu, told apart at {study.tolerance_percent:g}%.",
            "meters  identified  placements  buses of the first",
        ]
        for point in study.front:
            count = f"{len(point.placements)}{'' if point.is_complete else '+'}"
            doubt = "" if point.is_proven else "  (out of time: a better one may exist)"
            rows.append(
                f"{point.meters:6}{point.identified:12}{count:>12}  {' '.join(self.placements(point)[0])}{doubt}"
            )
        if unseen := self._unseen_lines():
            rows.append(f"No allowed bus sees {len(study.unseen())} of the faults, on lines {_some(unseen)}.")
        return rows

    def _ranking(self) -> list[str]:
        if not self.ranking:
            return []
        rows = [f"Faults that the locator puts on the right line and within {1e3 * self.ranking[0].within_km:.0f} m:"]
        for contender in filter(None, [*self.ranking, self.present]):
            trials = len(contender.misses_km)
            whose = "the site file's: " * (contender is self.present)
            rows.append(f"{contender.found / trials:6.0%} of {trials:<5} {whose}{' '.join(contender.buses)}")
        return rows

    def _advice(self) -> list[str]:
        own, rows = self.study.site.meters, []
        if self.present and self.present.buses != self.best and not self.ranking[0].clearly_beats(self.present):
            rows.append("The site file's own meters did as well, to within chance, so a change may gain nothing.")
        for verb, is_kept in (("keeps", True), ("does without", False)):
            if names := [meter.name for meter in own if (meter.bus in self.best) == is_kept]:
                rows.append(f"The best placement {verb} {', '.join(names)}.")
        if lines := self._lines_to_add():
            rows += ["Add these to meters = [...] in the site file:", *(f"  {line}" for line in lines)]
        return rows

    def _unseen_lines(self) -> list[str]:
        return list(dict.fromkeys(place.line for _, place in self.study.unseen()))

    def _lines_to_add(self) -> list[str]:
        return [_toml_line(meter) for meter in self.study.meters_at(self.best) if meter not in self.study.site.meters]


def _tally(contender: Contender) -> dict[str, Any]:
    trials = len(contender.misses_km)
    return {"buses": contender.buses, "found": contender.found, "trials": trials, "within_km": contender.within_km}


def _toml_line(meter: Meter) -> str:
    name, bus = (json.dumps(text, ensure_ascii=not text.isprintable()) for text in (meter.name, meter.bus))
    return f"{{ name = {name}, bus = {bus} }},"


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
