from dataclasses import replace

import pytest

from faultpin._report.landmarks import directions
from faultpin._site.model import Landmark
from support.common import example_site

# L1 runs from bus 1 to 2, L2 on to 4, L4 on to 6. L3 leaves at bus 2, and L5 at bus 4.
BRANCHED = replace(
    example_site("branched8"), landmarks=(Landmark("Pole 9", "L4", 3.0), Landmark("Mill Road", "L5", 0.4))
)


@pytest.mark.parametrize(
    ("line", "offset_km", "words"),
    [
        ("L4", 3.0, "at Pole 9"),
        ("L4", 3.24, "240 m from Pole 9, toward bus 6"),
        ("L4", 2.0, "1.00 km from Pole 9, toward bus 4"),
        ("L4", 0.1, "500 m from Mill Road, toward bus 6"),
        ("L2", 1.6, "600 m from Mill Road, toward bus 2"),
        ("L3", 1.0, "3.20 km from Mill Road, toward bus 3"),
    ],
)
def test_directions_follow_the_lines(line, offset_km, words):
    assert directions(BRANCHED, line, offset_km) == words


def test_a_site_without_landmarks_gives_no_directions():
    assert directions(example_site("branched8"), "L4", 1.0) is None
