"""Weighs the windows' equations at a trial fault, scans every place, moves the instants, and repeats."""

from dataclasses import dataclass

import numpy as np

from faultpin._inference.waveform.conduction import Conduction, FaultCurrent
from faultpin._inference.waveform.equations import Equations, Instruments, Trial
from faultpin._inference.waveform.feeder import Feeder
from faultpin._inference.waveform.laplace import Laplace
from faultpin._inference.waveform.scan import Scan, scan_places
from faultpin._inference.waveform.windows import Window
from faultpin._phases import Array

FEWEST_ROWS = 6
_FIRST_ARC_SHARE = 0.03
_INDEPENDENT_SHARE = 0.7
"""Of the equations: the rest lie outside the fitted band."""
_LARGEST_MOVE_ROWS = 0.5
_MISFIT_SPREAD = 2 * np.array([0.1, 0.25, 0.3, 0.25, 0.1])
"""A loop that was misread spoils the rows around it. Their squared misfit, spread so, is added to their variance."""


@dataclass(frozen=True, eq=False)
class Setting:
    laplace: Laplace
    instruments: Instruments
    feeder: Feeder
    crest_v: float


@dataclass(eq=False)
class _Member:
    window: Window
    conduction: Conduction
    moved: Array
    """Each edge, in standard deviations from where the current put it."""
    misfit: Array | float = 0.0
    discount: float = 1.0
    """How many times the misfit has multiplied the variance."""

    def follow(self, own_doubts: Array, covariance: Array, weighted_residual: Array) -> None:
        limit = _LARGEST_MOVE_ROWS / self.conduction.sigma_rows
        self.moved += np.clip(-own_doubts[: len(self.moved)] @ weighted_residual - self.moved, -limit, limit)
        if self.conduction.has_pauses:
            self.misfit = np.convolve((covariance @ weighted_residual) ** 2, _MISFIT_SPREAD, "same")


class Pool:
    """The windows share the place, the resistance, the arc's voltage and the errors of the site file."""

    def __init__(self, setting: Setting, trial: Trial | None = None) -> None:
        self._setting, self.trial = setting, trial
        self._members: list[_Member] = []

    @property
    def rows(self) -> int:
        return sum(member.conduction.row_count for member in self._members)

    @property
    def loops(self) -> int:
        return sum(len(member.moved) // 2 for member in self._members)

    @property
    def discount(self) -> float:
        return float(np.mean([member.discount for member in self._members]))

    def current_in(self, window: Window) -> FaultCurrent:
        """At the trial fault, or before there is one at the meter."""
        setting = self._setting
        maps = self.trial.maps if self.trial else setting.feeder.nearest
        return FaultCurrent(setting.laplace, window, maps, setting.instruments.responses[0])

    def add(self, window: Window, conduction: Conduction) -> bool:
        """Whether there were enough rows to add it."""
        if conduction.row_count >= FEWEST_ROWS:
            self._members.append(_Member(window, conduction, np.zeros(len(conduction.edges))))
        return conduction.row_count >= FEWEST_ROWS

    def settled(self, rounds: int) -> Scan:
        return [self._step() for _ in range(rounds)][-1]

    def _step(self) -> Scan:
        setting, feeder = self._setting, self._setting.feeder
        equations = [
            Equations(setting.laplace, setting.instruments, member.window, member.conduction.moved(member.moved))
            for member in self._members
        ]
        columns = [
            np.vstack([one.unloaded(feeder.knots, feeder.knots_v), one.per_ohm(feeder.knots), one.per_arc_volt()])
            for one in equations
        ]
        trial = self.trial or self._first_trial(np.hstack(columns))
        count, knots = len(columns[0]), len(feeder.span)
        grams, noise_grams, weighings = [], [], []
        for one, wanted, member in zip(equations, columns, self._members, strict=True):
            own, covariance = one.own_doubts(trial), one.covariance(trial)
            member.discount = 1 + float(np.mean(member.misfit / np.diag(covariance)))
            covariance[np.diag_indices_from(covariance)] += member.misfit
            # The edges keep the prior that they began with, wherever they have moved to.
            wanted[:knots] -= member.moved @ own[: len(member.moved)]
            stacked = np.vstack([wanted, one.shared_doubts(trial)])
            weights = np.linalg.inv(covariance + own.T @ own)
            weighted = weights @ stacked.T
            grams.append(stacked @ weighted)
            noise_grams.append(one.noise_gram(feeder.knots, weights))
            weighings.append((own, covariance, weighted))
        gram = np.sum(grams, axis=0)
        to_doubts = -np.linalg.solve(gram[count:, count:] + np.eye(len(gram) - count), gram[count:, :count])
        marginal = gram[:count, :count] + gram[:count, count:] @ to_doubts
        freedom = _INDEPENDENT_SHARE * sum(part.shape[1] for part in columns)
        scan = scan_places(feeder, marginal, np.sum(noise_grams, axis=0), setting.crest_v, freedom)

        _, piece, step = scan.best
        ohm, arc_v = float(scan.resistance_ohm[scan.best]), float(scan.arc_v[scan.best])
        along = np.zeros(knots)
        along[feeder.pieces[piece] :][:2] = np.linspace([1, 0], [0, 1], scan.fraction.shape[1])[step]
        best = np.concatenate([along, -ohm * along, [-arc_v]])
        for member, (own, covariance, weighted) in zip(self._members, weighings, strict=True):
            member.follow(own, covariance, weighted @ np.append(best, to_doubts @ best))
        self.trial = self._trial_at(int(scan.span[piece]), float(scan.fraction[piece, step]), ohm, arc_v)
        return scan

    def _first_trial(self, columns: Array) -> Trial:
        """The knot that fits best with nothing weighed."""
        feeder, arc_v = self._setting.feeder, _FIRST_ARC_SHARE * self._setting.crest_v
        unloaded, per_ohm = columns[:-1].reshape(2, len(feeder.span), -1)
        ohm = np.maximum((unloaded * per_ohm).sum(axis=1) / ((per_ohm**2).sum(axis=1) + 1e-30), 0)
        knot = int(np.linalg.norm(unloaded - ohm[:, None] * per_ohm, axis=1).argmin())
        return self._trial_at(feeder.span[knot], feeder.fraction[knot], ohm[knot], arc_v)

    def _trial_at(self, span: int, fraction: float, ohm: float, arc_v: float) -> Trial:
        feeder, place = self._setting.feeder, (np.array([span]), np.array([fraction]))
        maps, doubts = feeder.maps(*place), feeder.doubts(span, fraction)
        return Trial(maps, doubts, feeder.standing_v(*place), ohm, arc_v, bool(len(feeder.model.source_bus)))
