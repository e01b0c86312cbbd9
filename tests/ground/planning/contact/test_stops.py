"""Finding a route to a helper, time on its processor, and a route down for the product."""

import math

import pytest
from pytest import approx

from ground.planning.contact.proposals import Work
from ground.planning.contact.stops import Errand, StopFinder
from tests.ground.planning.contact.rig import NO_CPU, SCENE, Rig, battery, link, scene, slots, span

TWO_HELPERS = ("A-B", "A-C", "B-GS", "C-GS")


def imager(*links, b=None, **keys):
    return Rig(*links or TWO_HELPERS, processing="anywhere", satellites={"A": NO_CPU, "B": b or {}}, **keys)


def finder(rig, from_s=10, is_hurried=False, **options):
    return StopFinder(*rig.parts, rig.free, from_s, is_hurried, **options)


def errand(due_s=1000, bits=SCENE, **fields):
    return Errand(scene(due_s=due_s, **fields), "A", bits, due_s)


def cheapest(stop_finder, an_errand, below_j=math.inf, shunned="", source_may_choose=False):
    """The share of a scene that each helper is to process."""
    proposal = stop_finder.cheapest(an_errand, below_j, shunned, source_may_choose)
    return {stop.job.node: stop.bits / SCENE for stop in proposal.stops} if proposal else {}


def keep_busy(rig, helpers, until_s):
    for helper in helpers:
        rig.calendars.note_unplanned_work(helper, 0, until_s)


def test_a_stop_has_slots_to_the_helper_a_job_and_slots_down_and_books_none_of_them():
    rig = imager()
    proposal = finder(rig).cheapest(errand(), math.inf, (), source_may_choose=True)
    (stop,) = proposal.stops
    assert slots(proposal.bookings) == [("A-B", 10, 12)]
    assert (span(stop.job), slots(stop.onward)) == (("B", 12.01, 37.06), [("B-GS", 37.06, 39.56)])
    assert (proposal.choice, proposal.energy_j, proposal.arrive_s) == ("helped", approx(267.5), approx(39.56))
    assert not rig.calendars.at("A")


@pytest.mark.parametrize(
    ("options", "helper"),
    [({"below_j": 118}, "B"), ({"below_j": 117}, ""), ({"shunned": "B"}, "C"), ({"shunned": "BC"}, "")],
)
def test_the_cheapest_helper_that_is_not_shunned_is_taken_if_it_is_cheap_enough(options, helper):
    rig = imager(b={"cpu": {"busy_w": 2}})
    assert cheapest(finder(rig), errand(), **options) == dict.fromkeys(helper, 1)


@pytest.mark.parametrize(
    ("b", "helper"),
    [
        ({"storage_bits": SCENE}, "B"),
        ({"storage_bits": 0.9 * SCENE}, "C"),
        ({"battery": battery(238)}, "B"),
        ({"battery": battery(237)}, "C"),
    ],
)
def test_a_helper_needs_room_for_the_data_and_charge_for_the_job_and_the_product(b, helper):
    assert cheapest(finder(imager(b=b)), errand()) == {helper: 1}


@pytest.mark.parametrize(("cramped", "found"), [("BCD", {"F": 1}), ("BCDE", {})])
def test_the_search_ends_once_four_helpers_have_failed(cramped, found):
    satellites = {"A": NO_CPU} | {name: {"battery": battery(99)} for name in cramped}
    rig = Rig(*(f"A-{name}" for name in cramped + "F"), "F-GS", processing="anywhere", satellites=satellites)
    assert cheapest(finder(rig), errand(processor="compress")) == found


@pytest.mark.parametrize(("source_may_choose", "helper"), [(True, "B"), (False, "A")])
def test_a_source_that_may_still_choose_the_edge_is_not_its_own_helper(source_may_choose, helper):
    rig = Rig("A-B", "B-GS", processing="anywhere")
    rig.hold(scene())
    assert cheapest(finder(rig), errand(), source_may_choose=source_may_choose) == {helper: 1}


def test_a_job_that_the_battery_cannot_pay_for_at_once_is_laid_at_its_pace():
    rig = imager(b={"battery": battery(50, solar_w=1)})
    assert finder(rig).stop_at(errand(), "B") is None
    assert span(finder(rig).stop_at(errand(), "B", Work(25, 200, paced_s=400)).job) == ("B", 375, 400.05)


@pytest.mark.parametrize(
    ("is_imaging", "busy_until_s", "link_end_s", "start_s"),
    [(True, 100, 5000, 92), (False, 100, 5000, 10), (True, 15, 5000, 10), (True, 100, 90, 10)],
)
def test_data_reaches_an_imaging_helper_just_before_its_job(is_imaging, busy_until_s, link_end_s, start_s):
    rig = imager(link("A-B", 0, link_end_s), "B-GS")
    keep_busy(rig, "B", busy_until_s)
    if is_imaging:
        rig.helpers.note_arrival(scene("Own", source="B"), 0)
    assert slots(finder(rig).stop_at(errand(), "B").inbound) == [("A-B", start_s, start_s + 2)]


def test_data_goes_flat_out_only_if_the_helper_would_wait_for_it_and_time_is_short():
    def airtime_s(busy_until_s=1, is_hurried=False, is_flat_out=False, due_s=1000, **keys):
        rig = imager({"a": "A", "b": "B", "distance_km": 100}, "B-GS", radio={}, **keys)
        keep_busy(rig, "B", busy_until_s)
        stop = finder(rig, is_hurried=is_hurried).stop_at(errand(due_s), "B", is_flat_out=is_flat_out)
        return stop.inbound[0].hops[0].end_s - 10

    thrifty_s, flat_out_s = airtime_s(), airtime_s(is_flat_out=True)
    assert flat_out_s < 0.9 * thrifty_s
    assert airtime_s(busy_until_s=50, is_hurried=True) == thrifty_s
    assert airtime_s(is_hurried=True) == airtime_s(objective="latency") == flat_out_s
    assert airtime_s(due_s=37.56 + (thrifty_s + flat_out_s) / 2) == flat_out_s


def test_a_task_too_large_for_one_helper_is_shared_out_in_whole_bytes():
    rig = imager()
    shares = cheapest(finder(rig), errand(30))
    most = 19.99 / (2 + 25.05 + 2.5)
    assert most - 1 / 64 < shares["B"] <= most and shares["C"] == approx(1 - shares["B"])
    assert round(shares["B"] * SCENE) % 8 == 0
    assert not rig.calendars.at("A")


@pytest.mark.parametrize("an_errand", [errand(30, processor="compress"), errand(24), errand(22)])
def test_a_file_is_not_shared_out_and_neither_is_a_task_that_would_still_be_late(an_errand):
    assert cheapest(finder(imager()), an_errand) == {}


@pytest.mark.parametrize(
    ("fills_gaps", "due_s", "imaging", "helpers"),
    [(True, 130, "", "BC"), (False, 130, "", ""), (True, 140, "", ""), (True, 130, "C", "")],
)
def test_a_long_job_may_fill_the_gaps_of_idle_helpers(fills_gaps, due_s, imaging, helpers):
    rig = imager()
    keep_busy(rig, "BC", due_s - 20)
    for source in imaging:
        rig.helpers.note_arrival(scene("Own", source=source), 0)
    assert "".join(cheapest(finder(rig, fills_gaps=fills_gaps), errand(due_s))) == helpers


@pytest.mark.parametrize(("share_relays", "order"), [(True, "AB"), (False, "BA")])
def test_a_holder_whose_radio_pauses_its_processor_takes_the_last_range(share_relays, order):
    rig = Rig("A-B", "A-GS", "B-GS", processing="anywhere", share_relays=share_relays)
    assert "".join(cheapest(finder(rig), errand(30))) == order
