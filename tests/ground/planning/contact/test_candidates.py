"""The parts that a source might send, the forecast of its processor, and the free slots for each part."""

import pytest
from pytest import approx

from tests.ground.planning.contact.rig import SCENE, SLOWING, Rig, battery, scene, slots, span


def job_for(rig, task, from_s=0, **options):
    return rig.candidates.of(task, 20, from_s, **options)[-1].job


def raw_proposal(rig, task, restriction_sets=None, is_hurried=False):
    raw = rig.candidates.of(task, 20, 0)[0]
    return rig.candidates.find(task, raw, restriction_sets or [rig.free], is_hurried)


def test_a_task_is_proposed_raw_and_as_a_product():
    rig = Rig("A-B", "B-GS")
    raw, product = rig.candidates.on_time(scene(), [rig.free], 10, is_hurried=False)
    assert slots(raw.bookings) == [("A-B", 10, 12), ("B-GS", 12, 22)]
    assert slots(product.bookings) == [("A-B", 35.05, 35.55), ("B-GS", 35.55, 38.05)]
    assert (raw.energy_j, raw.to_beat_j, raw.arrive_s) == approx((180, 180, 22))
    assert (product.energy_j, product.to_beat_j, product.arrive_s) == approx((245, 200, 38.05))


@pytest.mark.parametrize(
    ("holder", "part", "budget_w", "keys", "radiated_w"),
    [
        ("A", "raw", 20, {}, 20),
        ("A", "processed", 11, {}, 3),
        ("A", "processed", 8, {}, 12),
        ("A", "processed", 5, {"agent": {"power_budget_w": 6}}, 2.5),
        ("B", "processed", 20, {}, 20),
        ("B", "processed", 20, {"processing": "anywhere"}, 12),
    ],
)
def test_a_product_is_sent_with_what_its_makers_processor_leaves(holder, part, budget_w, keys, radiated_w):
    shipment = Rig("A-B", **keys).candidates.shipment(scene(), holder, part, SCENE, budget_w, 0)
    assert shipment.budget_w == approx(radiated_w)


@pytest.mark.parametrize(
    ("policy", "budget_w", "parts"),
    [("sat2c", 8.1, ["raw", "processed"]), ("sat2c", 8, ["raw"]), ("always-edge", 5, ["processed"])],
)
def test_a_source_with_a_choice_needs_the_power_to_process(policy, budget_w, parts):
    assert Rig(policy=policy).candidates.parts_open_to("A", budget_w) == parts


@pytest.mark.parametrize(("due_s", "lengths_s"), [(200, [98, 78.4, 49, 25]), (150, [48.8, 39.04, 25])])
def test_a_source_that_slows_may_use_all_most_or_half_of_its_spare_time(due_s, lengths_s):
    _, *products = Rig(**SLOWING).candidates.of(scene(due_s=due_s), 20, 100)
    assert [(one.job.end_s - 100) / 1.002 for one in products] == approx(lengths_s)
    assert [one.energy_j for one in products] == approx([200 * (25 / time_s) ** 2 for time_s in lengths_s])


@pytest.mark.parametrize(
    ("task", "options", "start_s"),
    [
        (scene(due_s=700), {}, 60),
        (scene(due_s=600), {}, 60),
        (scene(due_s=500), {}, 35),
        (scene(due_s=300), {}, 10),
        (scene(due_s=700, priority=2), {}, 10),
        (scene(due_s=700), {"is_idle": True}, 10),
    ],
)
def test_a_job_waits_for_those_that_are_as_urgent(task, options, start_s):
    rig = Rig()
    rig.book(scene("Sooner", 400), "processed", 10)
    rig.book(scene("Later", 600), "processed", 10)
    assert job_for(rig, task, 10, **options).start_s == start_s


def test_an_urgent_job_moves_only_the_less_urgent_ones_that_are_unfinished():
    rig = Rig()
    done = rig.book(scene("Done", 900), "processed")
    urgent = rig.book(scene("Urgent", 300), "processed", 100)
    patient = rig.book(scene("Patient", 900), "processed", 100)
    new = rig.book(scene("New", 300), "processed", 100)
    spans_s = [span(one.job)[1:] for one in (done, urgent, new, patient)]
    assert spans_s == [(0, 25.05), (100, 125.05), (125, 150.05), (150.05, 175.1)]
    assert rig.candidates.working_until_s("A") == approx(175.05)
    rig.candidates.forget_jobs("A")
    assert (rig.candidates.working_until_s("A"), job_for(rig, scene()).start_s) == (0, 0)


@pytest.mark.parametrize(
    ("queued", "from_s", "is_delayed"),
    [
        (scene("Q", 199), 100, True),  # the queue ends at 150.1 s, after half of this task's time
        (scene("Q", 202), 100, False),
        (scene("Q", 900, priority=0.5), 100, True),
        (scene("Q", 900, priority=0.5), 125, False),
        (scene("Q", 180), 100, False),
    ],
)
def test_a_job_delays_one_of_lower_priority_or_with_little_time(queued, from_s, is_delayed):
    rig, task = Rig(), scene(due_s=180)
    rig.book(queued, "processed", 100)
    assert rig.candidates.delays_others(task, job_for(rig, task, from_s, is_idle=True)) is is_delayed


@pytest.mark.parametrize(
    ("share_relays", "is_hurried", "end_s"),
    [(False, True, 40.05), (False, False, 30.05), (True, True, 30.05)],
)
def test_in_a_shortage_a_job_allows_for_the_bursts_that_pause_it(share_relays, is_hurried, end_s):
    rig = Rig(share_relays=share_relays)
    rig.book(scene("Burst"), "raw", 10)
    assert job_for(rig, scene(), 5, is_hurried=is_hurried).end_s == approx(end_s)


@pytest.mark.parametrize(("due_s", "job"), [(20.1, ("GS", 15, 20)), (19.9, None)])
def test_raw_data_needs_its_turn_at_the_stations_processor(due_s, job):
    rig = Rig("A-GS", "B-GS", ground={"processors": 1})
    rig.book(scene("First", source="B"), "raw")
    proposal = raw_proposal(rig, scene(due_s=due_s))
    assert (proposal and (span(proposal.candidate.job), proposal.to_beat_j)) == (job and (job, approx(150)))


def test_the_other_part_is_proposed_as_if_the_fleet_were_idle():
    rig = Rig()
    rig.book(scene("Ahead"), "processed")
    other = rig.candidates.other_part_alone
    assert slots(other(scene(), "raw", rig.free, 0).bookings) == [("A-GS", 25.05, 27.55)]
    assert slots(other(scene(), "processed", rig.free, 20).bookings) == [("A-GS", 20, 30)]
    assert other(scene(due_s=27), "raw", rig.free, 0) is None


@pytest.mark.parametrize(("spare_j", "due_s", "start_s"), [(151, 300, 0), (50, 300, 50), (50, 50, None)])
def test_data_waits_until_the_sun_has_given_the_charge_for_it(spare_j, due_s, start_s):
    proposal = raw_proposal(Rig(battery=battery(spare_j, solar_w=2)), scene(due_s=due_s))
    assert (proposal and proposal.bookings[0].hops[0].start_s) == approx(start_s, abs=0.1)
