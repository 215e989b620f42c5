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
    onset, standing, end, healthy = (replace(whole, values=part) for part in np.split(whole.values, [1500, 1800, 5700]))
    with local_rig(site_path("isolated20")) as rig:
        player, seen = Player(rig.port, speed=3), rig.subscriber

        def played_until(loop, condition):
            return next((n for n in range(600) if player.extend(loop) and condition()), None)

        player.extend(onset)
        loops = played_until(standing, lambda: seen.faults and "earth_fault_standing" in seen.status["problems"])
        shown = validated("status", seen.status)["analysis"]["standing_fault"]
        assert (shown["id"], shown["fault_type"]) == (seen.faults[0]["id"], "BG")
        player.extend(end)
        played_until(healthy, lambda: seen.events[-1]["duration_s"] and not seen.status["analysis"]["standing_fault"])
        assert "earth_fault_standing" not in seen.status["problems"]
        assert {event["id"] for event in seen.events} == {shown["id"]}
        assert abs(seen.events[-1]["duration_s"] - (1.4 + 0.2 * loops)) < 0.06
