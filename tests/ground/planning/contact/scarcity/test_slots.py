"""Finding a shipment's slots on the legs that it was dealt."""

import pytest
from pytest import approx

from ground.planning.contact.scarcity.allotment import Leg, Piece
from ground.planning.contact.scarcity.slots import SlotFinder
from tests.ground.planning.contact.rig import SCENE, Rig, link, scene, slots

PASSES = (link("A-GS", 100, 150), link("A-GS", 300, 304), link("A-GS", 500, 550))


def piece(share, *legs):
    return Piece(share * SCENE, tuple(Leg(*ends.split("-"), *times_s, 0.0) for ends, *times_s in legs))


def find(rig, pieces, may_search=True):
    finder = SlotFinder(rig.schedules, rig.candidates, rig.free, rig.free)
    bookings = finder.find(rig.hold(scene()).shipment, pieces, None, may_search)
    assert not rig.calendars.at("A")
    return bookings


@pytest.mark.parametrize(
    ("dealt", "found_s"),
    [
        ([(1, 500, 550)], [(500, 510)]),
        ([(0.3, 300, 304), (0.7, 500, 550)], [(300, 303), (500, 507)]),
        ([(0.6, 300, 304), (0.2, 500, 550)], [(100, 102), (300, 304), (500, 504)]),
        ([(0.99995, 500, 550)], [(500, 510)]),
        ([(0.00005, 300, 304), (0.99995, 500, 550)], [(500, 510)]),
        ([(1, 200, 210)], [(100, 110)]),
        ([], [(100, 110)]),
    ],
)
def test_each_piece_takes_its_leg_and_passes_on_what_does_not_fit_and_the_rest_goes_first(dealt, found_s):
    pieces = [piece(share, ("A-GS", *times_s)) for share, *times_s in dealt]
    assert slots(find(Rig(*PASSES), pieces)) == [("A-GS", *times_s) for times_s in found_s]


@pytest.mark.parametrize(("share", "is_found"), [(1, True), (0.9, False)])
def test_without_a_search_the_pieces_must_carry_it_all(share, is_found):
    assert bool(find(Rig(*PASSES), [piece(share, ("A-GS", 500, 550))], may_search=False)) is is_found


def test_pieces_that_follow_each_other_leave_as_one_burst():
    (booking,) = find(Rig(*PASSES), [piece(0.3, ("A-GS", 500, 503)), piece(0.7, ("A-GS", 503, 550))])
    assert slots([booking]) == [("A-GS", 500, 510)]
    assert (booking.bits, booking.energy_j, *booking.energies_j) == approx((SCENE, 150, 150))


def test_a_crosslink_is_timed_to_end_just_before_its_downlink():
    rig = Rig("A-B", link("B-GS", 100, 150), link("B-GS", 500, 550))
    (_, _, crossed_s), down = slots(find(rig, [piece(1, ("A-B", 0, 500), ("B-GS", 500, 550))]))
    assert 495 < crossed_s <= 500 and down == ("B-GS", 500, 510)
