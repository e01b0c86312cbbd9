"""The least energy of each task, as a shortest path in a graph with a copy of the network for each 10 s.

Of the product it reads only the links' lengths and gains. The paper's radio and processor are written out.
`python -m tests.ground.scheduling.time_expanded` repeats the comparison of docs/scheduling.md.
"""

import math
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import sim
from sim.model.mission.opening import open_mission

DEADLINES_S = (60, 300, 900, 3600)
FLEETS = ((7, 20), (6, 4), (3, 4))
BITS, REDUCTION, CYCLES_PER_BIT, CLOCK_HZ = 1.2e6, 4, 737.5, 250e6
EDGE_S, EDGE_J = BITS * CYCLES_PER_BIT / CLOCK_HZ, 1e-27 * CLOCK_HZ**2 * BITS * CYCLES_PER_BIT
GROUND_S = EDGE_S / 4
POWERS_W = np.geomspace(0.2, 10, 60)


def scenario(planes, per_plane, deadline_s, seed=0, tasks=30):
    sources = np.random.default_rng(seed).permutation(max(planes * per_plane, tasks))[:tasks]
    return {
        "seed": seed,
        "routing": "contact",
        "constellation": {"planes": planes, "per_plane": per_plane},
        "planner": {"share_relays": True},
        "traffic": {"deadline_s": deadline_s},
        "tasks": [{"source": f"S{source % (planes * per_plane)}"} for source in sources],
    }


def least_j(document):
    """For each task, or infinity where it cannot be in time."""
    mission = open_mission(document, {})
    deadline_s = document["traffic"]["deadline_s"]
    raw = _j_per_bit(mission, 0.0, deadline_s - GROUND_S)
    processed = _j_per_bit(mission, EDGE_S, deadline_s)
    sources = [mission.network.index[task["source"]] for task in document["tasks"]]
    return np.minimum(BITS * raw, EDGE_J + BITS / REDUCTION * processed)[sources]


def _j_per_bit(mission, first_s, last_s):
    """From each satellite at `first_s`. The stations come first, and arcs are turned round to start there."""
    count, stations, arcs = len(mission.network.satellites), len(mission.network.stations), []
    times_s = [*np.arange(first_s, last_s, 10.0), last_s]
    for step, time_s in enumerate(times_s):
        links, copy = mission.network.snapshot(time_s), stations + step * count
        down = links.b >= count
        at_1000_km = np.where(down, *(mission.physics.gain_per_w(band, 1e6) for band in (True, False)))
        rates_bps = 500e6 * np.log2(1 + np.outer(at_1000_km * (1e6 / links.distances_m) ** 2, POWERS_W))
        costs = ((5 + mission.physics.radio.power_slope * POWERS_W) / rates_bps).min(axis=1)
        a, b = copy + links.a, np.where(down, links.b - count, copy + links.b)
        arcs += [(costs, b, a), (costs[~down], a[~down], b[~down])]
        if step:
            arcs.append((np.full(count, 1e-30), copy + np.arange(count), copy - count + np.arange(count)))
    costs, heads, tails = map(np.concatenate, zip(*arcs, strict=True))
    graph = coo_array((costs, (heads.astype(np.int32), tails.astype(np.int32))), (copy + count,) * 2)
    return dijkstra(graph.tocsr(), indices=np.arange(stations), min_only=True)[stations : stations + count]


def compare(document):
    """Of the tasks that can be in time: the energy spent, the least, their number, and any missed."""
    tasks, least = sim.run(document, mode="inproc").tasks, least_j(document)
    possible = [(task, one_j) for task, one_j in zip(tasks, least, strict=True) if one_j < math.inf]
    missed = [task.id for task, _ in possible if task.status != "delivered"]
    return sum(task.energy_j for task, _ in possible), sum(j for _, j in possible), len(possible), missed


if __name__ == "__main__":
    for fleet, deadline_s in product(FLEETS, DEADLINES_S):
        runs = [compare(scenario(*fleet, deadline_s, seed)) for seed in range(5)]
        spent, least, possible, missed = zip(*runs, strict=True)
        worst = max(a / b for a, b in zip(spent, least, strict=True) if b)
        print(
            f"{fleet[0]} x {fleet[1]}, {deadline_s} s: {sum(spent) / sum(least):.3f} times the optimum, "
            f"at worst {worst:.3f}; missed {sum(map(len, missed))} of {sum(possible)}"
        )
