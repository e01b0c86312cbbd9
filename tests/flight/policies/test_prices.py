"""The options of a scheduled task: their energy and time in slots, their prices, and helpers."""

import pytest
from msgspec.structs import replace
from pytest import approx

from common.protocol.messages import Option
from common.protocol.packets import Help, Price
from flight.policies import load_policy
from flight.policies.base import Itinerary, Job, choose
from tests.flight.rig import CONFIG, GAIN_PER_W, RADIO

LINK = RADIO.channel(True, GAIN_PER_W, 0.0, 30.0, 100.0)
HELP = Help(("H",), 7.0, 60.0)


def slots(*starts_s, share=1.0, channel=LINK):
    return Itinerary(share, [channel] * len(starts_s), [(start_s, start_s + 8) for start_s in starts_s])


def job(**fields):
    itineraries = {"raw": [slots(20)], "processed": [slots(30)], "helped": [slots(10)]}
    return replace(Job(800, 4, 100, [LINK], 30, itineraries=itineraries), **fields)


def policy(name="sat2c", **settings):
    return load_policy(name)(replace(CONFIG, **settings))


def prices(**costs_j):
    return {choice: Price(cost_j, "airtime", "GS") for choice, cost_j in costs_j.items()}


def test_each_hop_waits_for_its_slot_and_the_last_piece_sets_the_arrival():
    pieces = [slots(20, 50, share=0.25), slots(10, 12, share=0.75)]
    scheduled = job(itineraries={"raw": pieces, "processed": [slots(5, 6)]}, cpu_wait_s=3)
    cloud, edge = policy().options(scheduled)
    assert (cloud.energy_j, cloud.latency_s) == approx((2 * 64, 50 + 2 + 1))
    assert (edge.energy_j, edge.latency_s) == approx((80 + 2 * 16, 3 + 4 + 2 + 2))


def test_a_hop_takes_the_power_that_fills_its_slot_whatever_the_flight_time():
    """At 75 bit/s, or 3 bit/s for each hertz, the signal must be seven times the noise."""
    far = RADIO.channel(True, GAIN_PER_W, 299_792_458.0, 30.0)
    cloud = policy().cloud(job(size_bits=600, itineraries={"raw": [slots(20, channel=far)]}))
    assert (cloud.energy_j, cloud.latency_s) == approx((8 * (2 + 1.5 * 7 / 3.75), 20 + 8 + 1 + 0.75))


@pytest.mark.parametrize(
    ("arrive_s", "available_s", "latency_s", "feasible"),
    [(60, 60, 60, True), (60, 59, 60, False), (9, 17, 18, False)],
)
def test_help_costs_the_way_to_the_helpers_and_their_work(arrive_s, available_s, latency_s, feasible):
    option = policy().helped(job(help=replace(HELP, arrive_s=arrive_s), available_s=available_s))
    assert option == Option(1.0, 1000.0, 64 + 7, latency_s, feasible, helpers=("H",))
    assert policy().helped(job(help=HELP, budget_w=0)) is None


@pytest.mark.parametrize(
    ("costs_j", "fields", "expected_j"),
    [
        ({"raw": 40, "helped": 30}, {}, [104, 96, 101]),
        ({"raw": 40, "processed": 3}, {"room": "helped"}, [104, 99, 71]),
        ({"raw": 0, "helped": 0, "processed": 4}, {"room": "processed"}, [101, 100, 101]),
        ({"raw": 0}, {"room": "processed", "available_s": 31}, [64, 96, 71]),
    ],
)
def test_prices_add_to_energy_and_a_choice_without_room_loses_to_a_timely_one(costs_j, fields, expected_j):
    options, taken = choose(policy(), job(help=HELP, prices=prices(**costs_j), **fields))
    assert ([one.cost_j for one in options], taken.cost_j) == (approx(expected_j), approx(min(expected_j)))
    assert [one.energy_j + (one.price.cost_j if one.price else 0) for one in options] == approx(expected_j)
    assert [one.priced_j is None for one in options] == [one.price is None for one in options]


@pytest.mark.parametrize(("edge_share", "priced_j", "node"), [(0.25, 21, "GS"), (0.5, 24, "S")])
def test_a_split_pays_for_each_part_by_its_share_and_is_named_for_the_larger(edge_share, priced_j, node):
    splitting, offered = policy(), prices(raw=8, helped=99) | {"processed": Price(20, "processor", "S")}
    splitting.options = lambda _: [Option(edge_share, 1000.0, 10.0, 1.0, True)]
    _, taken = choose(splitting, job(prices=offered))
    assert (taken.priced_j, taken.price.node) == (priced_j, node)


@pytest.mark.parametrize(
    ("fields", "frequency_hz", "energy_j"),
    [
        ({"ready_within_s": 13, "cpu_wait_s": 3}, 400, 12.8),
        ({"available_s": 17}, 400, 12.8),
        ({"ready_within_s": 10, "cpu_wait_s": 2, "queued_bits": 400}, 600, 43.2 - 1.6),
    ],
)
def test_a_job_is_slowed_to_fill_its_time_and_pays_for_hurrying_others(fields, frequency_hz, energy_j):
    """A bit takes 1e-7 J times the square of the clock. Alone, the queued 400 bits would run at 200 Hz."""
    slowed, *_ = policy("adaptive", margin_s=7).options(job(**fields))
    assert (slowed.frequency_hz, slowed.energy_j) == approx((frequency_hz / 0.999, 16 + energy_j / 0.999**2))
