"""Dealing a solved programme's flows out to whole tasks."""

import pytest
from pytest import approx

from ground.programme.problem import Form
from tests.ground.planning.contact.rig import IMAGER, SCENE, SLOWING, Rig, link, scene, scenes


def allot(rig, tasks):
    for task in tasks:
        rig.hold(task)
    return rig.allot(rig.take_back_all())


def forms(allotments):
    return {one.claim.task.id: one.form.value for one in allotments}


def pieces(allotment, share, ready_s=0):
    """Deal a share of a scene, and return each piece's share and its legs."""
    dealt = allotment.dealer.pieces(allotment, Form.RAW, "A", share * SCENE, ready_s)
    return [(approx(bits / SCENE), [leg[:4] for leg in legs]) for bits, legs in dealt]


@pytest.mark.parametrize(("pass_s", "allotted"), [(24, ["T0", "T1"]), (26, ["T0", "T1", "T2"]), (4, [])])
def test_a_task_is_allotted_if_the_programme_admits_half_of_it(pass_s, allotted):
    rig = Rig(link("A-GS", 500, 500 + pass_s), policy="always-cloud")
    assert list(forms(allot(rig, scenes(4)))) == allotted


def test_what_is_overdrawn_passes_to_tasks_that_are_due_later():
    rig = Rig(link("A-GS", 100, 116), link("A-GS", 500, 516), policy="always-cloud")
    later = [scene(f"Later{number}", 600) for number in range(3)]
    assert list(forms(allot(rig, later + scenes(3, due_s=200, priority=2)))) == ["T0", "T1", "Later0"]


def test_the_tasks_that_were_booked_come_first_and_keep_their_form():
    rig = Rig(link("A-GS", 500, 525))  # room for two raw scenes and two products
    rig.hold(scene("New"))
    for name, part in [("P0", "processed"), ("P1", "processed"), ("R", "raw")]:
        rig.book(scene(name), part)
    allotted = list(forms(allot(rig, [])).items())
    assert allotted == [("P0", "work"), ("P1", "work"), ("R", "raw"), ("New", "raw")]


def test_the_earliest_flows_are_dealt_first_and_only_once():
    rig = Rig(link("A-GS", 100, 106), link("A-GS", 500, 514), policy="always-cloud")
    first, second = allot(rig, scenes(2))
    early, late = [("A", "GS", 100, 106)], [("A", "GS", 500, 514)]
    assert pieces(first, 1) == [(0.6, early), (0.4, late)]
    assert pieces(second, 1.5) == [(1, late)]


def test_a_helpers_work_is_used_up_and_any_more_runs_at_the_usual_clock():
    (allotment,) = allot(Rig("A-B", link("B-GS", 500, 502.5), **IMAGER), [scene()])
    dealer = allotment.dealer
    assert (allotment.form, dealer.helpers(allotment)) == (Form.SHARED_WORK, {"B": approx(SCENE)})
    assert dealer.work(allotment, "B", 0.4 * SCENE) == approx((10, 80, 0))
    assert dealer.helpers(allotment) == {"B": approx(0.6 * SCENE)}
    assert dealer.work(allotment, "B", SCENE) == approx((25, 200, 0))
    assert dealer.helpers(allotment) == {}


def test_a_slowed_job_takes_a_little_less_than_the_time_that_it_has():
    (allotment,) = allot(Rig(link("A-GS", 50, 52.5), **SLOWING), [scene()])
    work = allotment.dealer.work(allotment, "A", SCENE)
    assert 48 < work.length_s < 52 and work.energy_j == approx(50, rel=0.2)
