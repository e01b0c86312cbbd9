import ctypes
import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise, product
from random import Random

import networkx as nx
import numpy as np
import pytest

import sim
from common.protocol.packets import Hop, planned_channels
from flight.policies.base import Job, Policy, choose
from ground.network.base import Snapshot
from ground.quiet import no_standard_output
from ground.routing import energy, energy_costs
from ground.routing.energy import route_energy
from ground.routing.exact import route_exact
from ground.routing.problem import Demand, Problem
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from tests.support import chain, drawn

SATELLITES, STATIONS = 8, 2


def drawn_problem(seed, tight):
    """A random graph, with the policy that judges routes on it."""
    draw = Random(seed)
    mission = open_mission(chain(600, radio={"modes": draw.choice(["shannon"] * 3 + ["dvb-s2x"])}), {})
    pairs = [pair for pair in combinations(range(SATELLITES), 2) if draw.random() < 0.4]
    pairs += [(a, SATELLITES + draw.randrange(STATIONS)) for a in draw.sample(range(2, SATELLITES), 4)]
    a, b = np.array(pairs).T
    links = Snapshot(SATELLITES, STATIONS, a, b, np.array([draw.uniform(6e5, 6e6) for _ in pairs]))
    demands = [
        Demand(
            source,
            1.2e6,
            draw.choice([2, 4, 10]),
            draw.choice([0.885, 0.885, 3.54]) + draw.uniform(0.015, 0.06) if tight else 10,
            rank=draw.choice([0, 0, 0, 1]),
            direct=draw.random() < 0.05,
        )
        for source in range(3)
    ]
    problem = Problem(
        links,
        demands,
        mission.physics,
        budgets_w=np.array([draw.choice([20.0, 20.0, 3.0]) for _ in range(SATELLITES)]),
        closed=[7] * (draw.random() < 0.2),
        weak=[6] * (draw.random() < 0.2),
        free_antennas={SATELLITES: 1} if draw.random() < 0.3 else {},
        time_limit_s=60,
    )
    return problem, Policy(agent_config(mission, "S0"))


class Judge:
    """Every plan, costed by the flight policy."""

    def __init__(self, problem, policy):
        self.problem, self.graph = problem, nx.DiGraph()
        self.graph.add_nodes_from(range(SATELLITES + STATIONS))
        shut = {*problem.closed, *(demand.source for demand in problem.demands)}
        links = problem.links
        for a, b, m in zip(links.a.tolist(), links.b.tolist(), links.distances_m.tolist(), strict=True):
            ways = [(a, b), (b, a)] if b < SATELLITES else [(a, b)]
            self.graph.add_edges_from([way for way in ways if way[1] not in shut], m=m)
        stations = range(SATELLITES, SATELLITES + STATIONS)
        self.costs = [
            {None: None}
            | {
                tuple(path): self.cost(policy, demand, path)
                for path in nx.all_simple_paths(
                    self.graph, demand.source, stations, 1 if demand.direct else None
                )
            }
            for demand in problem.demands
        ]

    def cost(self, policy, demand, path):
        physics, budgets_w = self.problem.physics, self.problem.budgets_w
        hops = [
            Hop("x", physics.gain_per_w(b >= SATELLITES, m), m, budgets_w[a])
            for a, b in pairwise(path)
            for m in [self.graph[a][b]["m"]]
        ]
        channels = planned_channels(physics.radio, hops)
        job = Job(demand.size_bits, demand.reduction, demand.available_s, channels, budgets_w[path[0]])
        chosen = choose(policy, job)[1]
        return chosen and chosen.energy_j / demand.size_bits

    def score(self, paths):
        """None for a plan that breaks C1 or an antenna limit."""
        paths = [path and tuple(path) for path in paths]
        used = Counter(node for path in paths if path for node in path)
        limits = dict.fromkeys(range(SATELLITES), 1) | self.problem.free_antennas
        if any(count > limits.get(node, math.inf) for node, count in used.items()):
            return None
        ranks = Counter(demand.rank for demand, path in zip(self.problem.demands, paths, strict=True) if path)
        costs = [cost for table, path in zip(self.costs, paths, strict=True) if (cost := table[path])]
        return (-ranks.total(), -ranks[0], sum(used[node] for node in self.problem.weak), -len(costs)), sum(
            costs
        )

    def best(self):
        return min(filter(None, map(self.score, product(*self.costs))))


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_equals_brute_force(seed, tight):
    problem, policy = drawn_problem(seed, tight)
    judge, solution = Judge(problem, policy), route_energy(problem)
    (counts, spent), (best_counts, least) = judge.score(solution.paths), judge.best()
    assert counts == best_counts
    assert spent == pytest.approx(least, rel=1e-6, abs=0)
    assert solution.lower_bound_j_per_bit == pytest.approx(least, rel=1e-6, abs=0)
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("limit", ["time", "rounds"])
def test_a_search_cut_short_is_no_worse_than_exact_and_its_bound_holds(limit, monkeypatch):
    """One class at the edge for three reductions also makes the program underestimate."""
    monkeypatch.setattr(energy, "_MAX_ROUNDS", 1)
    monkeypatch.setattr(energy_costs, "_MAX_EDGE_CLASSES", 1)
    gaps = []
    for seed in range(40):
        problem, policy = drawn_problem(seed, tight=seed % 4 == 0)
        judge = Judge(problem, policy)
        solution = route_energy(replace(problem, time_limit_s=1e-9 if limit == "time" else 60))
        counts, spent = judge.score(solution.paths)
        assert (counts, spent) <= judge.score(route_exact(problem).paths)
        peers = [
            score[1] for score in map(judge.score, product(*judge.costs)) if score and score[0] <= counts
        ]
        assert solution.lower_bound_j_per_bit <= min(peers) * (1 + 1e-6)
        assert solution.lower_bound_j_per_bit == pytest.approx(spent * (1 - solution.gap), rel=1e-9, abs=0)
        gaps.append(solution.gap)
    assert max(gaps) > 1e-3


def test_it_takes_more_hops_where_they_cost_less_and_the_agent_decides():
    links = {"S-F": 5000, "F-GS": 900, "S-A": 2600, "A-B": 2600, "B-GS": 900}
    exact, joint = (sim.run(drawn(links, ["S"]), mode="inproc", routing=r) for r in ("exact", "energy"))
    assert (exact.tasks[0].route, joint.tasks[0].route) == (["S", "F", "GS"], ["S", "A", "B", "GS"])
    assert joint.summary.energy_j < exact.summary.energy_j
    assert joint.tasks[0].lower_bound_j_per_bit == pytest.approx(
        joint.summary.mean_energy_per_bit_j, rel=1e-6, abs=0
    )


def test_the_same_problem_gives_the_same_plan():
    first, second = (sim.plan("paper", routing="energy", seed=3) for _ in range(2))
    assert first == second
    assert (first.summary.routed, first.gap) == (10, 0)


def test_what_the_solver_prints_from_c_goes_nowhere(capfd):
    libc = ctypes.CDLL(None)
    with no_standard_output():
        libc.printf(b"chatter")
    libc.printf(b"result")
    libc.fflush(None)
    assert capfd.readouterr().out == "result"
