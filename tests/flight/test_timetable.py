"""The timetable against a departure for each byte, and the contact table against trying every route."""

import math
from random import Random
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from common.protocol.messages import LinkReading, Sensors
from common.protocol.packets import ContactTable, Hop, Route, TimedRoute
from common.protocol.ranges import union, whole
from flight.routes.contact_table import OnboardTable
from flight.routes.departure import Departure
from flight.routes.failures import Failures
from flight.routes.requests import RouteRequests
from flight.routes.timetable import Timetable
from flight.step import StepContext
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from tests.closed_forms import LIGHT_KM_PER_S, crosslink, downlink
from tests.support import chain

BYTES = 12


def at(now_s, *peers):
    return StepContext(now_s, Sensors(dict.fromkeys(peers, LinkReading(1.0, 1e6))))


def hop(to, start_s, end_s, distance_km=900, reserved=False):
    gain_per_w = (downlink if to == "GS" else crosslink)(distance_km).gain_per_w
    return Hop(to, gain_per_w, 1e3 * distance_km, 20.0, start_s=start_s, end_s=end_s, reserved=reserved)


def ranges_of(places):
    return union((8.0 * place, 8.0 * place + 8) for place in places)


def test_each_byte_leaves_by_the_last_word_on_it_even_after_a_reset():
    rng, stored, meant = Random(0), {}, {}
    timetable = Timetable(stored)
    for now_s in range(1, 300):
        step, places = at(now_s), sorted(rng.sample(range(BYTES), rng.randint(1, BYTES)))
        starts_s = rng.sample(range(now_s, now_s + 6), 3)
        slots = [(hop("GS", start_s, start_s + 2, reserved=True),) for start_s in starts_s]
        match rng.randrange(6):
            case 0:
                others = (TimedRoute("processed", 8, slots[0]), TimedRoute("raw", 8, (hop("GS", 0, 999),)))
                route = Route(
                    "T", now_s, 999.0, (), ways=(*others, *(TimedRoute("raw", 16, one) for one in slots))
                )
                assert timetable.is_behind(route, "raw")
                timetable.adopt(step, route, "raw", ranges_of(places))
                assert not timetable.is_behind(route, "raw")
                slots.sort(key=lambda hops: hops[0].start_s)
                meant = {place: slots[min(number // 2, 2)] for number, place in enumerate(places)}
            case 1 if meant:
                timetable.give_up(step, "T", "raw", failed := rng.choice(list(meant.values())))
                meant = {place: hops for place, hops in meant.items() if hops != failed}
            case 2 if now_s % 4 == 0:
                timetable.forget(step, "T")
                meant = {}
                assert "T" not in timetable
            case _:
                hops = (replace(slots[0][0], reserved=now_s % 2 == 0),)
                timetable.add(step, "T", "raw", Departure(ranges_of(places), hops), now_s)
                meant |= dict.fromkeys(places, hops)
        stored = {key: value for key, value in (stored | step.writes).items() if value is not None}
        timetable = Timetable(stored) if now_s % 3 == 0 else timetable
        # A slot may still be begun in the second after its end.
        coming = {hops for hops in meant.values() if now_s < hops[0].end_s + hops[0].reserved}
        expected = {
            Departure(ranges_of(p for p in range(2, BYTES) if meant.get(p) == hops), hops) for hops in coming
        }
        found = timetable.departures("T", "raw", ranges_of(range(2, BYTES)), now_s)
        assert set(found) == {departure for departure in expected if departure.ranges}
        assert found == sorted(found, key=lambda departure: departure.hops[0].start_s)
        assert timetable.departures("T", "processed", whole(8 * BYTES), now_s) == []


@pytest.fixture(scope="module")
def config():
    return agent_config(open_mission(chain(900), {}), "S0")


@pytest.fixture
def table_for(config):
    return lambda *routes, stored={}, **keys: OnboardTable(
        config.radio, ContactTable(0.0, routes, **keys), stored
    )


def random_routes(rng):
    for start_s in sorted(rng.sample(range(300), 6)):
        down = hop("GS", start_s, start_s + rng.randint(5, 150), rng.uniform(600, 2500))
        wait_s = rng.randint(-20, 60)
        relayed = (hop(rng.choice("BC"), down.start_s, down.end_s, rng.uniform(500, 4000)),)
        yield (
            (down,)
            if rng.random() < 0.4
            else (*relayed, replace(down, start_s=max(start_s + wait_s, 0), end_s=999))
        )


def flown(hops, time_s, bits):
    """The arrival and the energy."""
    energy_j = 0.0
    for one in hops:
        link = (downlink if one.to == "GS" else crosslink)(one.distance_m / 1e3)
        time_s = max(time_s, one.start_s) + bits / link.rate_bps() + one.distance_m / 1e3 / LIGHT_KM_PER_S
        energy_j += link.energy_j(bits)
    return time_s, energy_j


@pytest.mark.parametrize("saves_energy", [False, True])
def test_it_takes_the_cheapest_route_within_half_the_time_left_or_else_the_earliest(table_for, saves_energy):
    for seed in range(100):
        rng = Random(seed)
        routes, ready_s, bits = list(random_routes(rng)), rng.randrange(330), rng.choice([1e6, 2e10])
        table, left_s = table_for(*routes, saves_energy=saves_energy), rng.randrange(400)
        crossed = rng.choice([0, 63, 64])
        failures = Failures()
        failures.add("T", 1, "C", ready_s)
        starts_s = {hops: max(ready_s + 20 * (hops[0].to == "C"), hops[0].start_s) for hops in routes}
        usable = [h for h in routes if starts_s[h] < h[0].end_s and (crossed < 64 or len(h) == 1)]
        outcomes = {hops: flown(hops, starts_s[hops], bits) for hops in usable}
        early = [hops for hops in usable if saves_energy and outcomes[hops][0] <= ready_s + left_s / 2]
        best = min(early or usable, key=lambda hops: outcomes[hops][bool(early)], default=None)
        assert table.choose(ready_s, bits, ready_s + left_s, crossed, failures) == (
            best and (best, starts_s[best])
        ), seed


def test_it_is_in_reach_while_every_hop_of_some_route_is_up(table_for):
    rng = Random(1)
    table = table_for(*(routes := list(random_routes(rng))))
    for now_s in range(450):
        peers = rng.sample(["B", "C", "GS"], 2)
        is_up = (hops[0].to in peers and all(h.start_s <= now_s < h.end_s for h in hops) for hops in routes)
        assert table.is_in_reach(at(now_s, *peers)) == any(is_up), now_s


def test_only_a_newer_table_is_taken_and_it_survives_a_reset(table_for):
    old, new = (hop("GS", 10, 20),), (hop("GS", 30, 40),)
    table, step = table_for(old), at(0)
    table.update(step, ContactTable(5.0, (new,)))
    table.update(step, ContactTable(5.0, (old,)))
    for one in (table, table_for(old, stored=step.writes)):
        assert one.choose(0, 8, 99, 0, Failures()) == (new, 30)


@pytest.mark.parametrize(
    ("renew_s", "asks_s"), [(None, []), (120, [*range(120, 380, 30)]), (math.inf, [300, 330, 360])]
)
def test_it_asks_for_a_new_table_when_in_reach_and_once_the_old_has_run_out(
    config, table_for, renew_s, asks_s
):
    table = table_for((hop("GS", 100, 140),), (hop("GS", 300, 320),), renew_s=renew_s)
    asked_s = []
    telemeter = SimpleNamespace(ask_for_table=lambda step: asked_s.append(step.now_s))
    requests, steps = RouteRequests(config, None, None, telemeter), [at(now_s, "GS") for now_s in range(380)]
    for step in steps:
        requests.renew_table(step, table)
    assert asked_s == asks_s
    assert [steps[now_s].wake_at_s for now_s in (0, 300, 301)] == [renew_s and 301, renew_s and 301, None]
