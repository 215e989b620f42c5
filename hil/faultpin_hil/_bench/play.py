"""Plays a scenario's cases into the box in real time, and collects what it publishes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from faultpin._errors import FaultpinError
from faultpin._link.port import Port
from faultpin._publish.topics import status_topic
from faultpin._samples.waveforms import Waveforms
from faultpin_hil._bench.board_player import BoardPlayer
from faultpin_hil._bench.cases import Simulated, waveforms_of
from faultpin_hil._bench.conditions import BEFORE_S, Conditions
from faultpin_hil._bench.outcomes import Outcome, Played, alarms_in, outcome_of, outcomes_of
from faultpin_hil._bench.scenario import Scenario
from faultpin_hil._rig.player import SOUND_LINK, LinkFaults, Player
from faultpin_hil._rig.subscriber import Subscriber
from faultpin_hil._simulator.incidents import Steady

_LINK_SHOWN_WITHIN_S = 15.0
"""Longer than the interval between a box's statuses."""
_SETTLE_S = 0.3
"""After a case that owes no alarm, so that a false one is not taken for the next case's."""
_LAST_WORDS_S = 1.0
"""For a late alarm, and for the status that the last case caused."""

_Send = Callable[[Simulated | Waveforms, LinkFaults], float]
"""Plays one case, and returns the `time.monotonic()` of its first sample."""


@dataclass(frozen=True, eq=False)
class Run:
    box: str
    box_version: str
    started: datetime
    duration_s: float
    outcomes: list[Outcome]
    stopped: str | None = None
    """Why not every case was played."""


def play(
    scenario: Scenario,
    port: Port,
    subscriber: Subscriber,
    box: str,
    on_case: Callable[[], None],
    board: BoardPlayer | None = None,
) -> Run:
    """Raises `FaultpinError` if the box cannot be reached. Trouble after that ends the run, and is told in it."""
    send: _Send = partial(board.play, port) if board else partial(_send_directly, Player(port, seed=scenario.seed))
    _await_box(scenario, subscriber)
    _prove_link(scenario, send, subscriber)
    version, started, start_s = str(subscriber.status.get("version")), datetime.now(UTC), time.monotonic()
    played: list[Played] = []
    stopped = None
    try:
        for case in scenario.cases:
            seen = len(subscriber.arrivals)
            played.append(Played(case, send(case.source, case.link)))
            _await_alarms(scenario, played[-1], subscriber, seen)
            _check_contact(subscriber)
            on_case()
        time.sleep(_LAST_WORDS_S)
        _prove_link(scenario, send, subscriber)
    except FaultpinError as error:
        stopped = str(error)
    except KeyboardInterrupt:
        stopped = "it was interrupted"
    outcomes = outcomes_of(played, subscriber.arrivals[:], scenario.site)
    return Run(box, version, started, time.monotonic() - start_s, outcomes, stopped)


def _send_directly(player: Player, source: Simulated | Waveforms, link: LinkFaults) -> float:
    return player.play(waveforms_of(source), link)


def _await_box(scenario: Scenario, subscriber: Subscriber) -> None:
    if not subscriber.wait_until(lambda: subscriber.status.get("online"), scenario.wait_s):
        topic = status_topic(scenario.site.name, scenario.meter.name)
        state = "says that the box is offline" if subscriber.status else "holds nothing"
        raise FaultpinError(f"{topic} {state}: is `faultpin run` using this broker, site name and meter?")


def _prove_link(scenario: Scenario, send: _Send, subscriber: Subscriber) -> None:
    """Plays steady load until the status shows it. A loose cable would miss every fault, and pass every non-fault."""
    steady = Simulated(scenario.site, scenario.meter, Steady(), BEFORE_S, Conditions(), 0)
    frames_before = _link(subscriber).get("frames")
    deadline_s = time.monotonic() + _LINK_SHOWN_WITHIN_S
    while time.monotonic() < deadline_s:
        send(steady, SOUND_LINK)
        _check_contact(subscriber)
        if _link(subscriber).get("frames") != frames_before:
            return
    detail = _link(subscriber).get("detail") or "its count of frames does not rise"
    raise FaultpinError(f"the box gets none of the samples ({detail}): check the cable and the baud rate")


def _await_alarms(scenario: Scenario, played: Played, subscriber: Subscriber, seen: int) -> None:
    def is_answered() -> bool:
        outcome = outcome_of(played, alarms_in(subscriber.arrivals[seen:]), scenario.site)
        return all(answer.alarm for answer in outcome.answers) or not subscriber.status.get("online")

    if played.case.truths:
        subscriber.wait_until(is_answered, scenario.wait_s)
    else:
        time.sleep(_SETTLE_S)


def _check_contact(subscriber: Subscriber) -> None:
    if subscriber.lost:
        raise FaultpinError(f"the broker {subscriber.lost}")
    if not subscriber.status.get("online"):
        raise FaultpinError("the box went offline")


def _link(subscriber: Subscriber) -> dict[str, Any]:
    link = subscriber.status.get("link")
    return link if isinstance(link, dict) else {}
