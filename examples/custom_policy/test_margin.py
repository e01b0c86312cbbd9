"""Run these with `pytest`. The fixtures come with the sat2c package."""

import asyncio

import pytest
from margin import LinkMargin

from common.protocol.messages import Decided
from common.protocol.packets import Custody, Data

ONE_DB = 10**0.1


def test_a_relay_sends_one_decibel_above_the_optimum(sat2c_bench):
    powers_w = []
    for policy in ("sat2c", LinkMargin):
        bench = sat2c_bench(policy)
        bench.give_plan({"S2": 2183, "GS": 900})
        bench.give_data(sender="S0")
        assert bench.expect(Custody).to == "S0"
        powers_w.append(bench.expect(Data).power_w)
    assert powers_w[1] == pytest.approx(ONE_DB * powers_w[0])


def test_the_margin_never_breaks_the_power_budget(sat2c_bench):
    bench = sat2c_bench(LinkMargin, {"agent.power_budget_w": 5})
    bench.give_plan({"S2": 2183, "GS": 900})
    bench.give_data()
    assert bench.expect(Data).power_w == 5


def test_a_source_far_from_a_station_still_processes_first(sat2c_bench):
    async def scenario():
        bench = sat2c_bench(LinkMargin)
        bench.give_plan({"S1": 2183, "S2": 2183, "S3": 3000, "S4": 2183, "GS": 900})
        bench.give_task(size_bits=1.2e6, reduction=4)
        assert (await bench.wait_for(Decided)).message.chosen.decision == "edge"
        sent = await bench.wait_for(Data)
        assert (sent.to, sent.message.bits) == ("S1", 0.3e6)
        bench.acknowledge(sent)
        bench.expect_no(Data)

    asyncio.run(scenario())


def test_the_margin_costs_little_energy(sat2c_run):
    optimal, with_margin = sat2c_run("relay.toml"), sat2c_run("relay.toml", policy=LinkMargin)
    assert 1 < with_margin.summary.energy_j / optimal.summary.energy_j < 1.02


def test_behaviour_is_as_recorded(sat2c_compare):
    sat2c_compare("relay.toml", policy=LinkMargin)
