"""Contacts against the links that are up at single instants."""

import numpy as np
import pytest

from ground.network.crossings import spans
from ground.network.passes import first_passes_s
from sim.model.mission.opening import open_mission

SPARSE = {"constellation.planes": 2, "constellation.per_plane": 1, "traffic.count": 1}
SHELLS = {
    "constellation.shells": [{"planes": 3, "per_plane": 8}, {"planes": 2, "per_plane": 9, "altitude_km": 900}]
}


@pytest.mark.parametrize(
    "overrides",
    [{}, SPARSE, SHELLS, {"ground.nearest_only": True}, {"ground.min_elevation_deg": 80}],
    ids=str,
)
def test_a_link_is_up_exactly_during_its_contacts(overrides):
    network, until_s = open_mission("paper", overrides).network, 16_000
    for satellite in network.satellites[:2]:
        contacts = [one for down in (True, False) for one in network.contacts(satellite, 0, until_s, down)]
        edges_s = [
            time_s + shift_s
            for one in contacts
            for time_s in (one.start_s, one.end_s)
            for shift_s in (-2e-6, 0)
        ]
        for time_s in sorted([*edges_s, *np.random.default_rng(0).uniform(0, until_s, 100)]):
            if 0 <= time_s < until_s:
                up = {one.receiver for one in contacts if one.start_s <= time_s < one.end_s}
                assert up == set(network.links_of(satellite, time_s))
        assert contacts


def test_a_contact_that_spans_blocks_of_time_is_one():
    network = open_mission("paper", {}).network
    (fore,) = (one for one in network.contacts("S0", 100, 30_000, False) if one.receiver == "S1")
    assert fore.start_s == 0 and fore.end_s > 30_000


@pytest.mark.parametrize("sign", [1, -1])
def test_a_span_or_a_gap_between_two_samples_is_found(sign):
    found = spans(lambda _, times_s: sign * (4 - (times_s - 47) ** 2), 1, 0, 120, 30)
    expected = [(45, 49, 0)] if sign > 0 else [(0, 45, 0), (49, 120, 0)]
    assert np.array(found) == pytest.approx(np.array(expected), abs=2e-6)


@pytest.mark.parametrize("nearest_only", [False, True])
def test_one_satellites_links_are_those_of_the_snapshot(nearest_only):
    """The two are worked out apart: one in plain floats, and one in arrays."""
    network = open_mission("paper", {"ground.nearest_only": nearest_only}).network
    for time_s in (0.0, 1234.5, 86_400.0):
        links = network.snapshot(time_s)
        expected = {name: {} for name in network.names}
        for a, b, distance_m in zip(links.a, links.b, links.distances_m, strict=True):
            expected[network.names[a]][network.names[b]] = expected[network.names[b]][network.names[a]] = (
                distance_m
            )
        for name in network.satellites:
            assert network.links_of(name, time_s) == pytest.approx(expected[name], rel=1e-12)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"ground.min_elevation_deg": 80}, {"relays": {}}, {"constellation.inclination_deg": 0}],
    ids=str,
)
def test_first_passes_are_the_starts_of_the_first_contacts(overrides):
    """Over a mask of 80°, most passes fall between two samples, and some satellites have none in time."""
    network, until_s = open_mission("paper", overrides).network, 10_000
    satellites = network.satellites[::-7]
    contacts = (network.contacts(name, 0, until_s, True) for name in satellites)
    expected_s = [min((one.start_s for one in own), default=np.inf) for own in contacts]
    assert first_passes_s(network, satellites, until_s) == pytest.approx(expected_s, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    "margin",
    [np.tanh, np.cbrt, np.sign, lambda after_s: np.where(after_s < 0, np.nan, 1.0)],
    ids=["smooth", "steep", "a jump", "undefined before"],
)
def test_a_crossing_is_found_to_a_microsecond_whether_or_not_it_can_be_estimated(margin):
    ((start_s, end_s, _),) = spans(lambda _, times_s: margin((times_s - 47.123) / 50), 1, 0, 120, 30)
    assert 47.123 <= start_s < 47.123 + 1e-6 and end_s == 120
