"""A helper: which raw data it refuses, which it processes, and which it gives back."""

import pytest
from msgspec.structs import replace
from pytest import approx

from common.protocol.fragments import checksum
from common.protocol.messages import Process
from common.protocol.packets import Custody, Data, Grant, Help, RouteRequest
from tests.flight.rig import THERMAL, Satellite, hop, scene, schedule, slot

TASK = scene(source="R")
JOB = schedule(slot("processed", 70), job_s=(20, 30), job_bits=800)
FILE = {"task": replace(TASK, processor="compress"), "payload": bytes(100), "sha256": checksum(bytes(100))}


def data(start=0, end=800, **fields):
    return replace(Data(TASK, "raw", 1.0, 800, 0, 999, 0.0, fragment=(start, end - start)), **fields)


def helper(route=JOB, *frames, temperature_c=None, **settings):
    """Return a satellite that has got a route and some frames at 10 s."""
    satellite = Satellite(**settings).until(10)
    satellite.temperature_c = temperature_c
    satellite.plan(route)
    for frame in frames:
        satellite.tell("R", frame)
    return satellite


@pytest.mark.parametrize(
    ("settings", "frame", "is_refused"),
    [
        ({"has_processor": False}, data(), True),
        ({"has_processor": False}, data(detour=(hop("GS", 50, 58),)), False),
        ({"has_processor": False, "features": ("schedules", "fragments")}, data(), False),
        ({"power_budget_w": 20}, data(), True),
        ({}, data(share=0.5), True),
        ({}, data(task=replace(TASK, processor="users_own:code")), True),
        ({"storage_bits": 792}, data(), False),
        ({"storage_bits": 792}, data(**FILE), True),
        ({"storage_bits": 800}, data(**FILE), False),
    ],
)
def test_a_helper_refuses_raw_data_that_it_cannot_process(settings, frame, is_refused):
    (answer,) = helper(JOB, frame, **settings).messages(Custody)
    assert (answer.verdict == "refused") == is_refused


@pytest.mark.parametrize(
    ("temperature_c", "job_s", "due_s", "is_refused"),
    [
        (50, (20, 30), 27.9, True),
        (50, (20, 30), 28, False),
        (50, (5, 30), 17.9, True),
        (50, (20, 30), 10, False),
        (20, (20, 30), 21, False),
    ],
)
def test_a_helper_refuses_a_job_that_heat_would_make_late(temperature_c, job_s, due_s, is_refused):
    frame = data(task=replace(TASK, due_s=due_s))
    satellite = helper(replace(JOB, job_s=job_s), frame, temperature_c=temperature_c, thermal=THERMAL)
    assert (satellite.messages(Custody)[0].verdict == "refused") == is_refused


@pytest.mark.parametrize(
    ("policy", "start_s", "frequency_hz"), [("sat2c", 20, 1000), ("adaptive", 20, 400), ("adaptive", 5, 200)]
)
def test_a_helper_processes_in_its_slot_and_sends_the_whole_product(policy, start_s, frequency_hz):
    satellite = helper(replace(JOB, job_s=(start_s, 30)), data(), policy=policy).until(80)
    (order,), (product,) = satellite.said(Process), satellite.messages(Data)
    assert (order.time_s, order.message.frequency_hz) == approx((max(start_s, 10), frequency_hz), rel=2e-3)
    assert (product.part, product.share, product.bits, product.arrive_by_s) == ("processed", 1, 200, 1000)


@pytest.mark.parametrize(("at_s", "jobs"), [(15, [(20, "T", 800)]), (21, [(20, "T", 480), (22.4, "T", 320)])])
def test_more_raw_data_joins_the_job_whether_it_waits_or_runs(at_s, jobs):
    satellite = helper(JOB, data(0, 480))
    satellite.until(at_s).tell("R", data(480, 800))
    assert (satellite.until(80).jobs(), satellite.bursts()) == (jobs, [(70, "T", 200)])


def test_raw_data_on_board_that_cannot_be_processed_asks_for_the_ground():
    satellite = helper(schedule(slot("raw", 50), task="other"), data(share=0.5))
    satellite.plan(JOB)
    assert (satellite.until(40).messages(RouteRequest)[-1].for_ground, satellite.jobs()) == (True, [])


@pytest.mark.parametrize(("expires_s", "part"), [(15, {"raw": 800}), (22, {"processed": 200})])
def test_a_job_that_has_not_begun_is_given_back_when_its_route_expires(expires_s, part):
    satellite = helper(replace(JOB, ways=(slot("processed", 1),), expires_s=expires_s), data()).until(25)
    assert satellite.messages(RouteRequest)[-1].parts == part


@pytest.mark.parametrize(
    ("answer", "left"),
    [
        (Custody("T", "processed", 1, "taken"), [(1, (0, 480)), (3, (480, 800))]),
        (Custody("T", "raw", 1, "taken"), [(3, (480, 800))]),
        (Custody("T", "raw", 1, "partial", held=((0, 80), (400, 560))), [(1, (80, 400)), (3, (480, 800))]),
        (Grant("T", "raw", 3, 0, held=((400, 560),)), [(1, (0, 480)), (3, (560, 800))]),
    ],
)
def test_a_job_is_given_back_as_it_came_less_what_the_next_hop_has_taken(answer, left):
    satellite = helper(JOB, data(0, 480), data(480, 800, hop=2), answer)
    satellite.plan(schedule(slot("raw", 50)))
    frames = satellite.until(70).messages(Data)
    assert sorted((frame.hop, frame.range) for frame in frames) == left
    assert {(frame.share, frame.arrive_by_s) for frame in frames} == {(1, 999)}


def test_a_source_that_shares_a_task_with_helpers_processes_only_its_own_range():
    ways = slot("raw", 12, 480, to="H"), slot("processed", 70, 80)
    satellite = helper(schedule(*ways, help=Help(("H",), 1.0, 90.0), job_s=(20, 30), job_bits=320))
    satellite.contacts = [hop("GS", 0, 99)]
    satellite.capture(scene())
    assert satellite.until(21).jobs() == [(20, "T", 328)]
