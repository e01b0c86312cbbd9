"""The small parts of the planner and of triage, against brute force and closed forms."""

import math
from random import Random

import numpy as np
import pytest
from pytest import approx

from common.arrivals import Arrivals
from common.protocol.packets import Sunlight, Task
from flight.triage.allocation import Allocation, Amounts, Need, PartOption
from flight.triage.charge import SpareCharge
from flight.triage.passes import Volume
from ground.planning.contact.scarcity.allotment import Work
from ground.planning.contact.scarcity.claims import Claim
from ground.planning.contact.scarcity.jobs import JobQueue, LaidJob
from ground.programme.problem import Form, Lot
from ground.scheduling.calendars import Calendar
from ground.scheduling.charge import Charges, Spend, walk
from ground.scheduling.contention import Contention
from ground.scheduling.scheduler import Shipment
from ground.scheduling.schedules import Schedule
from sim.engine.configs import agent_config, planner_config
from sim.model.mission.opening import open_mission
from tests.scarcity.scenarios import congested, link, over

# It holds 3,600 J. The budget of 30 W is whole from 1,800 J, and zero at 720 J.
BATTERY = {"capacity_wh": 1, "charge": 0.75, "solar_w": 3, "idle_w": 1, "reserve": 0.2, "full_power": 0.5}


def stream(times_s, end_s=math.inf):
    """Return the arrivals of a task of 100 bits at each time, each due 100 s later."""
    arrivals = Arrivals(end_s)
    for time_s in times_s:
        arrivals.add(Task(f"T{time_s}", "S0", 100, 10, time_s + 100), time_s)
    return arrivals


def foreseen(arrivals, now_s):
    return [(release_s, task.due_s) for release_s, task in arrivals.expected(now_s)]


def test_the_first_batch_foretells_nothing():
    arrivals = stream([5, 5, 5])
    assert (foreseen(arrivals, 50), arrivals.recent_bits, arrivals.headroom_bits(1e4, 50)) == ([], 0, 0)


def test_a_steady_stream_is_expected_to_go_on_for_one_deadline():
    arrivals = stream(range(0, 201, 25))
    assert (arrivals.recent_bits, arrivals.last_due_s) == (400, 300)
    # Further tasks will want the time after those, so the last has only 30% of its own.
    assert foreseen(arrivals, 200) == [(225, 325), (250, 330), (275, 330), (300, 330)]


def test_a_short_past_is_repeated_three_times():
    assert foreseen(stream([0, 10]), 10) == [(20, 120), (30, 130), (40, 140)]


def test_no_task_is_expected_that_would_be_due_after_the_run():
    assert foreseen(stream(range(0, 201, 25), end_s=375), 200) == [(225, 325), (250, 350), (275, 375)]


def test_a_stream_has_stopped_after_four_of_its_gaps():
    arrivals = stream(range(0, 201, 10))
    assert (len(foreseen(arrivals, 240)), foreseen(arrivals, 241)) == (6, [])


def test_headroom_grows_with_the_root_of_the_store_up_to_half_of_it():
    arrivals = stream([0, 10, 20])
    assert [arrivals.headroom_bits(bits, 20) for bits in (400, 10_000)] == [200, 1.5 * 10 * 100]
    assert [arrivals.headroom_bits(400, now_s) for now_s in (119, 120)] == [200, 0]


def turns(windows_s, antennas=1):
    links = [link(f"S{n}", "GS", *window_s) for n, window_s in enumerate(windows_s)]
    scenario = congested(count=1, network=over(*links), ground={"antennas": antennas})
    contention = Contention(open_mission(scenario, {}).network)
    contention.cover(0, 1500)
    return [contention.turn(f"S{n}", "GS", *window_s) for n, window_s in enumerate(windows_s)]


@pytest.mark.parametrize(
    ("windows_s", "antennas", "expected"),
    [
        ([(0, 90)] * 3, 1, [(0, 30), (30, 60), (60, 90)]),
        ([(0, 100), (60, 160)], 1, [(0, 80), (80, 160)]),
        ([(0, 100), (200, 300)], 1, [None, None]),
        ([(0, 90)] * 2, 2, [None, None]),
        ([(0, 100)] * 4, 2, [(0, 50), (0, 50), (50, 100), (50, 100)]),
    ],
)
def test_each_pass_has_an_even_share_of_the_antennas(windows_s, antennas, expected):
    assert turns(windows_s, antennas) == [turn and approx(turn) for turn in expected]


@pytest.mark.parametrize("seed", range(6))
def test_turns_lie_in_their_passes_and_never_want_more_antennas_than_there_are(seed):
    draw, antennas = Random(seed), 1 + seed % 2
    windows_s = [(start_s, start_s + draw.randint(50, 120)) for start_s in draw.sample(range(300), 6)]
    own = [turn or window_s for turn, window_s in zip(turns(windows_s, antennas), windows_s, strict=True)]
    assert all(a <= start_s <= end_s <= b for (start_s, end_s), (a, b) in zip(own, windows_s, strict=True))
    assert max(sum(a < time_s + 0.123 < b for a, b in own) for time_s in range(420)) == antennas


def need(name, value=1.0, due_s=100.0, is_expected=False):
    """A task that takes 10 bits and 10 J raw, or else 1 bit, 5 s of the processor and 20 J."""
    raw = PartOption("raw", due_s, Amounts(10, 0, 10))
    processed = PartOption("processed", due_s, Amounts(1, 5, 20))
    return Need(name, value, [raw, processed], is_expected)


def parts(allocation):
    return [option.part for option in allocation.chosen.values()]


@pytest.mark.parametrize("bits", [5, 24, 42, 60])
@pytest.mark.parametrize("work_s", [0, 10, 30])
def test_an_allocation_of_like_tasks_is_the_best_of_all_mixes(bits, work_s):
    allocation = Allocation([need(f"T{n}") for n in range(6)], lambda _: Amounts(bits, work_s, math.inf))
    mixes = [(raw, made) for raw in range(7) for made in range(7 - raw)]
    fitting = [(raw, made) for raw, made in mixes if 10 * raw + made <= bits and 5 * made <= work_s]
    best = max(fitting, key=lambda mix: (sum(mix), mix[0]))
    assert (parts(allocation).count("raw"), parts(allocation).count("processed")) == best
    assert allocation.is_short == (bits < 60)


def test_an_allocation_takes_tasks_by_value_and_expected_ones_last():
    needs = [need("low"), need("coming", 9, is_expected=True), need("high", 3), need("mid", 2)]
    allocation = Allocation(needs, lambda _: Amounts(20, 0, math.inf))
    assert set(allocation.chosen) == {"high", "mid"}
    assert allocation.lacking == {"raw": "airtime", "processed": "processor"}


def test_a_task_takes_only_what_there_is_before_its_own_deadline():
    def supply(due_s):
        return Amounts(due_s / 5, 0, 100)

    needs = [need("a", 2, 50), need("b", 1, 50), need("c", 1, 200), need("d", 1, 200)]
    allocation = Allocation(needs, supply)
    assert set(allocation.chosen) == {"a", "c", "d"}
    assert [allocation.spare_j(before_s) for before_s in (50, 51, 201)] == [math.inf, 90, 70]
    assert allocation.airtime_is_tight(supply)
    assert not Allocation(needs[2:], supply).airtime_is_tight(supply)


def test_where_charge_is_short_every_task_goes_its_cheapest_way():
    allocation = Allocation([need(f"T{n}") for n in range(6)], lambda _: Amounts(100, 100, 45))
    assert parts(allocation) == ["raw"] * 4
    assert set(allocation.lacking.values()) == {"charge"}


@pytest.mark.parametrize("seed", range(4))
def test_a_volume_is_the_sum_of_the_best_rate_in_each_second(seed):
    draw = Random(seed)
    passes = [
        (start, start + draw.randint(1, 9), draw.randint(1, 9)) for start in draw.sample(range(1, 30), 5)
    ]
    volume = Volume([(start_s, end_s, rate * (end_s - start_s)) for start_s, end_s, rate in passes])
    rates = [max((rate for a, b, rate in passes if a <= second < b), default=0) for second in range(40)]
    for until_s in range(41):
        for from_s in range(0, 41, 3):
            assert volume.between_bits(from_s, until_s) == sum(rates[from_s:until_s])
        ends_s = [second + 1 for second in range(until_s) if rates[second]]
        assert volume.last_chance_s(until_s) == max(ends_s, default=-math.inf)


def spare_charge(eclipses_s, solar_w=3, processor_w=10, **keys):
    config = agent_config(open_mission(congested(count=1, battery=BATTERY), {}), "S0")
    return SpareCharge(config, Sunlight(solar_w, 1, eclipses_s), 100, 2700, processor_w, **keys)


# The floor keeps 11 W of the budget, and the margin is 18 J.
SPARE_J = 2700 - (720 + 1080 * 11 / 30) - 18


def test_spare_charge_in_sunlight_grows_by_the_arrays_surplus():
    charge = spare_charge(((0, 50),))
    assert [charge.by_j(100), charge.by_j(150)] == approx([SPARE_J, SPARE_J + 100])
    assert charge.ready_s(SPARE_J + 200) == approx(100 + 100 + 1)
    assert spare_charge((), solar_w=1).ready_s(SPARE_J + 200) == math.inf
    assert spare_charge((), processor_w=0).by_j(100) == approx(2700 - (720 + 1080 * 5 / 30) - 18)


def test_spare_charge_leaves_enough_for_the_coming_eclipse():
    """The battery gains 200 J before the eclipse, and loses 800 J in it."""
    charge = spare_charge(((200, 1000),))
    assert [charge.by_j(time_s) - SPARE_J for time_s in (100, 600, 1100)] == approx([-600, -600, -400])
    assert charge.ready_s(SPARE_J - 100) == 1000


def test_charge_that_need_not_spare_the_eclipse_still_keeps_the_battery_from_emptying():
    """Of its 2,700 J, the battery keeps 18 J as a margin. It loses 1,900 J by the long eclipse's end."""
    assert spare_charge(((200, 1000),), spares_eclipse=False).by_j(100) == approx(SPARE_J)
    assert spare_charge(((200, 2300),), spares_eclipse=False).by_j(100) == approx(2700 - 18 - 1900)


def charges_of(**battery):
    mission = open_mission(congested(count=1, battery=BATTERY | battery), {})
    return Charges(planner_config(mission), mission.network)


@pytest.mark.parametrize("seed", range(4))
def test_a_batterys_course_is_that_of_stepping_through_each_second(seed):
    draw, charges = Random(seed), charges_of()
    spends = [
        Spend("S0", start_s, start_s + 50, draw.uniform(0, 1500)) for start_s in draw.sample(range(1500), 6)
    ]
    charges.book(spends, 0)
    stepped_j = [2700.0]
    for second in range(1600):
        load_w = sum(one.energy_j / 50 for one in spends if one.start_s <= second < one.end_s)
        stepped_j.append(min(max(stepped_j[-1] + 2 - load_w, 0), 3600))
    course = charges.course("S0", range(0, 1601, 100))
    assert course.charges_j == approx([stepped_j[int(time_s)] for time_s in course.times_s])


def test_a_walk_stops_at_the_ceiling_and_at_zero():
    assert walk(5, np.array([7.0, -4, -9, 3, 20]), 10).tolist() == [5, 10, 6, 0, 3, 10]


def test_spends_are_cancelled_cut_and_forgotten_once_a_battery_has_reported():
    charges, early, late = charges_of(solar_w=1), Spend("S0", 0, 100, 400), Spend("S0", 200, 300, 800)

    def final_j():
        return charges.course("S0", [400]).charges_j.item(0)

    charges.book([early, late, late], 0)
    assert final_j() == 2700 - 1200
    charges.cut(late, 225)
    assert final_j() == 2700 - 600
    charges.hear("S0", 2000, 150)
    assert final_j() == 2000 - 200
    charges.cancel([Spend("S0", 200, 225, 200)], 201)
    assert final_j() == 2000 - 200
    charges.cancel([Spend("S0", 200, 225, 200)], 200)
    assert final_j() == 2000


def test_work_is_short_of_charge_if_it_would_take_the_budget_below_what_it_needs():
    """A budget of 10 W needs 1,080 J, so 1,620 J can be spent in all."""
    charges = charges_of(solar_w=1)
    charges.book([Spend("S0", 500, 600, 620)], 0)
    verdicts = [charges.short_of_charge([Spend("S0", 0, 100, j)], lambda _: 10, 0) for j in (999, 1001)]
    assert verdicts == [None, "S0"]


def test_a_battery_recovers_at_the_arrays_surplus():
    charges = charges_of(charge=0.3)
    assert charges.recovers_s("S0", 199, 10, 0, 630) == approx(99.5, abs=0.2)
    assert charges.recovers_s("S0", 1300, 10, 0, 630) == math.inf


def test_a_low_battery_is_planned_for_a_share_of_its_best_budget():
    assert charges_of(solar_w=1).usable_budget_w("S0", 0, 100) == 30
    assert charges_of(solar_w=1, charge=0.35).usable_budget_w("S0", 0, 100) == approx(0.6 * 15)


def calendar_of(*spans_s):
    calendar = Calendar()
    for span_s in spans_s:
        calendar.mark(*span_s, True)
    return calendar


def claim_worth(value):
    schedule = Schedule(Shipment("T", "S0", "processed", 1, 0, 1e3, 10, False))
    lot = Lot(
        holder="S0",
        forms=(Form.WORK,),
        bits=1,
        reduction=1,
        value=value,
        release_s=0,
        due_s=1e3,
        raw_due_s=1e3,
        direct=False,
        kept_until_s=0,
    )
    return Claim(Task("T", "S0", 1, 1, 1e3), schedule, lot, schedule)


def queue_of(values, paused):
    """Return a queue, free from 5 s, of a job for each value. Each has a slot of 10 s."""
    queue, work = JobQueue("S0", 5, paused), Work(10 / 1.002, 7)
    for value in values:
        claim = claim_worth(value)
        claim.schedule.job = queue.slot(work, 0, queue.end_s)
        queue.jobs.append(LaidJob(claim, claim.schedule, work, 0))
    return queue


@pytest.mark.parametrize("ready_s", range(0, 40, 3))
def test_a_job_has_the_first_seconds_in_which_the_radio_is_silent(ready_s):
    bursts_s = [(8, 12), (15, 30), (33, 34)]
    slot = JobQueue("S0", 0, calendar_of(*bursts_s)).slot(Work(9.5 / 1.002, 7), ready_s, 4)
    silent = [
        second for second in range(max(ready_s, 4), 99) if not any(a <= second < b for a, b in bursts_s)
    ]
    assert (slot.node, slot.start_s, slot.end_s, slot.energy_j) == (
        "S0",
        silent[0],
        approx(silent[9] + 0.5),
        7,
    )


def test_the_jobs_after_one_that_is_dropped_move_up():
    queue = queue_of([2, 1, 1, 3], Calendar())
    assert [queue.least_valuable(claim_worth(value)) for value in (1, 1.5)] == [None, 2]
    slots, end_s = queue.without(1)
    assert ([slot.start_s for slot in slots], end_s, queue.end_s) == (
        approx([15, 25]),
        approx(35),
        approx(45),
    )
    assert queue.without(0)[0][0].start_s == 5


def test_a_shield_keeps_bursts_out_of_the_jobs_time_until_it_is_lifted():
    radio = calendar_of((10, 12))
    queue = queue_of([1, 1], radio)
    queue.shield()
    assert (radio.gap_s(0), radio.gap_s(5)[0]) == ((0, 5), approx(27))
    queue.unshield()
    assert (radio.gap_s(0), radio.gap_s(10)) == ((0, 10), (12, math.inf))
