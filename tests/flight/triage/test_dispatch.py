"""How a satellite under triage hands its tasks to the radio and the processor."""

import pytest
from pytest import approx

from common.protocol.messages import Decided
from common.protocol.packets import Data, Sunlight
from tests.flight.rig import FLOOR_J, SUN, THRIFTY_CPU, Satellite, hop, own, relayed, scene, table

NO_GAIN = Sunlight(1, 1, ())


def flying(tasks, *passes, sunlight=None, ground_processors=None, policy="always-cloud", **settings):
    """Return a satellite that has captured some tasks at once, and has gone into triage for them."""
    contacts = table(*passes, sunlight=sunlight, ground_processors=ground_processors)
    satellite = Satellite(contacts, policy=policy, **settings)
    satellite.capture(*tasks)
    assert "shares out" in satellite.notes("regime")[-1]
    return satellite


def scenes(names, due_s=1000, **fields):
    return [scene(name, due_s, **fields) for name in names]


def sent(satellite):
    return "".join(task for _, task, _ in satellite.bursts())


def sizes_bits(satellite):
    return sorted(bits for _, _, bits in satellite.bursts())


def prices(satellite):
    options = (option for decided in satellite.messages(Decided) for option in decided.options)
    return {(option.decision, option.price.kind, option.price.node) for option in options if option.price}


@pytest.mark.parametrize(
    ("one", "products"),
    [
        (own(100, 121, 2005), 2),
        (own(100, 121, 2003), 3),
        (own(100, 121, 2052, (100, 121)), 2),
        (own(100, 121, 2050, (100, 121)), 3),
    ],
)
def test_just_enough_scenes_are_processed_for_all_to_fit_the_pass_with_a_margin(one, products):
    satellite = flying(scenes("ABCD"), one, policy="sat2c").until(99)
    assert [start_s for start_s, _, _ in satellite.jobs()] == [0, 4, 8][:products]
    assert sorted(sent(satellite.until(121))) == list("ABCD")
    assert prices(satellite) == {("cloud", "airtime", "GS")}


def test_a_scene_goes_raw_if_the_thrifty_processor_has_no_time_for_it():
    satellite = flying(scenes("ABCD", 15.5, reduction=8), own(2, 16), policy="sat2c", cpu=THRIFTY_CPU)
    assert sizes_bits(satellite.until(20)) == [100, 100, 100, 800]
    assert prices(satellite) == {("edge", "processor", "S")}


def test_scenes_are_processed_on_board_if_the_stations_have_no_time_for_them():
    satellite = flying(scenes("ABC", 200), own(100, 150), policy="sat2c", ground_processors=0.015).until(200)
    assert sizes_bits(satellite) == [200, 200, 800]
    assert prices(satellite) == {("cloud", "processor", "GS")}


def test_raw_data_is_held_back_while_the_stations_have_no_time_for_it():
    satellite = flying(scenes("ABC", 200), own(100, 150), ground_processors=0.015).until(140)
    assert satellite.bursts() == [(100, "A", 800)]


def test_jobs_go_by_deadline_and_then_by_value_for_each_second():
    tasks = [
        scene("A", 130, size_bits=400),
        scene("B", 130, size_bits=1600, priority=3),
        scene("C", 130),
        scene("D", 130, priority=1.8),
        scene("E", 103, priority=0.9),
    ]
    satellite = flying([scene("late", 50, size_bits=9000), *tasks], own(100, 130), policy="always-edge")
    assert "".join(task for _, task, _ in satellite.until(100).jobs()).endswith("EADBC")


def test_admitted_tasks_are_sent_by_deadline_and_late_ones_after_them_by_priority():
    dues_s = {"A": 118, "B": 118, "C": 110, "D": 50, "E": 60}
    priorities = {"A": 1, "B": 3, "C": 2, "D": 0.5, "E": 5}
    tasks = [scene(name, dues_s[name], priority=priorities[name]) for name in "ABCDE"]
    satellite = flying(tasks, own(100, 150)).until(150)
    assert (sent(satellite), satellite.times_s(Data)) == ("CBEAD", [100, 108, 116, 124, 132])


def test_tasks_without_room_that_could_be_on_time_go_by_value_for_a_bit_before_late_ones():
    tasks = [scene("A"), scene("B", size_bits=1600, priority=3), scene("C", size_bits=400)]
    satellite = flying([scene("L", 50, priority=9), *tasks], own(100, 150, 8, (100, 150)))
    assert sent(satellite.until(150)) == "CBA"


@pytest.mark.parametrize(
    ("evicts", "until_s", "late"), [(False, 150, [(148.001, "B", 600)]), (True, 134, [])]
)
def test_late_data_stays_off_a_contested_pass_until_all_tasks_are_due(evicts, until_s, late):
    satellite = flying([scene("B", 50), scene("A", 135)], own(100, 200, 1000, (100, 110)), evicts=evicts)
    assert satellite.until(until_s).bursts() == [(100, "A", 800), *late]


def test_out_of_its_turn_a_satellite_sends_short_bursts_with_breaks():
    satellite = flying(scenes("ABC"), own(100, 150, 2000, (107, 127))).until(112)
    assert satellite.times_s(Data) == [100.001, 102.962, 105.923, 108.003]
    assert [bits for _, _, bits in satellite.bursts()] == [296, 296, 208, 800]


@pytest.mark.parametrize(
    ("other", "to"),
    [
        (own(100, 110, 500, to="GS2", rate_bps=150), "GS2"),
        (own(100, 110, 500, to="GS2", rate_bps=90), "GS"),
        (own(100, 110, 500, (108, 110), to="GS2", rate_bps=990), "GS"),
        (own(100, 110, 500, (108, 110), to="GS2", rate_bps=1010), "GS2"),
        (relayed((100, 110), (200, 210), 8, rate_bps=5000), "GS"),
    ],
)
def test_the_best_open_route_is_direct_and_fast_and_in_the_satellites_turn(other, to):
    satellite = flying(scenes("AB"), own(100, 110), other).until(101)
    assert satellite.said(Data)[0].to == to


def test_a_link_that_rises_late_is_looked_for_once_more_after_a_second():
    satellite = flying(scenes("AB"), own(100, 110))
    satellite.contacts = [hop("GS", 100.5, 110)]
    assert satellite.until(102).bursts() == [(101, "A", 800)]


def test_bursts_are_hurried_only_while_airtime_is_short():
    hurried, thrifty = flying(scenes("AB", 110), own(100, 200, rate_bps=None)).until(109).said(Data)
    assert hurried.power_w == approx(4) and thrifty.power_w < 2


def test_charge_that_is_short_goes_to_the_most_valuable_tasks_and_to_no_late_ones():
    tasks = [scene("L", 50, size_bits=8), scene("A"), scene("B", priority=3), scene("C", priority=2)]
    satellite = flying(tasks, own(100, 150), policy="sat2c", sunlight=NO_GAIN, charge_j=FLOOR_J + 130)
    for time_s in (109, 117):
        satellite.until(time_s).charge_j -= 64
    assert sent(satellite.until(140)) == "BC"


def test_a_job_waits_until_the_sun_has_paid_for_it_and_for_its_product():
    satellite = flying(scenes("AB"), own(100, 110), policy="sat2c", sunlight=SUN, charge_j=FLOOR_J + 95)
    assert satellite.until(1).jobs() == []
    satellite.charge_j += 2
    assert [start_s for start_s, _, _ in satellite.until(2).jobs()] == [1.5]


@pytest.mark.parametrize(
    ("due_s", "sunlight", "settings", "is_processed"),
    [
        (1000, None, {}, True),
        (1000, NO_GAIN, {"charge_j": FLOOR_J + 300}, False),
        (1000, None, {"policy": "always-cloud"}, False),
        (90, None, {}, True),
        (90, None, {"evicts": True}, False),
    ],
)
def test_scenes_are_processed_to_make_room_the_one_due_last_first(due_s, sunlight, settings, is_processed):
    satellite = Satellite(table(own(100, 400), sunlight=sunlight), storage_bits=3000, **settings)
    satellite.capture(scene("A", due_s - 5))
    satellite.until(10).capture(scene("B", due_s))
    assert satellite.until(19).jobs() == [(10, "B", 800), (14, "A", 800)] * is_processed


def test_late_data_waits_for_a_busy_processor_if_processing_it_saves_energy():
    tasks = [*scenes("AB", 60), scene("C", 200, size_bits=20_400, reduction=100)]
    satellite = flying(tasks, own(100, 200), policy="sat2c", cpu=THRIFTY_CPU).until(200)
    assert satellite.bursts() == [(102, "C", 204), (108.04, "A", 200), (114.04, "B", 200)]


@pytest.mark.parametrize(("charge_j", "expected"), [(10_000, "A"), (9900, "")])
def test_only_a_full_battery_pays_for_a_burst_before_a_long_eclipse(charge_j, expected):
    eclipse, passes = Sunlight(30, 10, ((200, 5000),)), (own(100, 110), own(8990, 8991))
    satellite = flying(scenes("AB", 9000), *passes, sunlight=eclipse, charge_j=charge_j)
    assert sent(satellite.until(101)) == expected


@pytest.mark.parametrize(("due_s", "expected"), [(109, "C"), (108.5, "")])
def test_a_task_is_late_if_the_station_would_have_no_time_to_process_it(due_s, expected):
    satellite = flying([scene("A", 90, size_bits=8000), scene("C", due_s)], own(100, 150, 8, (100, 150)))
    assert sent(satellite.until(101)) == expected
