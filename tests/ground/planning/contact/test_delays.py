"""Whether a plan can reach a satellite, and how long it takes."""

import pytest
from pytest import approx

from tests.closed_forms import LIGHT_KM_PER_S
from tests.ground.planning.contact.rig import Rig, link


@pytest.mark.parametrize(
    ("age_s", "round_trip_s", "delay_s"),
    [
        (0.2, 0, 0.2),  # within the clocks' tolerance
        (-0.2, 0, 0),
        (3.2, 0, 3.2),  # within that and half of the links' 2 s
        (0.8, 0, 0.8),
        (3.3, 0, 2),
        (0.7, 0, 2),
        (-9, 7, 2),
        (9, 7, 7),
        (6, 7, 6),
    ],
)
def test_the_age_of_a_status_counts_if_the_links_or_a_round_trip_bear_it_out(age_s, round_trip_s, delay_s):
    rig = Rig(link("A-B", rate_bps=4000), link("B-GS", distance_km=LIGHT_KM_PER_S / 2, rate_bps=2000))
    rig.delays.hear("A", 100 - age_s, 100, round_trip_s)
    assert rig.delays.delay_s("A") == rig.delays.longest_s() == approx(delay_s + 0.01)
    assert rig.delays.delay_s("B") == 0


def test_a_satellite_is_in_reach_while_its_links_last_for_another_second():
    delays = Rig("A-B", link("B-GS", 100, 200), reach="contacts").delays
    times_s = (99.5, 100, 198.9, 199.1)
    assert [delays.is_in_reach("A", time_s) for time_s in times_s] == [False, True, True, False]
    assert [delays.hops_to_ground("A", time_s) for time_s in times_s] == [0, 2, 2, 2]
