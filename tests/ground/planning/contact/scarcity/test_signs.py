"""The signs of a shortage in a booking that has succeeded."""

import pytest

from tests.ground.planning.contact.rig import IMAGER, SCENE, SLOWING, THRIFTY_CPU, Rig, link, scene


def calls_for_replan(rig, task, from_s=0):
    assert rig.ask(task, from_s=from_s).bookings
    return rig.watch.replan_s == rig.schedules.now_s


def expect_a_scene_every_5_s(rig):
    for release_s in range(0, 101, 5):
        rig.watch.note_arrival(scene(due_s=release_s + 100), release_s)
    rig.advance(100)


@pytest.mark.parametrize(
    ("source", "bits", "from_s", "is_taken"),
    [("A", SCENE, 0, True), ("A", SCENE / 2, 0, False), ("A", SCENE, 100, False), ("B", SCENE, 0, False)],
)
def test_new_data_takes_booked_room_if_another_holders_data_is_yet_to_come(source, bits, from_s, is_taken):
    rig = Rig("A-B", "B-GS", agent={"storage_bits": 1.5 * SCENE})
    rig.book(scene(source=source), "raw", 100)
    assert rig.signs.takes_booked_room("B", bits, from_s) is is_taken


@pytest.mark.parametrize(
    ("keys", "now_s", "contends"), [(SLOWING, 29, True), (SLOWING, 30, False), ({}, 29, False)]
)
def test_at_a_source_that_slows_any_unfinished_job_contends(keys, now_s, contends):
    rig = Rig(**keys)
    rig.calendars.note_unplanned_work("A", 0, 30)
    rig.advance(now_s)
    assert rig.signs.contends_for_processor(scene(), rig.propose(scene(), "raw")) is contends


@pytest.mark.parametrize(("keys", "is_sign"), [({"cpu": THRIFTY_CPU}, True), ({}, False)])
def test_a_busy_processor_is_a_sign_if_it_keeps_a_task_from_its_cheaper_product(keys, is_sign):
    rig = Rig(**keys)
    rig.calendars.note_unplanned_work("A", 0, 990)
    assert calls_for_replan(rig, scene()) is is_sign


@pytest.mark.parametrize(("earlier", "is_sign"), [(scene("Own"), True), (scene("Other", source="B"), False)])
def test_a_full_pass_is_a_sign_if_the_sources_own_tasks_keep_one_from_going_raw(earlier, is_sign):
    rig = Rig(link("A-GS", 500, 515), link("B-GS", 500, 515), ground={"antennas": 1})
    rig.book(earlier, "raw")
    assert calls_for_replan(rig, scene()) is is_sign


@pytest.mark.parametrize(
    ("busy", "until_s", "is_sign"), [("B", 191, True), ("B", 189, False), ("A", 101, True)]
)
def test_a_helped_task_is_a_sign_if_its_source_is_busy_or_it_waits_long(busy, until_s, is_sign):
    rig = Rig("A-B", link("B-GS", rate_bps=2e6), **IMAGER)
    rig.calendars.note_unplanned_work(busy, 0, until_s)
    assert calls_for_replan(rig, scene(), 100) is is_sign


@pytest.mark.parametrize(("until_s", "is_sign"), [(111, True), (109, False)])
def test_a_wait_of_a_tenth_for_the_processor_is_a_sign_if_more_is_expected_than_fits(until_s, is_sign):
    rig = Rig(policy="always-edge")
    expect_a_scene_every_5_s(rig)
    rig.calendars.note_unplanned_work("A", 0, until_s)
    assert calls_for_replan(rig, scene(due_s=200), 100) is is_sign


@pytest.mark.parametrize(("ahead_bits", "is_sign"), [(1.1e7, True), (0.9e7, False)])
def test_a_wait_of_a_hundredth_for_the_downlink_is_a_sign_if_more_is_expected_than_fits(ahead_bits, is_sign):
    rig = Rig("A-B", link("B-GS", 150), policy="always-cloud")
    expect_a_scene_every_5_s(rig)
    rig.book(scene("Ahead", source="B", size_bits=ahead_bits), "raw")
    assert calls_for_replan(rig, scene(due_s=200), 100) is is_sign
