"""When a new schedule puts a decided task back before the policy."""

import pytest

from common.protocol.messages import Decided, Pause
from common.protocol.packets import Help, RouteRequest
from tests.flight.rig import Satellite, quote, scene, schedule, slot

RAW = schedule(slot("raw", 50))
PROCESSED = schedule(slot("processed", 70), job_s=(20, 30))
HELPED = schedule(slot("raw", 60, to="H"), help=Help(("H",), 1.0, 90.0))


def replanned(first, at_s, *routes, **settings):
    satellite = Satellite(**settings)
    satellite.plan(first)
    satellite.capture(scene())
    satellite.until(at_s).plan(*routes)
    return satellite


def choices(satellite):
    chosen = (decided.chosen for decided in satellite.messages(Decided))
    return ["helped" if option.helpers else option.decision for option in chosen]


@pytest.mark.parametrize(
    ("first", "second", "expected", "burst"),
    [
        (RAW, schedule(slot("raw", 80)), ["cloud"], (80, "T", 800)),
        (RAW, PROCESSED, ["cloud", "edge"], (70, "T", 200)),
        (RAW, HELPED, ["cloud", "helped"], (60, "T", 800)),
        (PROCESSED, RAW, ["edge", "cloud"], (50, "T", 800)),
        (PROCESSED, schedule(slot("processed", 80), job_s=(20, 60)), ["edge"], (80, "T", 200)),
        (HELPED, RAW, ["helped", "cloud"], (50, "T", 800)),
    ],
)
def test_a_task_is_decided_again_if_its_slots_or_its_help_change(first, second, expected, burst):
    satellite = replanned(first, 10, second).until(100)
    assert (choices(satellite), satellite.bursts()) == (expected, [burst])


def test_a_running_job_is_stopped_before_its_task_goes_raw():
    satellite = replanned(PROCESSED, 22, RAW).until(100)
    assert (satellite.times_s(Pause), satellite.jobs()) == ([22], [(20, "T", 800)])
    assert satellite.bursts() == [(50, "T", 800)]


def test_a_product_stays_a_product_and_gives_up_its_old_slot():
    satellite = replanned(PROCESSED, 30, RAW).until(100)
    assert (choices(satellite), satellite.bursts()) == (["edge"], [])
    assert satellite.messages(RouteRequest)[0].parts == {"processed": 200}


@pytest.mark.parametrize(("product", "jobs"), [(slot("processed", 70), 0), (quote("processed", 70), 1)])
def test_a_job_is_dropped_with_its_route_only_if_that_had_slots_for_the_product(product, jobs):
    satellite = replanned(schedule(product, job_s=(20, 30)), 10).until(100)
    assert len(satellite.jobs()) == jobs


@pytest.mark.parametrize(("at_s", "end_s", "decisions"), [(10, 30.1, 1), (10, 30.3, 2), (21, 60, 1)])
def test_a_policy_that_varies_its_clock_is_asked_again_if_a_waiting_jobs_slot_grows(at_s, end_s, decisions):
    longer = schedule(slot("processed", 70), job_s=(20, end_s))
    assert len(choices(replanned(PROCESSED, at_s, longer, policy="adaptive").until(25))) == decisions
