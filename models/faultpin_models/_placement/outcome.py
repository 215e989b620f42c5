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
        """Of the front's placements. The present meters may still be better."""
        return self.placements(self.point)[0]

    @property
    def keeps_present(self) -> bool:
        """Whether the site's own meters are allowed, and no placement that was tried found more faults."""
        return bool(
            self.present and self.present.found >= self.ranking[0].found and self.study.allows(self.present.buses)
        )

    @property
    def advised(self) -> list[str]:
        return self.present.buses if self.present and self.keeps_present else self.best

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
            "keep_present": self.keeps_present,
            "best": {
                "buses": self.best,
                "add": self.lines_to_add(),
                "blind_lines": list(dict.fromkeys(place.line for _, place in study.blind(self.best))),
            },
        }

    def describe(self) -> str:
        advice, lines = self.advice(), self.lines_to_add()
        if lines and not self.keeps_present:
            advice += ["Add these to meters = [...] in the site file:", *(f"  {line}" for line in lines)]
        return "\n\n".join("\n".join(part) for part in (self._front(), self._ranking(), advice) if part)

    def advice(self) -> list[str]:
        """What to do in a sentence, and then why."""
        own, place = self.study.site.meters, f"bus{'es' * (len(self.best) > 1)} {_some(self.best)}"
        unseen = self._unseen_lines()
        notes = [f"No allowed bus sees {len(self.study.unseen())} of the faults, on lines {_some(unseen)}."] * bool(
            unseen
        )
        if self.present and self.keeps_present:
            return ["Keep the present meters.", self._against_present(self.present, place), *notes]
        rows = [f"Put {'meters' if len(self.best) > 1 else 'a meter'} at {place}."]
        if self.present and self.study.allows(self.present.buses) and not self.ranking[0].clearly_beats(self.present):
            rows = [f"A change to {place} may gain nothing."]
        if self.present:
            rows.append(self._against_present(self.present, place))
        for verb, is_kept in (("keeps", True), ("does without", False)):
            if names := [meter.name for meter in own if (meter.bus in self.best) == is_kept]:
                rows.append(f"This placement {verb} {_some(names)}.")
        return rows + notes

    def conditions(self) -> str:
        study, states = self.study, len(self.study.surveys)
        return (
            f"{len(study.faults)} faults ({' '.join(study.fault_types)})"
            + f" in {states} switching states" * (states > 1)
            + f", seen at {study.request.threshold_pu:g} pu, told apart at {study.tolerance_percent:g}%."
        )

    def front_rows(self, between_buses: str) -> list[tuple[int, int, str, str]]:
        """Meters, faults identified, how many placements do as well, and the first of them."""
        return [
            (
                point.meters,
                point.identified,
                f"{len(point.placements)}{'' if point.is_complete else '+'}",
                between_buses.join(self.placements(point)[0])
                + "  (out of time: a better one may exist)" * (not point.is_proven),
            )
            for point in self.study.front
        ]

    def found_words(self) -> str:
        return f"Faults that the locator puts on the right line and within {1e3 * self.ranking[0].within_km:.0f} m"

    def standings(self) -> list[Contender]:
        """The ranking, with the present meters among those that ran every trial."""
        if not self.present:
            return self.ranking
        others = [one for one in self.ranking if one.buses != self.present.buses]
        trials = len(self.present.misses_km)
        ahead = sum(len(one.misses_km) == trials and one.found > self.present.found for one in others)
        return [*others[:ahead], self.present, *others[ahead:]]

    def lines_to_add(self) -> list[str]:
        return [_toml_line(meter) for meter in self.study.meters_at(self.best) if meter not in self.study.site.meters]

    def _against_present(self, present: Contender, place: str) -> str:
        leader = self.ranking[0]
        if leader.buses == present.buses:
            return "They stand where the leading placement does."
        own, theirs = (f"{one.found} of {len(one.misses_km)}" for one in (present, leader))
        scores = f"The site file's own meters found {own} faults, and meters at {place} found {theirs}."
        if leader.found <= present.found:
            allowed = "" if self.keeps_present else " But what was asked for rules them out."
            return f"{scores} So its own meters did as well as any placement that was tried, or better.{allowed}"
        if not leader.clearly_beats(present):
            return f"{scores} So its own meters did as well, to within chance."
        return scores

    def _front(self) -> list[str]:
        return [
            f"{self.study.site.name}: {self.conditions()}",
            "meters  identified  placements  buses of the first",
            *("{:6}{:12}{:>12}  {}".format(*row) for row in self.front_rows(" ")),
        ]

    def _ranking(self) -> list[str]:
        if not self.ranking:
            return []
        rows = [f"{self.found_words()}:"]
        for contender in self.standings():
            trials = len(contender.misses_km)
            whose = "the site file's: " * (contender is self.present)
            rows.append(f"{contender.found / trials:6.0%} of {trials:<5} {whose}{' '.join(contender.buses)}")
        return rows

    def _unseen_lines(self) -> list[str]:
        return list(dict.fromkeys(place.line for _, place in self.study.unseen()))


def meter_count(count: int) -> str:
    return f"{count} meter{'s' * (count != 1)}"


def _tally(contender: Contender) -> dict[str, Any]:
    trials = len(contender.misses_km)
    return {"buses": contender.buses, "found": contender.found, "trials": trials, "within_km": contender.within_km}


def _toml_line(meter: Meter) -> str:
    name, bus = (json.dumps(text, ensure_ascii=not text.isprintable()) for text in (meter.name, meter.bus))
    return f"{{ name = {name}, bus = {bus} }},"


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
