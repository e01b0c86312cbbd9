"""Calendars and the search for a way, against brute force over whole seconds."""

import math
from itertools import pairwise
from random import Random
from types import SimpleNamespace

import pytest
from msgspec.structs import replace
from pytest import approx

from common.protocol.packets import Hop
from ground.scheduling.calendars import Booking, Calendar, Calendars
from ground.scheduling.links import Link
from ground.scheduling.search import Query, Restrictions, Search
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission
from tests.support import drawn

SPAN_S = 30
SATELLITES = "ABCD"


@pytest.fixture(scope="module")
def calendars_for():
    mission = open_mission(drawn({f"{name}-GS": 900 for name in SATELLITES}, "A", ground={"antennas": 2}), {})
    config = planner_config(mission)
    return lambda **keys: Calendars(replace(config, **keys), mission.network)


def booking(path, *bounds_s, bits=1.0):
    """Each hop's slot begins where the one before ends."""
    head, *others = path.split("-")
    slots = zip(others, pairwise(bounds_s), strict=True)
    hops = (Hop(to, 1.0, 0.0, 1.0, start_s=start_s, end_s=end_s) for to, (start_s, end_s) in slots)
    return Booking("T", head, bits, tuple(hops), 0.0)


def test_a_calendar_is_a_set_of_seconds():
    rng, calendar, taken = Random(0), Calendar(), set()
    for _ in range(200):
        (start_s, end_s), take = sorted(rng.sample(range(SPAN_S), 2)), rng.random() < 0.5
        calendar.mark(start_s, end_s, take)
        taken = (taken.union if take else taken.difference)(range(start_s, end_s))
        from_s, until_s = sorted(rng.sample(range(SPAN_S), 2))
        free_from_s = min(set(range(from_s, SPAN_S)) - taken)
        assert calendar.gap_s(from_s) == (
            free_from_s,
            min((s for s in taken if s > free_from_s), default=math.inf),
        )
        assert calendar.free_s(from_s, until_s) == len(set(range(from_s, until_s)) - taken)


@pytest.mark.parametrize("share_relays", [False, True])
def test_a_booking_takes_radios_and_under_c1_receivers_until_it_is_cancelled(calendars_for, share_relays):
    calendars, one = calendars_for(share_relays=share_relays), booking("A-B-GS", 5, 8, 9)
    calendars.book(one)
    assert [calendars.at(node) for node in ("A", "B", "C", "GS")] == [[one], [one], [], [one]]
    assert (calendars.gap_s("A", "C", 0), calendars.gap_s("A", "C", 6)) == ((0, 5), (8, math.inf))
    assert calendars.gap_s("B", "C", 0) == (0, 8 if share_relays else 5)
    assert calendars.gap_s("C", "B", 6) == (6 if share_relays else 9, math.inf)
    calendars.cancel(one)
    for sender, to in ("AB", "BA", ("B", "GS")):
        assert (calendars.gap_s(sender, to, 0), calendars.at(to)) == ((0, math.inf), [])


def test_a_station_is_free_while_any_antenna_is(calendars_for):
    calendars, last = calendars_for(), booking("C-GS", 2, 7)
    for one in (booking("A-GS", 4, 10), booking("B-GS", 12, 20), last):
        calendars.book(one)
    gaps_s = [calendars.gap_s("D", "GS", from_s) for from_s in (0, 5, 11)]
    assert gaps_s == [(0, 4), (7, math.inf), (11, math.inf)]
    calendars.cancel(last)
    assert calendars.gap_s("D", "GS", 0) == (0, math.inf)


def test_a_relay_has_room_from_when_it_never_again_holds_too_much(calendars_for):
    rng, calendars, booked = Random(2), calendars_for(storage_bits=10.0), []
    for _ in range(200):
        if len(booked) > rng.randrange(6):
            calendars.cancel(booked.pop(rng.randrange(len(booked))))
        else:
            booked.append(booking("A-B-C", *sorted(rng.sample(range(SPAN_S), 3)), bits=rng.randint(1, 5)))
            calendars.book(booked[-1])
        bits = rng.randint(1, 10)
        holds = [(range(one.hops[0].start_s, one.hops[1].end_s + 1), one.bits) for one in booked]
        full_s = [s for s in range(SPAN_S) if bits + sum(held for when, held in holds if s in when) > 10]
        assert calendars.room_from_s("B", bits, SPAN_S) == approx(max(full_s, default=0), abs=1e-5)
    assert calendars.room_from_s("B", 11, SPAN_S) == math.inf


def random_links(rng):
    """Windows of a few whole seconds that do not touch, each with its own rate and cost."""
    links = {}
    for sender in SATELLITES:
        for to in rng.sample([*SATELLITES.replace(sender, ""), "GS"], 3):
            link = links[sender, to] = Link(sender, to, to == "GS", 1.0)
            bounds_s = sorted(rng.sample(range(SPAN_S), 4))
            for window_s in (bounds_s[:2], bounds_s[2:]):
                row = (*window_s, rng.choice([2.0, 3.0, 6.0]), float(rng.randint(1, 9)), 0.0, 0.0)
                for column, value in zip(link.columns, row, strict=True):
                    column.append(value)
    return links


def every_way(links, busy, closed, due_s, path=("A",), time_s=1, energy_j=0.0):
    """The arrival and the energy of 6 bits, by each path and each choice of windows."""
    if path[-1] == "GS":
        yield time_s, energy_j
    for (sender, to), link in links.items():
        if sender == path[-1] and to not in (*path, *closed):
            for open_s, close_s, rate_bps, j_per_bit, *_ in zip(*link.columns, strict=True):
                for start_s in range(max(open_s, time_s), close_s):
                    end_s = start_s + int(6 / rate_bps)
                    if end_s <= min(close_s, due_s) and busy[sender].isdisjoint(range(start_s, end_s)):
                        yield from every_way(
                            links, busy, closed, due_s, (*path, to), end_s, energy_j + 6 * j_per_bit
                        )
                        break


def test_the_searches_find_the_earliest_and_the_cheapest_of_all_ways(calendars_for):
    relayed = 0
    for seed in range(300):
        rng, calendars, busy = Random(seed), calendars_for(share_relays=True), {}
        links, due_s, closed = random_links(rng), rng.randrange(10, SPAN_S), rng.sample("BCD", seed % 2)
        for name in SATELLITES:
            start_s, end_s = (start_s := rng.randrange(SPAN_S)), start_s + rng.randint(1, 6)
            calendars.radios[name].mark(start_s, end_s, True)
            busy[name] = set(range(start_s, end_s))
        by_sender = {name: [link for link in links.values() if link.sender == name] for name in SATELLITES}
        known = SimpleNamespace(
            orbits=None,
            least_downlink_j_per_bit=1.0,
            of=lambda sender, *rest, own=by_sender: [
                one for one in own[sender] if one.is_downlink or not rest[-1]
            ],
        )
        search, direct = Search(known, calendars), seed % 7 == 0
        query = Query("A", 1.0, due_s, 1.0, direct, 0.0, Restrictions(lambda _: 1.0, closed))
        ways = list(every_way(links, busy, SATELLITES if direct else closed, due_s))
        earliest, cheapest = search.earliest(query, 6.0), search.cheapest(query, 6.0)
        assert (earliest and earliest[-1].arrive_s) == min((way[0] for way in ways), default=None), seed
        energy_j = cheapest and sum(slot.energy_j for slot in cheapest)
        assert energy_j == min((way[1] for way in ways), default=None), seed
        relayed += len(cheapest or ()) > 1
    assert relayed > 50


@pytest.mark.parametrize(("costs", "relay"), [((1, 5, 3, 4), "B"), ((4, 3, 5, 1), "C"), ((1, 9, 3, 4), "C")])
def test_of_two_ways_that_arrive_together_the_earliest_is_the_cheaper(calendars_for, costs, relay):
    ends = [("A", "B"), ("B", "GS"), ("A", "C"), ("C", "GS")]
    links = [
        Link(a, b, b == "GS", 1.0, [0.0], [9.0], [6.0], [cost], [0.0], [0.0])
        for (a, b), cost in zip(ends, costs, strict=True)
    ]
    known = SimpleNamespace(orbits=None, of=lambda sender, *_: [one for one in links if one.sender == sender])
    query = Query("A", 0.0, 9.0, 1.0, False, 0.0, Restrictions(lambda _: 1.0))
    assert Search(known, calendars_for()).earliest(query, 6.0)[0].link.to == relay
