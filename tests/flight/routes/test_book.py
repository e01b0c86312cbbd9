"""The route book's answers, and the terms that a schedule offers."""

import pytest
from msgspec.structs import replace

from common.protocol.messages import LinkReading, Sensors
from common.protocol.packets import Help, Price
from flight.routes.book import LINK_DOWN, LINK_FADED
from flight.routes.departure import Departure
from flight.routes.terms import Terms, terms_of
from tests.flight.rig import Parts, at, hop, own, quote, raw, scene, schedule, slot, table

BUNDLE = raw(scene())
ALL = BUNDLE.ranges_held
HELP = Help(("H",), 1.0, 90.0)


def book_with(*routes, **settings):
    parts = Parts(**settings)
    parts.plan(*routes)
    return parts.book


@pytest.mark.parametrize(("gain_per_w", "is_faded"), [(0.0199, True), (0.0201, False)])
def test_a_link_20_db_below_its_plan_is_shunned_once(gain_per_w, is_faded):
    book, planned = book_with(), hop(gain_per_w=8.0, distance_m=1e6)
    sensors = Sensors({"GS": LinkReading(gain_per_w, 2e6)})
    for cause in (LINK_DOWN, LINK_FADED):
        assert book.is_newly_faded("T", planned, sensors) == is_faded
        book.give_up(at(0), BUNDLE, Departure((), (planned,)), cause)
    assert not book.is_newly_faded("T", planned, sensors)
    book.forget(at(0), "T")
    assert book.is_newly_faded("T", planned, sensors) == is_faded


@pytest.mark.parametrize(
    ("route", "bundle", "is_new"),
    [
        ({}, {"part": "processed", "hop": 1}, True),
        ({"job_bits": 8}, {"part": "processed"}, True),
        ({"job_bits": 8}, {"part": "processed", "hop": 1}, False),
        ({"job_bits": 8}, {"hop": 1}, True),
        ({"help": HELP}, {}, True),
        ({"help": HELP}, {"for_ground": True}, False),
    ],
)
def test_slots_are_not_for_passing_products_or_for_data_that_has_turned_help_down(route, bundle, is_new):
    book = book_with(schedule(slot("raw", 50), slot("processed", 70), **route))
    assert book.has_new_schedule(replace(BUNDLE, **bundle), 0) == is_new


@pytest.mark.parametrize(("job_bits", "crossed", "stands"), [(None, 1, False), (8, 0, False), (8, 1, True)])
def test_a_route_that_comes_with_data_overrides_the_schedule_except_at_a_helper(job_bits, crossed, stands):
    book = book_with(schedule(slot("raw", 50), job_bits=job_bits))
    book.add_departure(at(0), replace(BUNDLE, hop=crossed), Departure(ALL, slot("raw", 90).hops))
    assert book.has_new_schedule(BUNDLE, 0) == stands


@pytest.mark.parametrize("reserved", [False, True])
def test_only_a_reserved_slot_can_be_kept_or_lost(reserved):
    book, departure = book_with(), Departure(ALL, (hop("GS", 50, 58, reserved=reserved),))
    book.add_departure(at(0), BUNDLE, departure)
    assert (book.has_reserved_slots(BUNDLE, 0), book.has_lost_slot(BUNDLE, departure, 0)) == (reserved, False)
    assert not book.follow_plan(at(0), "T")
    assert (book.has_reserved_slots(BUNDLE, 0), book.has_lost_slot(BUNDLE, departure, 0)) == (False, reserved)


@pytest.mark.parametrize(
    ("product_s", "is_hurried", "expected"),
    [
        (20, False, [("raw", 800, 300), ("processed", 200, 300)]),
        (110, True, [("raw", 800, 100), ("processed", 200, 300)]),
        (310, True, [("raw", 800, 100)]),
    ],
)
def test_the_table_quotes_each_part_from_when_it_is_ready(product_s, is_hurried, expected):
    book = book_with(table=table(own(100, 110), own(300, 310, rate_bps=200), saves_energy=True))
    quotes = book.quotes_from_table(scene(), 10, product_s, is_hurried)
    assert [(one.part, one.bits, one.hops[0].start_s) for one in quotes] == expected


@pytest.mark.parametrize("prices", [{}, {"raw": Price(5.0, "airtime", "GS")}])
def test_the_reserved_choice_has_room_only_where_there_are_prices(prices):
    ways, helped = (quote("raw", 50), slot("processed", 70)), slot("raw", 20, to="H")
    assert terms_of(schedule(*ways, prices=prices)).room == ("processed" if prices else None)
    terms = terms_of(schedule(*ways, helped, prices=prices, job_s=(1, 2), help=HELP))
    assert terms == Terms([ways[0], helped], prices, "helped" if prices else None, None, HELP)
