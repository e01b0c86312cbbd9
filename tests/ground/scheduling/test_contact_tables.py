"""What a contact table tells a satellite of its shares, its turns and its eclipses."""

import pytest
from pytest import approx

from common.protocol.packets import Share, Sunlight
from ground.scheduling.contact_tables import TableMaker
from ground.scheduling.contention import Contention
from tests.closed_forms import downlink
from tests.ground.scheduling.toys import LIGHT_SECOND_M, PAPER, battery, fleet, in_orbit, up


def table_of(*contacts, now_s=0.0, **keys):
    return TableMaker(*fleet(*contacts, **keys)).table("A", now_s)


def windows(table):
    return [[(hop.to, hop.start_s, hop.end_s) for hop in hops] for hops in table.ways]


def test_a_pass_is_listed_with_its_cheapest_part_but_has_only_one_share():
    """A bit costs 16% more than the least at 100 bit/s, and 14% more at 102 bit/s."""
    rates_bps = [100, 102, 116, 100]
    table = table_of(*(up("A-GS", 10 * n, 10 * n + 10, rate) for n, rate in enumerate(rates_bps, start=1)))
    assert windows(table) == [[("GS", 10, 50)], [("GS", 20, 40)]]
    assert table.shares == (Share(0, 4180),)


def test_a_table_has_only_the_passes_from_now_to_the_end_of_the_run():
    table = table_of(*(up("A-GS", start_s, start_s + 10) for start_s in (0, 20, 40, 60)), now_s=10, end_s=60)
    assert (windows(table), table.renew_s) == ([[("GS", 20, 30)], [("GS", 40, 50)]], None)


def test_a_table_of_too_many_passes_ends_early_and_is_renewed_half_way():
    table = table_of(*(up("A-GS", 10 * n, 10 * n + 5) for n in range(1, 1003)), now_s=4)
    assert (len(table.ways), table.renew_s) == (1000, (4 + 10_010) / 2)


def test_a_share_counts_on_full_power():
    (share,) = table_of(up("A-GS", 10, 30, None, 9e5), physics=PAPER).shares
    assert share.bits == approx(20 * downlink(900).rate_bps(10.0))


def test_a_satellite_counts_only_on_its_turn_at_a_contested_antenna():
    assert table_of(up("A-GS", 10, 50), up("B-GS", 30, 70), antennas=1).shares == (Share(0, 3000, (10, 40)),)


def test_a_relayed_route_is_worth_a_fleets_even_share_of_its_narrowest_hop():
    table = table_of(up("A-B", 10, 30, 200), up("B-GS", 50, 80))
    assert table.shares == (Share(0, 3000 / 4, (50, 80)),)


def test_a_relays_pass_is_not_counted_twice_for_routes_that_are_open_together():
    table = table_of(up("A-B", 0, 90), up("A-C", 0, 90, 50), up("C-B", 0, 90), up("B-GS", 50, 80))
    assert (len(table.ways), [share.place for share in table.shares]) == (2, [0])


def test_a_crosslink_closes_in_time_for_its_signal_to_make_the_pass():
    table = table_of(up("A-B", 10, 99, distance_m=3 * LIGHT_SECOND_M), up("B-GS", 50, 80))
    assert windows(table) == [[("B", 10, approx(77)), ("GS", 50, 80)]]


def test_the_alternative_route_leads_to_another_station_if_it_can():
    crosslinks = [up(f"A-{relay}", 0, 9) for relay in "BCD"]
    table = table_of(*crosslinks, up("B-GS", 20, 30), up("C-GS", 30, 40), up("D-GS2", 40, 50))
    assert [[hop.to for hop in hops] for hops in table.ways] == [["B", "GS"], ["D", "GS2"]]


def test_a_satellite_that_uses_no_relay_gets_no_relayed_route():
    assert table_of(up("A-B", 10, 30), up("B-GS", 50, 80), direct=("A",)).ways == ()


def test_a_satellite_that_takes_no_prices_gets_only_the_routes():
    table = table_of(up("A-GS", 10, 30), power_system=battery(900), declared={"A": ("schedules",)})
    assert (len(table.ways), table.shares, table.sunlight) == (1, (), None)


@pytest.mark.parametrize(("processors", "share"), [(None, None), (3, 1.5)])
def test_four_satellites_share_the_processors_of_two_stations_evenly(processors, share):
    assert table_of(up("A-GS", 10, 30), ground_processors=processors).ground_processors == share


def test_a_satellite_that_is_always_in_sunlight_is_told_of_no_eclipse():
    assert table_of(up("A-GS", 10, 30), power_system=battery(900, 3, 2)).sunlight == Sunlight(3, 2, ())


@pytest.mark.parametrize("now_s", [0.0, 2500.0], ids=["by day", "by night"])
def test_a_table_has_the_eclipses_until_an_orbit_after_its_end(now_s):
    config, network = in_orbit(power_system=battery(900, 3, 2), end_s=3000)
    eclipses_s = TableMaker(config, network).table("S0", now_s).sunlight.eclipses_s
    for time_s in range(int(now_s) + 30, 9500, 300):
        assert any(dusk_s <= time_s < dawn_s for dusk_s, dawn_s in eclipses_s) != network.sunlit(time_s)[0]


@pytest.mark.parametrize(
    ("satellite", "asked_s", "turn_s"),
    [
        ("A", (0, 100), (0, 55)),
        ("B", (40, 70), (55, 70)),
        ("A", (20, 90), (20, 55)),
        ("A", (60, 90), (60, 60)),
        ("B", (40, 50), (50, 50)),
        ("B", (55, 70), None),
        ("B", (200, 300), None),
    ],
)
def test_a_short_pass_within_a_long_one_gets_its_turn_before_it_sets(satellite, asked_s, turn_s):
    """B shares the antenna for 30 s, so it is owed 15 s. A turn is cut to the time that is asked about."""
    contention = Contention(fleet(up("A-GS", 0, 100), up("B-GS", 40, 70), antennas=1)[1])
    contention.cover(0, 30)
    contention.cover(0, 500)
    assert contention.turn(satellite, "GS", *asked_s) == turn_s


def test_a_pass_that_gets_no_turn_leaves_the_antenna_with_the_pass_before():
    passes = up("A-GS", 0, 100), up("B-GS", 0, 100), up("C-GS", 45, 60)
    contention = Contention(fleet(*passes, antennas=1)[1])
    contention.cover(0, 500)
    assert contention.turn("B", "GS", 0, 100) == (47.5, 100)


def test_neighbours_in_orbit_share_the_time_in_which_both_are_in_view():
    _, network = in_orbit(satellites=16, antennas=1)
    contention = Contention(network)
    contention.cover(100, 1500)
    before, own, after = (next(iter(network.contacts(name, 0, 1500, True))) for name in ("S1", "S0", "S15"))
    from_s, until_s = contention.turn("S0", "GS", own.start_s, own.end_s)
    assert (from_s, until_s) == approx(((own.start_s + before.end_s) / 2, (after.start_s + own.end_s) / 2))
