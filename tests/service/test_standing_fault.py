"""An earth fault that the network runs on with, through a pseudo-terminal, the service and a broker."""

from dataclasses import replace

import numpy as np

from faultpin_hil._rig.local_service import local_rig
from faultpin_hil._rig.player import Player
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import simulate
from support.common import example_site, site_path
from support.mqtt import validated


def test_the_status_shows_the_fault_while_it_stands_and_its_end_is_a_revision():
    fault = Fault("BG", "trunk2", 3, 10, point_on_wave_deg=80, lasts_s=1.4)
    whole = simulate(example_site("isolated20"), fault, duration_s=4)["head"]
    onset, standing, end = (replace(whole, values=part) for part in np.split(whole.values, [1500, 1800]))
    with local_rig(site_path("isolated20")) as rig:
        player, seen = Player(rig.port, speed=3), rig.subscriber
        player.extend(onset)
        stood_s = 1.4 - standing.duration_s
        while not (seen.faults and "earth_fault_standing" in seen.status["problems"]) and stood_s < 100:
            player.extend(standing)
            stood_s += standing.duration_s
        shown = validated("status", seen.status)["analysis"]["standing_fault"]
        assert (shown["id"], shown["fault_type"]) == (seen.faults[0]["id"], "BG")
        player.extend(end)
        assert seen.wait_until(
            lambda: seen.events[-1]["duration_s"] and not seen.status["analysis"]["standing_fault"], 30
        )
        assert "earth_fault_standing" not in seen.status["problems"]
        assert {event["id"] for event in seen.events} == {shown["id"]}
        assert abs(seen.events[-1]["duration_s"] - stood_s) < 0.06
