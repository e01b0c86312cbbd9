"""One agent with every optional part: offers, grants and fragments, slots, and a processor that pauses."""

import pytest
from msgspec.structs import replace
from pytest import approx

from common.limits import CHUNK_BYTES
from common.protocol.config import FEATURES
from common.protocol.fragments import checksum
from common.protocol.messages import Capture, Decided, NewTask, Pause, Process, Processed, Retune, Waiting
from common.protocol.packets import (
    PLANNER,
    Custody,
    Data,
    Grant,
    Hop,
    Offer,
    Plan,
    Release,
    Route,
    RouteRequest,
    Task,
    Telemetry,
    TimedRoute,
)
from sim.testing import Bench
from tests.closed_forms import LIGHT_KM_PER_S, crosslink, downlink

DOWN = Hop("GS", downlink(900).gain_per_w, 900e3, 20.0)
ACROSS = Hop("R", crosslink(1500).gain_per_w, 1500e3, 20.0)
ROUND_TRIP_S = 2 * 1500 / LIGHT_KM_PER_S


@pytest.fixture
def bench_for():
    """R and GS are in view, and each of `tasks` has a route over `hops`."""

    def make(policy="always-cloud", tasks="", hops=(ACROSS, DOWN), **keys):
        keys = {"duration_s": 1e6, "planner": {"share_relays": True}, "cpu": {"cycles_per_bit": 1}} | keys
        bench = Bench(policy, {"routing": "exact"} | keys, FEATURES)
        bench.give_plan({"GS": 900}, "other")
        bench.set_link("R", 1500)
        bench.give(Plan(2, 0.0, 1e5, tuple(Route(task, 2, 1e5, hops) for task in tasks)))
        return bench

    return make


def said(bench, kind):
    return [output.message for output in bench.outputs if isinstance(output.message, kind)]


def fragment(bench, start, end, task="T", bits=800.0, sender="R", hop=0, **fields):
    whole = Task(task, "S0", bits, 4.0, 999.0)
    bench.give(
        Data(whole, "raw", 1.0, bits, hop, 999.0, 0.0, fragment=(start, end - start), **fields), sender
    )
    answer = bench.expect(Custody, 0).message
    return answer.verdict, answer.held


def offer(bench, sender, bits, task="T"):
    bench.give(Offer(task, "raw", 0, bits, 5.0), sender)
    return bench.expect(Grant, 0).message


def test_a_receiver_keeps_what_it_has_room_for_and_each_bit_once(bench_for):
    bench = bench_for(agent={"storage_bits": 500})
    assert fragment(bench, 160, 320) == ("partial", ((160, 320),))
    assert fragment(bench, 80, 400) == ("partial", ((80, 400),))
    assert fragment(bench, 0, 800) == ("partial", ((0, 496),))
    assert offer(bench, "R", 304) == Grant("T", "raw", 0, 0, ((0, 496),))
    request = bench.expect(RouteRequest, 0).message
    assert (request.bits, request.fragmented) == (160, True)


def test_an_answer_goes_through_the_planner_too_once_the_link_has_gone(bench_for):
    bench = bench_for()
    fragment(bench, 0, 80)
    fragment(bench, 80, 800, sender="gone")
    answers = [(one.to, one.message.sender) for one in bench.outputs if isinstance(one.message, Custody)]
    assert answers == [("R", ""), ("gone", ""), (PLANNER, "gone")]


def test_a_later_copy_replaces_an_earlier_one_and_an_earlier_one_is_a_repeat(bench_for):
    bench = bench_for(agent={"storage_bits": 1000})
    fragment(bench, 0, 400, hop=2)
    fragment(bench, 0, 400, hop=1)
    fragment(bench, 200, 600, hop=4)
    assert fragment(bench, 0, 80, hop=3) == ("partial", ((0, 80), (200, 600)))
    assert offer(bench, "Q", 999, "U").room_bits == 400


def test_room_is_promised_for_a_while_and_those_who_wait_get_it_in_turn(bench_for):
    bench = bench_for(agent={"storage_bits": 1003})
    assert [offer(bench, sender, 601).room_bits for sender in "AABCD"] == [601, 601, 400, 0, 0]
    bench.advance(5)
    bench.set_supply(20)
    bench.expect_no(Grant, 0.01)
    bench.set_supply(20)
    grants = [bench.expect(Grant, 0) for _ in "CD"]
    assert [(grant.to, grant.message.room_bits) for grant in grants] == [("C", 601), ("D", 400)]


def test_in_safe_mode_neither_an_offer_nor_data_is_welcome(bench_for):
    bench = bench_for()
    bench.set_supply(0)
    bench.give(Offer("T", "raw", 0, 8.0, 1.0), "R")
    assert (bench.expect(Custody, 0).message.verdict, fragment(bench, 0, 8)) == ("refused", ("refused", ()))


def sending(bench_for, bits=4e9, **keys):
    bench = bench_for(tasks="TU", **keys)
    bench.give_task("T", bits, deadline_s=900)
    return bench


@pytest.mark.parametrize(
    ("bits", "hops", "bandwidth_hz", "asks"),
    [
        (2**24, (ACROSS, DOWN), 5e8, False),
        (2**24 + 8, (ACROSS, DOWN), 5e8, True),
        (4e9, (DOWN,), 5e8, False),
        (4e5, (ACROSS, DOWN), 1e6, False),
        (7e5, (ACROSS, DOWN), 1e6, True),
    ],
)
def test_a_relay_is_asked_for_room_beside_a_large_or_slow_burst(bench_for, bits, hops, bandwidth_hz, asks):
    bench = sending(bench_for, bits, hops=hops, radio={"isl": {"bandwidth_hz": bandwidth_hz}})
    assert bench.expect(Data, 0).message.fragment == (0, bits)
    offers = [
        (one.message.length_bits, one.message.within_s) for one in bench.outputs if type(one.message) is Offer
    ]
    airtime_s = bits / crosslink(1500, bandwidth_hz).rate_bps()
    assert offers == [approx((bits, 2 * airtime_s + ROUND_TRIP_S + 0.2))] * asks


def test_a_burst_ends_at_its_grant_and_the_rest_waits_for_another(bench_for):
    bench = sending(bench_for)
    bench.expect(Data), bench.expect(Offer)
    bench.give(Grant("T", "raw", 0, 1e8), "R")
    assert bench.expect(Retune, 0).message.bits == 1e8
    assert bench.expect(Offer).message.length_bits == 3.9e9
    bench.give(Custody("T", "raw", 0, "partial", held=((0, 1e8),)), "R")
    bench.give(Grant("T", "raw", 0, 3e8), "Q")
    bench.expect_no(Data, 0.1)
    bench.give(Grant("T", "raw", 0, 2e8, ((0, 5e8),)), "R")
    assert bench.expect(Data, 0).message.fragment == (5e8, 2e8)


@pytest.mark.parametrize("refuses", [True, False])
def test_a_burst_whose_offer_is_refused_or_unanswered_stops(bench_for, refuses):
    bench = sending(bench_for)
    if refuses:
        bench.give(Custody("T", "raw", 0, "refused"), "R")
    stop = bench.expect(Retune)
    assert (stop.time_s, stop.message.bits) == (approx(0 if refuses else ROUND_TRIP_S + 0.2), 0)
    cause = bench.expect(RouteRequest).message.cause
    assert cause == f"it {'refused it' if refuses else 'took nothing'} in 5 attempts"
    assert len(said(bench, Data)) == 1


def test_a_full_relay_is_asked_again_after_doubling_pauses(bench_for):
    bench = bench_for(tasks="T")
    bench.give_task("T", 4e9, deadline_s=900)
    bench.reboot()
    bench.expect(Offer, 0)
    asked_s = []
    for _ in range(5):
        asked_s.append(bench.expect(Offer).time_s)
        bench.give(Grant("T", "raw", 0, 0.0), "R")
    assert asked_s == approx([2**n - 1 + n * ROUND_TRIP_S for n in range(5)])
    assert bench.expect(Waiting, 0).message.reason == "R has no room for it"
    assert bench.expect(RouteRequest).message.cause == "it had no room in 5 attempts"


@pytest.mark.parametrize(
    ("at_s", "deadline_s", "gives_way"), [(1, 100, True), (1, 899, False), (1.5, 100, False)]
)
def test_a_burst_with_over_a_second_to_go_gives_way_to_a_more_urgent_task(
    bench_for, at_s, deadline_s, gives_way
):
    airtime_s = 4e9 / downlink(900).rate_bps()
    bench = sending(bench_for, hops=(DOWN,))
    bench.expect(Data)
    bench.advance(at_s)
    bench.give_task("U", deadline_s=deadline_s)
    second = bench.expect(Data)
    assert (second.message.task.id, second.time_s) == ("U", approx(at_s if gives_way else airtime_s))


def test_a_burst_that_has_arrived_by_another_way_stops(bench_for):
    bench = sending(bench_for, hops=(DOWN,))
    bench.give(Custody("T", "raw", 0, "taken", sender="SAT"))
    assert bench.expect(Retune, 0).message.bits == 0
    assert bench.expect(Telemetry, 0).message.done_with == "T"


def test_a_long_burst_follows_a_moving_link_every_ten_seconds_and_leaves_a_still_one(bench_for):
    bench = sending(bench_for, 1e11, hops=(DOWN,), agent={"storage_bits": 1e11})
    for distance_km in (1000, 1200, 1200, 1400):
        bench.set_link("GS", distance_km)
        bench.advance(10)
    retunes = [(one.time_s, one.message.power_w) for one in bench.outputs if isinstance(one.message, Retune)]
    assert retunes == [approx((10, downlink(1000).thrifty_w)), approx((20, downlink(1200).thrifty_w))]


def scheduled(bench_for, *slots, policy="always-cloud", **keys):
    """T has 3e9 bits. Each slot is a part, its bits, and its start and end."""
    bench = bench_for(policy, routing="contact", **keys)
    ways = tuple(
        TimedRoute(part, bits, (Hop("GS", DOWN.gain_per_w, 9e5, 20.0, None, None, None, *times_s, True),))
        for part, bits, *times_s in slots
    )
    bench.give(Plan(3, 0.0, 999.0, (Route("T", 3, 999.0, (), ways=ways),)))
    bench.give_task("T", 3e9, deadline_s=900)
    return bench


def test_each_piece_leaves_at_its_slot_and_at_the_power_that_fills_it(bench_for):
    link = downlink(900)
    tight_s = 2e9 / link.rate_bps(6.0)
    bench = scheduled(bench_for, ("raw", 2e9, 50.0, 50 + tight_s), ("raw", 1e9, 20.0, 30.0))
    first = bench.expect(Data)
    bench.advance(1e9 / link.rate_bps() + 0.01)
    bench.give(Custody("T", "raw", 0, "partial", held=((0, 1e9),)), "GS")
    second = bench.expect(Data)
    assert [(one.time_s, one.message.fragment) for one in (first, second)] == [
        (20, (0, 1e9)),
        (50, (1e9, 2e9)),
    ]
    assert (first.power_w, second.power_w) == approx((link.thrifty_w, 6.0), rel=1e-5)
    option = bench.expect(Decided, 0).message.chosen
    assert option.energy_j == approx(link.energy_j(1e9) + link.energy_j(2e9, 6.0))
    assert option.latency_s == approx(50 + tight_s + 900 / LIGHT_KM_PER_S + 3)


@pytest.mark.parametrize("rises", [True, False])
def test_a_slots_link_gets_a_moment_to_rise_before_the_planner_is_asked(bench_for, rises):
    bench = scheduled(bench_for, ("raw", 3e9, 20.0, 30.0))
    bench.set_link("GS", None)
    bench.advance(20.1)
    bench.set_link("GS", 900 if rises else None)
    output = bench.expect(Data if rises else RouteRequest)
    assert output.time_s == approx(20.3)
    assert rises or (output.message.unreachable, output.message.parts) == ("GS", {"raw": 3e9})


def test_a_relay_keeps_the_slot_that_came_with_the_data_and_passes_the_later_ones_on(bench_for):
    bench, link = bench_for(routing="contact"), crosslink(1500)
    own = replace(ACROSS, start_s=5.0, end_s=5 + 1e9 / link.rate_bps(7.0), reserved=True)
    later = replace(DOWN, start_s=50.0, end_s=60.0, reserved=True)
    fragment(bench, 0, 1e9, bits=1e9, sender="GS", detour=(own, later))
    sent = bench.expect(Data)
    assert (sent.time_s, sent.to, sent.power_w, sent.message.detour) == (
        5,
        "R",
        approx(7, rel=1e-5),
        (later,),
    )


def test_a_source_gives_back_a_slot_that_it_did_not_choose(bench_for):
    bench = scheduled(
        bench_for, ("raw", 3e9, 1.0, 9.0), ("processed", 7.5e8, 20.0, 30.0), policy="always-edge"
    )
    assert bench.expect(Telemetry, 0).message.done_with == "T"
    sent = bench.expect(Data)
    assert (sent.time_s, sent.message.part) == (20, "processed")


def starts(bench):
    return [
        (one.time_s, one.message.task, one.message.bits)
        for one in bench.outputs
        if type(one.message) is Process
    ]


def test_a_job_is_paused_for_a_more_urgent_one_and_goes_on_where_it_was(bench_for):
    bench = bench_for("always-edge", "TUV", (DOWN,))
    bench.give_task("T", 5e9, deadline_s=900)
    bench.advance(4)
    bench.give_task("V", 2.5e8, deadline_s=950)
    bench.give_task("U", 5e8, deadline_s=100)
    bench.advance(30)
    assert starts(bench) == [(0, "T", 5e9), (4, "U", 5e8), (6, "T", approx(4e9)), (approx(22), "V", 2.5e8)]
    latencies_s = [bench.expect(Decided, 0).message.chosen.latency_s for _ in "TVU"]
    assert latencies_s[1:] == approx([17, 2], abs=0.1)


def test_a_queued_job_is_announced_for_after_those_still_ahead_of_it(bench_for):
    bench = bench_for("always-edge", "TUVW", (DOWN,), cpu={"cycles_per_bit": 250})
    for task, job_s in zip("TUV", (60, 70, 80), strict=True):
        bench.give_task(task, job_s * 1e6, deadline_s=900)
    bench.advance(61)
    bench.give_task("W", 5e6, deadline_s=900)
    ready_s = {one.done_with: one.ready_s for one in said(bench, Telemetry) if one.ready_s}
    assert (ready_s["T"], ready_s["U"], ready_s["W"]) == approx((60, 130, 215))


def test_a_slowed_job_catches_up_when_another_queues_behind_it(bench_for):
    bench = bench_for("adaptive", "TU", (DOWN,), cpu={"cycles_per_bit": 1, "ground_speedup": 0.001})
    bench.give_task("T", 5e9, deadline_s=80)
    bench.advance(10)
    bench.give_task("U", 2.5e9, deadline_s=80)
    bench.advance(0)
    slow, quicker = said(bench, Process)
    assert quicker.bits == approx(5e9 - 10 * slow.frequency_hz)
    assert quicker.frequency_hz == approx((quicker.bits + 2.5e9) / (5e9 / slow.frequency_hz - 10), rel=0.01)


# A processor of 8 W, which takes 1 s for a task.
HUNGRY = {"cycles_per_bit": 2, "frequency_hz": 2e9}


@pytest.mark.parametrize("paused", [False, True], ids=["undecided", "half done"])
def test_a_job_that_the_budget_does_not_cover_waits_for_it(bench_for, paused):
    bench = bench_for("always-edge", "T", (DOWN,), cpu=HUNGRY)
    bench.set_supply(20 if paused else 7)
    bench.give_task("T", 1e9, deadline_s=900)
    for supply_w in (0, 7, 8.7, 8.9, 20):
        bench.advance(0.5)
        bench.set_supply(supply_w)
    assert starts(bench)[paused:] == [(2, "T", approx(5e8 if paused else 1e9))]
    assert paused or "budget of 7 W covers no option" in bench.expect(Waiting, 0).message.reason


def test_a_queued_job_that_has_become_too_dear_is_decided_anew(bench_for):
    bench = bench_for("sat2c", "TU", (DOWN,), cpu=HUNGRY, radio={"downlink": {"bandwidth_hz": 1e7}})
    for task in "TU":
        bench.give_task(task, 1e9, deadline_s=900)
    bench.set_supply(7)
    bench.advance(1.1)
    assert [(one.task, one.chosen.decision) for one in said(bench, Decided)] == [
        ("T", "edge"),
        ("U", "edge"),
        ("U", "cloud"),
    ]


def test_a_job_waits_for_a_burst_that_has_the_power_that_it_needs(bench_for):
    bench = bench_for("always-edge", "TU", (DOWN,), cpu=HUNGRY, agent={"power_budget_w": 9})
    bench.give_data("U", bits=2e9, deadline_s=900)
    bench.give_task("T", 1e9, deadline_s=900)
    assert bench.expect(Process).time_s == approx(2e9 / downlink(900).rate_bps())


def test_a_burst_has_the_power_that_a_running_job_leaves(bench_for):
    bench = bench_for("always-edge", "TU", (DOWN,), cpu=HUNGRY, agent={"power_budget_w": 9})
    bench.give_task("T", 1e9, deadline_s=900)
    bench.give_data("U", bits=1e6, deadline_s=900)
    assert (bench.expect(Data, 0).power_w, downlink(900).thrifty_w > 1) == (approx(1), True)


def test_a_receiver_of_whole_files_gets_again_only_the_chunks_that_it_lacks(bench_for):
    bench = bench_for()
    bench.give(Plan(3, 0.0, 99.0, (Route("T", 3, 99.0, (ACROSS, DOWN), whole=True),)))
    for number in range(8):
        bench.give_event(Capture("T", bytes([number]) * CHUNK_BYTES))
    bench.give_event(NewTask(Task("T", "SAT", 64.0 * CHUNK_BYTES, 4.0, 99.0, "compress")))
    # While fewer are missing each time, it goes on for more than its five attempts. Then it has five.
    for first in (1, 2, 3, 4, 5, 6, 6, 6, 6, 6, 6):
        bench.advance(0.01)
        bench.give(Custody("T", "raw", 0, "missing", tuple(range(first, 8))), "R")
    sent = [(one.chunk, one.payload[0], one.fragment) for one in said(bench, Data)]
    assert sent == [(n, n, None) for first in (0, 1, 2, 3, 4, 5, 6, 6, 6, 6, 6) for n in range(first, 8)]
    assert bench.expect(RouteRequest).message.unreachable == "R"


def test_safe_mode_pauses_a_job_until_the_supply_is_back(bench_for):
    bench = bench_for("always-edge", "T", (DOWN,))
    bench.give_task("T", 5e9, deadline_s=900)
    for supply_w in (0, 20):
        bench.advance(8)
        bench.set_supply(supply_w)
    assert starts(bench) == [(0, "T", 5e9), (16, "T", approx(3e9))]
    bench.give(Release("T"))
    bench.expect_no(Data)


@pytest.mark.parametrize(("job_s", "says"), [(55, []), (56, [("T", 59)])])
def test_a_source_says_when_a_long_job_will_be_through(bench_for, job_s, says):
    bench = bench_for("always-edge", "T", (DOWN,), cpu={"cycles_per_bit": 250})
    bench.advance(3)
    bench.give_task("T", job_s * 1e6, deadline_s=900)
    assert [(one.done_with, one.ready_s) for one in said(bench, Telemetry)] == says


@pytest.mark.parametrize(
    ("job_due_s", "data_due_s", "yields"),
    [(21, 10, True), (20.1, 99, False), (22.3, 99, False), (22.4, 99, True), (19, 99, True)],
)
def test_under_c1_a_job_stands_back_for_a_burst_unless_that_would_make_it_late(
    bench_for, job_due_s, data_due_s, yields
):
    """The job takes 20 s, and the burst 1.2 s."""
    bench = bench_for("always-edge", "T", (DOWN,), planner={})
    bench.give_task("T", 5e9, deadline_s=job_due_s)
    bench.give(Plan(3, 0.0, 999.0, (Route("U", 3, 999.0, (DOWN,)),)))
    bench.give_data("U", bits=2e9, deadline_s=data_due_s)
    assert bench.expect(Data).time_s == approx(0 if yields else 20)
    assert len(said(bench, Pause)) == yields


def test_answers_about_what_is_not_here_change_nothing(bench_for):
    bench = bench_for("always-edge", "T", (DOWN,))
    bench.give_task("T", 5e8, deadline_s=900)
    for task in "TU":  # one is still being processed, and the other was never here
        bench.give(Grant(task, "processed", 0, 8.0, ((0, 5e8),)), "GS")
        bench.give(Custody(task, "processed", 0, "taken"), "GS")
    assert (bench.expect(Data).message.fragment, said(bench, Telemetry)) == ((0, 1.25e8), [])


def test_a_first_burst_goes_at_once_and_one_after_silence_asks_first(bench_for):
    bench = sending(bench_for, hops=(DOWN,))
    assert (bench.expect(Data, 0).time_s, said(bench, Offer)) == (0, [])
    silent_s = 4e9 / downlink(900).rate_bps() + 2 * 900 / LIGHT_KM_PER_S + 0.2
    assert bench.expect(Offer).time_s == approx(silent_s)
    bench.give(Grant("T", "raw", 0, 4e9, ((0, 3e9),)), "GS")
    assert bench.expect(Data, 0).message.fragment == (3e9, 1e9)


def test_word_of_a_job_that_is_not_running_changes_nothing(bench_for):
    bench = bench_for("always-edge", "STU", (DOWN,))
    bench.give_event(Processed("T"))
    for task, deadline_s in zip("TSU", (800, 900, 900), strict=True):
        bench.give_task(task, 5e8, deadline_s=deadline_s)
    for task in "SU":
        bench.give_event(Processed(task))
    assert bench.expect(Data).time_s == 2


def test_a_receiver_of_whole_files_asks_for_the_chunks_that_it_lacks(bench_for):
    bench, content = bench_for(), bytes(2 * CHUNK_BYTES)
    task = Task("T", "R", 8.0 * len(content), 4.0, 99.0, "compress")
    frame = Data(task, "raw", 1.0, task.size_bits, 0, 99.0, 0.0, chunks=2, sha256=checksum(content))
    for chunk in (1, 0, 0):
        bench.give(replace(frame, chunk=chunk, payload=bytes(CHUNK_BYTES)), "R")
    assert [(one.verdict, one.missing) for one in said(bench, Custody)] == [
        ("missing", (0,)),
        ("taken", ()),
        ("taken", ()),
    ]


def test_a_request_for_slots_counts_every_copy_of_both_parts(bench_for):
    bench = bench_for(routing="contact")
    fragment(bench, 0, 80)
    fragment(bench, 400, 800, hop=2)
    bench.give(Data(Task("T", "S0", 800.0, 4.0, 999.0), "processed", 1.0, 200.0, 0, 999.0, 0.0), "R")
    bench.advance(0.3)
    assert said(bench, RouteRequest)[-1].parts == {"raw": 480, "processed": 200}


@pytest.mark.parametrize("how", ["down", "faded"])
def test_a_long_burst_ends_once_its_link_is_seen_to_be_of_no_use(bench_for, how):
    bench = sending(bench_for, 1e11, hops=(DOWN,), agent={"storage_bits": 1e11}, radio={"modes": "dvb-s2"})
    bench.set_link("GS", None if how == "down" else 1e6)
    stop = bench.expect(Retune)
    assert (stop.time_s, stop.message.bits, bench.expect(RouteRequest).message.unreachable) == (10, 0, "GS")


@pytest.mark.parametrize("repeat", [False, True])
def test_a_burst_of_several_frames_has_one_answer(bench_for, repeat):
    bench, task = bench_for(), Task("T", "S0", 800.0, 4.0, 999.0)
    if repeat:
        fragment(bench, 0, 800)
    bench.give(Data(task, "raw", 1.0, 800.0, 0, 999.0, 0.0, more=True, fragment=(0, 400)), "R")
    assert (fragment(bench, 400, 800), len(said(bench, Custody))) == (("taken", ()), 1 + repeat)


def test_a_grant_replaces_what_the_route_said_of_a_relays_room(bench_for):
    bench = sending(bench_for, hops=(replace(ACROSS, storage_bits=1e9), DOWN))
    assert bench.expect(Data).message.fragment == (0, 1e9)
    bench.reboot()
    bench.give(Grant("T", "raw", 0, 3e8), "R")
    assert bench.expect(Data, 0).message.fragment == (0, 3e8)


def test_the_next_piece_goes_on_its_grant_while_the_last_is_unanswered(bench_for):
    bench = sending(bench_for, hops=(replace(ACROSS, storage_bits=1e9), DOWN))
    bench.expect(Data), bench.expect(Offer)
    bench.give(Grant("T", "raw", 0, 1e9), "R")
    bench.expect(Offer)
    bench.give(Grant("T", "raw", 0, 3e8), "R")
    assert bench.expect(Data, 0).message.fragment == (1e9, 3e8)


@pytest.mark.parametrize(("chunks", "frames"), [(2.5, [1, 1, 0.5]), (0.5, [1])])
def test_a_file_that_outgrows_its_grant_goes_on_chunk_by_chunk_up_to_it(bench_for, chunks, frames):
    bench = bench_for(tasks="T", radio={"isl": {"bandwidth_hz": 1e5}})
    for _ in range(4):
        bench.give_event(Capture("T", bytes(CHUNK_BYTES)))
    bench.give_event(NewTask(Task("T", "SAT", 32.0 * CHUNK_BYTES, 4.0, 99.0, "compress")))
    bench.give(Grant("T", "raw", 0, 8 * chunks * CHUNK_BYTES), "R")
    bench.advance(1)
    assert [len(one.payload) / CHUNK_BYTES for one in said(bench, Data)] == frames
    assert [one.bits for one in said(bench, Retune)] == [4 * CHUNK_BYTES] * (chunks < 1)
