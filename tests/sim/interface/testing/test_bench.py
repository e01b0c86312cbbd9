import asyncio

import pytest

from common import InputError
from common.protocol.messages import Decided, GaveUp, Note, Process, Retune, Transmit
from common.protocol.packets import Custody, Data, Hop, Plan, PlanAck, Route, RouteRequest, TimedRoute
from tests.closed_forms import downlink

LONG = {"S1": 2183, "S2": 2183, "S3": 3000, "S4": 2183, "GS": 900}


def test_a_source_gives_the_reference_decision_and_power_after_its_processing_time(sat2c_bench):
    bench = sat2c_bench(overrides={"agent.power_budget_w": 2})
    bench.give_plan(LONG)
    assert bench.expect(PlanAck).message.accepted
    bench.give_task()
    assert bench.expect(Decided).message.chosen.decision == "edge"
    assert bench.expect(Process).time_s == 0
    sent = bench.expect(Data)
    assert (sent.to, sent.power_w) == ("S1", pytest.approx(1.984375))
    assert sent.time_s == bench.now_s == pytest.approx(1.2e6 * 737.5 / 250e6)


def test_a_relay_sets_its_power_from_the_price_that_comes_with_the_data(sat2c_bench):
    bench = sat2c_bench()
    bench.give_plan({"S2": 3000, "GS": 900})
    bench.give_data(price_w=4.011372)
    assert bench.expect(Custody).to == "S0"
    assert bench.expect(Data).power_w == pytest.approx(8.718959, rel=1e-6)


def test_data_is_sent_again_until_it_is_acknowledged_even_across_a_reboot(sat2c_bench):
    bench = sat2c_bench()
    bench.give_plan({"GS": 600})
    bench.give_data()
    first, second = bench.expect(Data), bench.expect(Data)
    assert first.power_w == pytest.approx(1.355383, rel=1e-6)
    assert second.time_s - first.time_s == pytest.approx(0.2, abs=0.01)
    bench.reboot()
    bench.acknowledge(bench.expect(Data, within_s=0))
    bench.expect_no(Data, for_s=30)
    assert bench.now_s == second.time_s + 30


def test_the_agent_sees_links_power_and_noise(sat2c_bench):
    bench = sat2c_bench()
    bench.give(b"noise", sender="S9")
    assert bench.expect(Note).message.kind == "malformed"
    bench.give_plan({"S2": 2183, "GS": 900})
    bench.set_supply(2.5)
    bench.give_data()
    assert bench.expect(Data).power_w == 2.5
    bench.set_link("S2", None)
    assert bench.expect(RouteRequest).message.unreachable == "S2"


def test_an_unmet_expectation_fails_with_what_the_agent_did(sat2c_bench):
    bench = sat2c_bench()
    bench.give_plan(LONG)
    bench.give_task(deadline_s=0.1)
    with pytest.raises(AssertionError, match=r"(?s)no Data within 5 s.*infeasible"):
        bench.expect(Data, within_s=5)
    with pytest.raises(AssertionError, match="expected no GaveUp"):
        bench.expect_no(GaveUp)


@pytest.mark.asyncio
async def test_another_coroutine_can_feed_the_agent_while_one_waits(sat2c_bench):
    bench = sat2c_bench("always-edge")
    bench.give_task()

    async def planner():
        await bench.wait_for(RouteRequest)
        bench.give_plan({"GS": 600})

    sent, _ = await asyncio.gather(bench.wait_for(Data), planner())
    assert sent.message.part == "processed"
    assert sent.time_s == pytest.approx(0.4 + 3.54)


def test_a_kind_that_is_never_an_output_is_refused(sat2c_bench):
    with pytest.raises(TypeError, match="such as Data"):
        sat2c_bench().expect_no(Transmit)


@pytest.mark.parametrize(("features", "is_fragment"), [((), False), (["fragments"], True)])
def test_a_large_part_goes_in_fragments_only_if_the_test_asks_for_them(sat2c_bench, features, is_fragment):
    bench = sat2c_bench("always-cloud", features=features)
    bench.give_plan({"S1": 2183, "GS": 900})
    bench.give_task(size_bits=1e8, deadline_s=1e4)
    assert bench.expect(Data).message.is_fragment == is_fragment


def test_an_agent_that_may_retune_follows_a_cut_in_its_supply(sat2c_bench):
    bench = sat2c_bench(features="retune")
    bench.give_plan({"GS": 600})
    bench.give_data(bits=1e9, deadline_s=1e4)
    bench.advance(0.1)
    bench.set_supply(0.5)
    assert bench.expect(Retune, within_s=0).message.power_w == 0.5


def test_an_agent_that_takes_schedules_waits_for_its_slot(sat2c_bench):
    bench = sat2c_bench("always-cloud", features=["schedules"])
    bench.give_plan({"GS": 600}, "other")
    slot = Hop("GS", downlink(600).gain_per_w, 600e3, 20.0, start_s=30.0, end_s=40.0, reserved=True)
    ways = (TimedRoute("raw", 1.2e6, (slot,)),)
    bench.give(Plan(2, 0.0, 99.0, (Route("T0", 2, 99.0, (slot,), ways=ways),)))
    bench.give_task(size_bits=1.2e6, deadline_s=90)
    assert bench.expect(Data).time_s == 30


def test_an_unknown_feature_and_a_charge_without_a_battery_are_refused(sat2c_bench):
    with pytest.raises(InputError, match="unknown feature 'fragment'"):
        sat2c_bench(features=["fragment"])
    with pytest.raises(ValueError, match="no battery"):
        sat2c_bench().set_charge(1.0)
