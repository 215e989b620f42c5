import numpy as np

from faultpin._site.model import Meter
from faultpin_models._placement.ranking import Contender, locator_calls, ranked
from faultpin_models._placement.states import switched
from faultpin_models._placement.survey import Survey
from faultpin_models._placement.trials import draw_trials, misses_km
from support.common import example_site

CIGRE = example_site("cigre15")


def trials_on(site, count):
    return draw_trials([Survey(site)], ["AG"], count, np.random.default_rng(0))


def at(*buses):
    return tuple(Meter(f"v{bus}", bus) for bus in buses)


def test_the_placement_that_watches_both_feeders_wins():
    contenders = [Contender(at(*buses), 0.15) for buses in (["13", "15"], ["1", "2"], ["5", "14"])]
    calls = []
    order = ranked(contenders, trials_on(CIGRE, 16), calls.append)
    assert order[0].buses == ["5", "14"] and order[0].found > order[1].found
    assert [len(contender.misses_km) for contender in order] == [16, 16, 8]
    assert sum(calls) == locator_calls(3, 16)


def test_noise_is_seeded_and_is_what_makes_the_locator_miss():
    trials = trials_on(CIGRE, 8)
    noisy = misses_km(CIGRE.meters, trials)
    assert misses_km(CIGRE.meters, trials_on(CIGRE, 8)).tolist() == noisy.tolist()
    assert np.median(misses_km(CIGRE.meters, trials, noisy=False)) < 0.002 < np.median(noisy)


def test_a_meter_on_a_dead_bus_is_silent():
    trials = trials_on(switched(CIGRE, ["open=14-15"]), 4)
    assert "14-15" not in {trial.line for trial in trials}
    assert np.isinf(misses_km(at("15"), trials)).all()
    assert misses_km(at("15", "5"), trials).tolist() == misses_km(at("5"), trials).tolist()


def test_trials_fall_on_each_line_by_its_length():
    lines = [trial.line for trial in trials_on(CIGRE, 100)]
    total_km = sum(line.length_km for line in CIGRE.closed_lines)
    assert all(abs(lines.count(ln.name) - 100 * ln.length_km / total_km) < 2 for ln in CIGRE.closed_lines)


def test_a_small_lead_is_put_down_to_chance():
    def missing(count):
        return Contender((), 0.05, [np.inf] * count + [0.0] * (100 - count))

    assert missing(5).clearly_beats(missing(15))
    assert not missing(12).clearly_beats(missing(15)) and not missing(15).clearly_beats(missing(5))
