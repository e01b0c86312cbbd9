"""The harness meters and checks what nodes do, whatever they say."""

import math

import pytest
from msgspec.structs import replace

import sim
from flight.data.custody import CustodyStore
from flight.data.decisions import Decider
from ground.planning.instant.obstacles import Obstacles
from ground.routing import ROUTINGS
from ground.routing.problem import Solution
from tests.closed_forms import crosslink
from tests.support import chain, drawn

LONG = (2183, 2183, 3000, 2183, 900)
FORK = {"A-R": 1000, "B-R": 1500, "R-GS": 800}


def broken(result):
    return {(violation.constraint, violation.node) for violation in result.violations}


@pytest.mark.parametrize("mode", ["inproc", "processes"])
def test_an_agent_over_its_budget_is_caught_and_held_to_it(mode):
    scenario = chain(2183, 900, satellites={"S1": {"power_budget_w": 3}})
    result = sim.run(scenario, mode=mode, policy="S1=tests.rogue:Loud")
    assert broken(result) == {("C4", "S1"), ("C5", "S1")}
    assert result.summary.violations == 2
    hop = result.tasks[0].hops[1]
    assert hop.power_w == 3
    assert hop.energy_j == pytest.approx((5 + 3 * (1 + math.pi / 4)) * 1.2e6 / hop.rate_bps)


def test_the_processor_counts_against_the_sources_budget():
    scenario = chain(*LONG, satellites={"S0": {"power_budget_w": 2}})
    assert broken(sim.run(scenario, mode="inproc", policy="S0=tests.rogue:ForgetsItsProcessor")) == {
        ("C4", "S0")
    }


def test_a_relay_that_dawdles_breaks_the_deadline():
    result = sim.run(
        chain(2183, 900, task={"deadline_s": 0.9}), mode="inproc", policy="S1=tests.rogue:Dawdles"
    )
    assert (result.tasks[0].status, broken(result)) == ("late", {("C6", "GS")})


def test_a_planner_that_shares_a_relay_breaks_c1(monkeypatch):
    monkeypatch.setitem(ROUTINGS, "exact", lambda problem: Solution([[0, 1, 3], [2, 1, 3]]))
    assert ("C1", "R") in broken(sim.run(drawn(FORK, "AB"), mode="inproc"))


def test_a_planner_that_relays_through_a_source_breaks_c1(monkeypatch):
    def through_r(problem):
        return Solution([[0, 1, 3] if demand.source == 0 else None for demand in problem.demands])

    monkeypatch.setitem(ROUTINGS, "exact", through_r)
    assert ("C1", "R") in broken(sim.run(drawn(FORK, "AR", duration_s=0.5), mode="inproc"))


def test_a_planner_that_ignores_antennas_is_caught(monkeypatch):
    monkeypatch.setattr(Obstacles, "free_antennas", lambda self: {})
    scenario = drawn({"A-GS": 900, "B-GS": 900}, "AB", ground={"antennas": 1})
    assert broken(sim.run(scenario, mode="inproc")) == {("antennas", "GS")}


def test_a_route_that_ends_in_orbit_breaks_c3(monkeypatch):
    monkeypatch.setitem(ROUTINGS, "exact", lambda problem: Solution([[0, 1]]))
    assert ("C3", "S0") in broken(sim.run(chain(2183, 900, duration_s=1), mode="inproc"))


@pytest.mark.parametrize(("room_bits", "expected"), [(1.2e6, set()), (1.19e6, {("storage", "S0")})])
def test_a_satellite_that_holds_more_than_its_storage_is_caught(monkeypatch, room_bits, expected):
    monkeypatch.setattr(CustodyStore, "room_bits", lambda self: math.inf)
    assert broken(sim.run(chain(900, agent={"storage_bits": room_bits}), mode="inproc")) == expected


@pytest.mark.parametrize(("release_s", "expected"), [(0.5, {("C1", "R")}), (3, {("C1", "R")}), (4.2, set())])
def test_a_relay_is_held_until_the_data_has_left_it(monkeypatch, release_s, expected):
    """T0 is on its way to R for 2 s, then to Q for 2 s, and then down."""
    monkeypatch.setattr(Obstacles, "closed", lambda self: [])
    links = {"A-R": 1000, "R-Q": 1000, "Q-GS": 900, "B-R": 1000}
    tasks = [
        {"source": "A", "size_bits": 2 * crosslink(1000).rate_bps()},
        {"source": "B", "release_s": release_s},
    ]
    result = sim.run(drawn(links, tasks, policy="always-cloud", duration_s=release_s + 0.001), mode="inproc")
    assert broken(result) & {("C1", "R")} == expected


def test_a_source_that_skips_its_processing_is_caught(monkeypatch):
    honest = Decider._parts

    def skip(*arguments):
        return [
            replace(part, stage=type(part.stage).READY, bits=part.bits / 4) for part in honest(*arguments)
        ]

    monkeypatch.setattr(Decider, "_parts", skip)
    assert ("data", "S0") in broken(sim.run(chain(*LONG), mode="inproc"))


def test_overhead_is_metered_apart():
    result = sim.run(chain(2183, 900), mode="inproc")
    overhead = result.summary.overhead
    assert result.summary.energy_j == pytest.approx(0.02780457, rel=1e-6)
    assert 0 < overhead.energy_j < 0.01 * result.summary.energy_j
    assert overhead.link_bits > 0 < overhead.control_bits


def test_a_blocked_task_is_told_who_is_in_its_way():
    first, second = sim.run(drawn(FORK, "AB"), mode="inproc").tasks
    assert (first.status, second.status, second.route) == ("delivered", "unroutable", [])
    assert "needs R, which task T0 holds" in second.reason


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (drawn({"A-GS": 900, "B-C": 900}, "AB"), "no chain of working links joins B"),
        (drawn({"A-GS": 900}, "AA"), "A is taken by task T0"),
        (
            drawn({"A-GS": 900, "B-GS": 999}, "AB", stations=[{"name": "GS", "antennas": 1}]),
            "antennas serve task T0",
        ),
    ],
)
def test_other_obstacles_are_named(scenario, reason):
    assert reason in sim.run(scenario, mode="inproc").tasks[1].reason
    assert reason in sim.plan(scenario).tasks[1].reason
