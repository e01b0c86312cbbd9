"""What a satellite works out by itself about its tasks and its resources."""

import math

import pytest
from pytest import approx

from common.protocol.packets import Sunlight
from flight.data.custody import Stage
from flight.policies import load_policy
from flight.triage.outlook import OnboardOutlook
from tests.flight.rig import (
    BATTERY,
    FLOOR_J,
    SUN,
    THRIFTY_CPU,
    Parts,
    at,
    job,
    own,
    raw,
    relayed,
    scene,
    table,
)

PASSES = own(100, 120), own(300, 310)
RAW = (800, 0, 64, 0)
PROCESSED = (200, 4, 96, 0)


def outlook_of(*bundles, contacts=None, **settings):
    """Return the outlook of a satellite that holds some bundles, and has queued those that are jobs."""
    parts = Parts(*bundles, battery=BATTERY, **settings)
    for bundle in parts.custody:
        if bundle.stage is Stage.UNPROCESSED:
            parts.processor.put(at(0), bundle)
    policy = load_policy(parts.config.policy)(parts.config)
    contacts = contacts or table(*PASSES, sunlight=SUN, made_s=100, renew_s=600)
    return OnboardOutlook(parts.config, policy, parts.custody, parts.processor, contacts)


def stored(bits, name="held", due_s=1000):
    return raw(scene(name, due_s, size_bits=bits))


def with_stream(outlook, priority=1, due_in_s=400):
    """Tell of scenes at 0, 20 and 40 s. At 40 s, six more are then expected, from 60 s on and 20 s apart."""
    for now_s in (0, 20, 40):
        outlook.arrivals.add(scene(f"T{now_s}", now_s + due_in_s, priority=priority if now_s else 1), now_s)
    return outlook


@pytest.mark.parametrize(
    ("now_s", "due_s", "expected"),
    [
        (50, 109, [("raw", 108), ("processed", 109)]),
        (50, 108.5, [("processed", 108.5)]),
        (114, 250, [("processed", 120)]),
        (114.5, 250, []),
        (50, 1100, [("raw", 310), ("processed", 310)]),
        (50, 1100.5, [("raw", 310)]),
    ],
)
def test_an_option_must_fit_the_passes_before_its_deadline_and_the_tables_end(now_s, due_s, expected):
    assert [option[:2] for option in outlook_of().options(at(now_s), scene(due_s=due_s))] == expected


@pytest.mark.parametrize(
    ("settings", "takes", "is_better_processed"),
    [
        ({}, [RAW, PROCESSED], False),
        ({"cpu": THRIFTY_CPU}, [(200, 4, 36, 0), RAW], True),
        ({"policy": "always-edge"}, [PROCESSED], True),
        ({"policy": "always-edge", "has_processor": False}, [RAW], False),
        ({"power_budget_w": 20}, [RAW], False),
        ({"contacts": table(*PASSES, ground_processors=0.5)}, [(800, 0, 64, 1), PROCESSED], False),
        ({"contacts": table(own(0, 90), own(94, 200)), "share_relays": False}, [RAW, PROCESSED], False),
        ({"contacts": table(own(0, 90), own(93, 200)), "share_relays": False}, [RAW, (600, 4, 96, 0)], False),
        ({"contacts": table(own(0, 90), own(93, 200))}, [RAW, PROCESSED], False),
    ],
)
def test_the_policy_and_hardware_give_the_options_cheapest_first(settings, takes, is_better_processed):
    outlook = outlook_of(**settings)
    assert [option.takes for option in outlook.options(at(50), scene())] == [approx(one) for one in takes]
    assert outlook.is_better_processed(scene()) == is_better_processed


@pytest.mark.parametrize(("reduction", "is_better"), [(1.45, False), (1.46, True)])
def test_processing_is_better_once_it_saves_more_than_its_own_20_joules(reduction, is_better):
    assert outlook_of(cpu=THRIFTY_CPU).is_better_processed(scene(reduction=reduction)) == is_better


def test_queued_jobs_take_their_time_and_energy_from_what_is_available():
    available_by = outlook_of(job(scene())).availability(at(50, charge_j=FLOOR_J + 1000))
    assert available_by(305) == approx((2500, 255 - 4, 1000 + 2 * 255 - 80, math.inf))


def test_only_an_eclipse_within_an_orbit_is_provided_for():
    def charge(start_s, charge_j=FLOOR_J + 100):
        dark = Sunlight(1, 1, ((start_s, start_s + 30),))
        return outlook_of(contacts=table(sunlight=dark)).spare_charge(at(50, charge_j=charge_j))

    assert [charge(start_s).by_j(70) for start_s in (20, 30, 6539, 6540)] == approx([100, 90, 70, 100])
    assert [charge(0, charge_j).is_full for charge_j in (9949, 9950)] == [False, True]


def test_the_stations_work_from_the_first_landing_until_the_next_deadline():
    contacts = table(*PASSES, ground_processors=0.5)
    outlook = outlook_of(stored(8, "A", 400), stored(8, "B", 200), contacts=contacts)
    available_by = outlook.availability(at(50))
    assert [available_by(landed_s).ground_s for landed_s in (110, 200, 305, 500)] == [50, 50, 150, 200]
    outlook.note_raw_sent(104, 1600)
    outlook.note_raw_sent(105, 800)
    assert outlook.availability(at(105))(115).ground_s == 0.5 * (200 - 110)


@pytest.mark.parametrize(
    ("bits", "now_s", "due_s", "spare_j", "is_enough"),
    [
        (2000, 50, 250, 999, True),
        (2008, 50, 250, 999, False),
        (8, 117, 250, 999, False),
        (2000, 50, 250, 101, True),
        (2000, 50, 250, 99, False),
        (9999, 120, 250, 999, True),
        (9999, 50, 1100, 999, False),
        (9999, 50, 1101, 999, True),
    ],
)
def test_the_quick_check_allows_for_the_worst_of_both_parts(bits, now_s, due_s, spare_j, is_enough):
    step = at(now_s, charge_j=FLOOR_J + spare_j)
    assert outlook_of(stored(bits)).is_plainly_enough(step, scene(due_s=due_s)) == is_enough


def test_a_task_whose_choice_is_closed_needs_only_to_send_what_it_has():
    split = scene("split", priority=3)
    halves = raw(split, bits=480, arrive_by_s=115), job(split, bits=320)
    outlook = outlook_of(raw(scene("open")), job(scene("job")), *halves, stored(800, "late", 105))
    needs = list(outlook.needs(at(50), lambda bundle: bundle.task.id in ("open", "split")))
    assert [need[:2] for need in needs] == [("open", 1), ("job", 1), ("split", 3), ("late", 1)]
    options = [[(option.due_s, *option.takes[:2]) for option in need.options] for need in needs]
    assert options == [[(310, 800, 0), (310, 200, 4)], [(310, 200, 0)], [(115, 560, 0)], []]


@pytest.mark.parametrize(
    ("bits", "due_s", "is_crowded"), [(2000, 250, False), (2008, 250, True), (2008, 90, False)]
)
def test_the_passes_before_the_next_deadline_may_be_too_few_for_all_on_board(bits, due_s, is_crowded):
    bundles = stored(8, "overdue", 50), stored(8, "next", due_s), stored(bits - 16)
    assert outlook_of(*bundles).is_crowded(at(50), scene(due_s=due_s)) == is_crowded
    assert with_stream(outlook_of(*bundles), priority=3).priorities_threaten_deadlines(50) == is_crowded
    assert not with_stream(outlook_of(*bundles)).priorities_threaten_deadlines(50)


@pytest.mark.parametrize(
    ("one", "bits", "overruns"),
    [
        (own(100, 120, 600, (100, 106)), 1000, False),
        (own(100, 120, 600, (100, 106)), 1008, True),
        (own(100, 120, 1500, (100, 115)), 1500, False),
        (own(100, 120, 1500, (100, 115)), 1508, True),
        (own(100, 120, 600), 9999, False),
        (own(10, 120, 600, (100, 106)), 9999, False),
        (relayed((100, 120), (100, 120), 600, (100, 106)), 9999, False),
    ],
)
def test_data_overruns_a_turn_if_it_exceeds_the_share_and_half_of_the_next_pass(one, bits, overruns):
    assert outlook_of(stored(bits), contacts=table(one)).overruns_turn(50) == overruns


@pytest.mark.parametrize(
    ("one", "storage_bits", "keeps_headroom", "is_threatened"),
    [
        (own(300, 310), 5800, False, False),
        (own(300, 310), 5792, False, True),
        (own(100, 135), 3400, False, False),
        (own(100, 135), 3392, False, True),
        (own(45, 55), 1000, False, False),
        (own(300, 310), 10_100, True, False),
        (own(300, 310), 10_000, True, True),
    ],
)
def test_expected_scenes_may_overflow_the_store(one, storage_bits, keeps_headroom, is_threatened):
    """There are 1,000 bits on board, and 4,800 to come. A store of 10,000 bits has a headroom of 4,243."""
    outlook = with_stream(outlook_of(stored(1000), contacts=table(one), storage_bits=storage_bits))
    assert outlook.threatens_storage(40, keeps_headroom) == is_threatened
