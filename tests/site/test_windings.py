import numpy as np
import pytest

from faultpin._phases import POSITIVE
from faultpin._site.model import Transformer
from faultpin._site.windings import parse_vector_group, windings

STARS = ("Y", "YN")
GROUPS = [
    (first, second, clock)
    for first in ("D", *STARS)
    for second in ("d", "y", "yn")
    for clock in range((first == "D") != (second == "d"), 12, 2)
]


def unit(group, tap=1.0):
    return windings(Transformer("T", "a", "b", (110, 20), 40, 0.5 + 12j, group, tap))


def test_at_no_load_the_secondary_lags_by_its_clock_number_and_negative_sequence_leads():
    for first, second, clock in GROUPS:
        secondary = 20 * 1.05 * POSITIVE * np.exp(-1j * np.radians(30 * clock))
        voltages = np.concatenate([110 * POSITIVE, secondary])
        incidence = unit(f"{first}{second}{clock}", tap=1.05).incidence
        assert np.abs(incidence @ np.column_stack([voltages, voltages.conj()])).max() < 1e-9, (first, second, clock)


def test_shorted_it_has_its_nameplate_impedance_and_passes_earth_current_only_by_an_earthed_star():
    admittance_s = 40 / (110**2 * (0.005 + 0.12j))
    for first, second, clock in GROUPS:
        coils = unit(f"{first}{second}{clock}")
        seen_s = (coils.incidence.T @ coils.incidence / coils.z_ohm)[:3, :3]
        np.testing.assert_allclose(seen_s @ POSITIVE, admittance_s * POSITIVE)
        np.testing.assert_allclose(seen_s.sum(axis=1), admittance_s * (first == "YN" and second != "y"), atol=1e-12)


@pytest.mark.parametrize("group", ["Dyn0", "YNyn1", "Dyn13", "Dzn0", "Dyn", ""])
def test_groups_that_are_not_modelled_are_refused(group):
    assert parse_vector_group(group) is None
