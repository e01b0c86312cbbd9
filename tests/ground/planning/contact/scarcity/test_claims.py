"""Taking back what can still change, stating it as lots, and putting it back."""

import math

import pytest
from msgspec.structs import replace
from pytest import approx

from ground.planning.contact.scarcity.claims import expect_evictions
from ground.programme.problem import Form, Lot
from tests.ground.planning.contact.rig import IMAGER, PLAIN, SCENE, Rig, link, scene, slots, span

RAW, WORK, SHARED_WORK, PRODUCT = Form


def helped():
    """A rig with a scene that crosses to B from 10 s, where it is processed from 12.01 s to 37.06 s."""
    rig = Rig("A-B", link("B-GS", rate_bps=2e6), **IMAGER)
    rig.ask(scene(), from_s=10)
    return rig


def lots(claims):
    """Each lot's holder, forms, share of a scene and release."""
    found = [claim.lot for claim in claims]
    return [(lot.holder, lot.forms, approx(lot.bits / SCENE), approx(lot.release_s)) for lot in found]


def test_a_task_that_has_not_begun_is_a_lot_in_any_form_and_frees_its_slot_and_its_processor():
    rig = Rig(link("A-GS", 500))
    rig.book(scene(priority=3), "processed", 100)
    (claim,) = rig.take_back_all(50)
    assert claim.lot == Lot("A", (RAW, WORK), SCENE, 4, 3, 50, 1000, 995, False, math.inf)
    assert (claim.worth, rig.calendars.at("A"), rig.candidates.working_until_s("A")) == (3 / SCENE, [], 0)


@pytest.mark.parametrize(
    ("due_s", "from_s", "patience_s", "left"),
    [
        (1000, 100, 99, 1),
        (1000, 105, 5.1, None),
        (1000, 105, 5, 0.51),  # 98% of the first half counts as sent
        (1000, 110, 0, None),
        (50, 105, 51, None),
        (50, 105, 49, 0.51),
    ],
)
def test_a_burst_may_finish_within_the_patience_or_a_tenth_of_it_if_late(due_s, from_s, patience_s, left):
    rig = Rig()
    schedule = rig.book(scene(), "raw", 100)
    schedule.shipment = replace(schedule.shipment, due_s=due_s)
    claims = rig.take_back_all(from_s, patience_s=patience_s)
    assert [claim.lot.bits / SCENE for claim in claims] == approx([left] if left else [])


@pytest.mark.parametrize(
    ("keys", "from_s", "patience_s", "lot"),
    [
        ({}, 100, 99, ("A", (RAW, WORK), 1, 100)),
        ({}, 110.02, 15.1, ("A", (PRODUCT,), 0.25, 125.05)),
        ({}, 110.02, 15, ("A", (WORK,), 0.6, 110.02)),
        ({"share_relays": False}, 110.02, 99, ("A", (WORK,), 0.6, 110.02)),
        ({"share_relays": False}, 200, 0, ("A", (PRODUCT,), 0.25, 200)),
        ({"declared": {"A": PLAIN}}, 50, 0, ("A", (PRODUCT,), 0.25, 125.05)),
    ],
)
def test_a_job_is_kept_if_it_ends_soon_unpaused_or_its_agent_takes_no_slots(keys, from_s, patience_s, lot):
    rig = Rig(link("A-GS", 500), **keys)
    rig.book(scene(), "processed", 100)
    (claim,) = rig.take_back_all(from_s, patience_s=patience_s)
    assert lots([claim]) == [lot]
    assert claim.lot.bits / (claim.lot.reduction if WORK in claim.lot.forms else 1) == approx(SCENE / 4)
    is_running = claim.lot.release_s > from_s
    assert rig.candidates.working_until_s("A") == approx(125.05 if is_running else 0)
    assert not is_running or claim.schedule.job.reserved


@pytest.mark.parametrize(
    ("from_s", "claimed"),
    [
        (10, [("A", (RAW, SHARED_WORK), 1, 10)]),
        (11, [("B", (WORK,), 1, 12.01)]),
        (22.03, [("B", (WORK,), 0.6, 22.03)]),
    ],
)
def test_data_is_recalled_from_a_helper_until_it_begins_to_leave(from_s, claimed):
    assert lots(helped().take_back_all(from_s, patience_s=0)) == claimed


def test_raw_data_that_may_not_be_helped_stays_raw():
    rig = Rig()
    rig.hold(scene(), "raw", bits=SCENE / 2)
    assert lots(rig.take_back_all(20)) == [("A", (RAW,), 0.5, 20)]


def test_a_share_that_a_holder_was_to_process_itself_is_recalled_too():
    rig = Rig("A-B", link("A-GS", rate_bps=4e6), link("B-GS", rate_bps=4e6), processing="anywhere")
    assert rig.ask(scene(due_s=24)).shipment.bits < SCENE / 2
    assert [claim.schedule.shipment.bits for claim in rig.take_back_all()] == [SCENE]


def test_putting_back_restores_every_slot_job_and_stop():
    rig = helped()
    claims = rig.claims()
    (claim,) = claims.take_back_all(list(rig.schedules), rig.tasks.get)
    rig.candidates.take(claim.task, claim.schedule, rig.propose(claim.task, "raw", 300))
    claims.put_back_all([])
    assert [(slots(one.bookings), span(one.job)) for one in rig.schedules] == [
        ([("A-B", 10, 12)], None),
        ([("B-GS", 37.06, 49.56)], ("B", 12.01, 37.06)),
    ]
    assert (len(rig.calendars.at("A")), rig.candidates.working_until_s("B")) == (1, approx(37.06))


@pytest.mark.parametrize(
    ("before", "after", "has_changed"),
    [
        (None, None, False),
        (("raw", 0), None, True),
        (None, ("raw", 0), True),
        (("raw", 0), ("raw", 0), False),
        (("raw", 0), ("raw", 600), True),
        (("processed", 0), ("processed", 0), False),
        (("processed", 0), ("processed", 100), True),
    ],
)
def test_a_claim_has_changed_if_its_slots_or_its_job_have(before, after, has_changed):
    rig = Rig(link("A-GS", 500))
    schedule = rig.book(scene(), *before) if before else rig.hold(scene())
    (claim,) = rig.take_back_all()
    if after:
        rig.candidates.take(scene(), schedule, rig.propose(scene(), *after))
    assert claim.has_changed is has_changed


def test_an_expected_task_counts_for_70_per_cent_and_evicts_tasks_below_the_median():
    rig = Rig(agent={"when_full": "evict"})
    for priority in (2, 3):
        rig.hold(scene(f"T{priority}", priority=priority))
    coming = [(40, scene(priority=1)), (60, scene(priority=3)), (70, scene(priority=50))]
    expected = list(rig.claims(50).expected_lots(coming))
    assert [(lot.release_s, lot.kept_until_s) for lot in expected] == [(50, 0), (60, 0), (70, 0)]
    assert [lot.value for lot in expected] == approx([0.7, 2.1, 35])
    claims = rig.take_back_all()
    expect_evictions(claims, expected)
    assert [claim.lot.kept_until_s for claim in claims] == [0, 1000]
