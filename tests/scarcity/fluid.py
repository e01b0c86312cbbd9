"""An exact fluid programme, as an answer that shares no code with the bound or the planner.

Time is cut wherever anything changes. Each deadline is a commodity of its own, which has a variable for every
link and every store in every interval. So it suits only small scenarios.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from sim.model.mission.opening import open_mission
from tests.scarcity.scenarios import DRAW_W


class Window(NamedTuple):
    sender: str
    to: str
    start_s: float
    end_s: float
    rate_bps: float
    draw_w: float


def fluid_bound(scenario, parts=("raw", "processed")):
    """Return the most value on time, and the least energy for it."""
    return _programme(scenario, parts).solve([math.inf])


def without_foresight(scenario):
    """Return the value and the energy of a programme that is solved again at each release.

    Each solution knows only the tasks released so far, and keeps what was sent and processed before.
    """
    releases_s = sorted({task.get("release_s", 0) for task in scenario["tasks"]})
    return _programme(scenario, ("raw", "processed")).solve(releases_s)


def _programme(scenario, parts):
    traffic, cpu = scenario["traffic"], scenario["cpu"]
    if "network" in scenario:
        windows, stations, sun = _drawn_windows(scenario), set(scenario["network"]["stations"]), None
    else:
        windows, stations, sun = _orbit_windows(scenario)
    tasks = []
    for task in scenario["tasks"]:
        task = {"release_s": 0, "priority": 1} | traffic | task
        tasks.append(task | {"due_s": min(task["release_s"] + task["deadline_s"], scenario["duration_s"])})
    ends_s = {time_s for task in tasks for time_s in (task["release_s"], task["due_s"])}
    last_s = max(ends_s)
    ends_s |= {time_s for one in windows for time_s in one[2:4] if time_s < last_s} | {0}
    ends_s |= set(range(0, int(last_s), 120)) if sun and "battery" in scenario else set()
    spans_s = list(pairwise(sorted(ends_s)))
    up = [[one for one in windows if one.start_s <= a and b <= one.end_s] for a, b in spans_s]
    satellites = sorted({one.sender for one in windows} | {task["source"] for task in tasks})
    is_linked = any(one.to not in stations for one in windows)
    anywhere = scenario["planner"].get("processing") == "anywhere"
    unit, table = traffic["size_bits"], _Table()
    commodities = defaultdict(list)
    for task in tasks:
        commodities[task["due_s"], task["reduction"], "" if is_linked else task["source"]].append(task)

    for key, own in commodities.items():
        due_s, reduction, source = key
        live = [k for k, (a, b) in enumerate(spans_s) if a >= min(t["release_s"] for t in own) and b <= due_s]
        for task in own if live else ():
            first = next((k for k in live if spans_s[k][0] == task["release_s"]), None)
            size, whole = task["size_bits"] / unit, ("task", id(task))
            for form in ["raw" if part == "raw" else "work" for part in parts] if first is not None else ():
                entries = {
                    (key, form, task["source"], first): size,
                    whole: 1,
                    ("store", task["source"], first): size,
                }
                table.column(entries, value=task["priority"], known_s=task["release_s"])
            table.limits[whole] = 1
        for k in live:
            for name in [source] if source else satellites:
                for form, size in (
                    (("raw", 1), ("work", 1), ("product", 1 / reduction)) if k < live[-1] else ()
                ):
                    table.column(
                        {(key, form, name, k): -1, (key, form, name, k + 1): 1, ("store", name, k + 1): size}
                    )
                work_s = unit / cpu["throughput_bps"]
                entries = {
                    (key, "work", name, k): -1,
                    (key, "product", name, k): 1,
                    ("processor", name, k): work_s,
                }
                if not scenario["planner"].get("share_relays"):
                    entries["radio", name, k] = work_s
                work_j = work_s * cpu["busy_w"]
                table.column(entries | {("charge", name, k): work_j}, work_j, done_s=spans_s[k][1])
            for one in up[k]:
                if source and one.sender != source:
                    continue
                forms = [("raw", 1), ("product", 1 / reduction)]
                for form, size in forms + [("work", 1)] * (anywhere and one.to not in stations):
                    air_s = size * unit / one.rate_bps
                    entries = {(key, form, one.sender, k): -1, ("radio", one.sender, k): air_s}
                    entries |= (
                        {("antenna", one.to, k): air_s} if one.to in stations else {(key, form, one.to, k): 1}
                    )
                    air_j = air_s * one.draw_w
                    table.column(entries | {("charge", one.sender, k): air_j}, air_j, done_s=spans_s[k][1])

    for k, (start_s, end_s) in enumerate(spans_s):
        for station in stations:
            table.limits["antenna", station, k] = end_s - start_s
        for name in satellites:
            table.limits["radio", name, k] = table.limits["processor", name, k] = end_s - start_s
            table.limits["store", name, k] = scenario["agent"]["storage_bits"] / unit
            table.limits["charge", name, k] = 1e12
    for name in satellites if "battery" in scenario else ():
        _add_battery(table, scenario["battery"], name, spans_s, sun)
    return table


def _add_battery(table, battery, name, spans_s, sun):
    """The charge above the reserve is carried from interval to interval, and never falls below zero."""
    capacity_j = 3600 * battery["capacity_wh"]
    for k, (start_s, end_s) in enumerate(spans_s):
        lit_s = sun(name, start_s, end_s) if sun else end_s - start_s
        initial_j = (battery["charge"] - battery["reserve"]) * capacity_j if k == 0 else 0
        table.limits["charge", name, k] = (
            initial_j + battery["solar_w"] * lit_s - battery["idle_w"] * (end_s - start_s)
        )
        table.limits["full", name, k] = (1 - battery["reserve"]) * capacity_j
        later = {("charge", name, k + 1): -1} if k + 1 < len(spans_s) else {}
        table.column({("charge", name, k): 1, ("full", name, k): 1} | later)


def _drawn_windows(scenario):
    windows = []
    for link in scenario["network"]["links"]:
        span = (link.get("start_s", 0), link.get("end_s", 1e9), link["rate_bps"], DRAW_W)
        windows.append(Window(link["a"], link["b"], *span))
        if link["b"] not in scenario["network"]["stations"]:
            windows.append(Window(link["b"], link["a"], *span))
    return windows


def _orbit_windows(scenario, step_s=10):
    """Look at the sky every few seconds, and run each link that is up at its full power."""
    mission = open_mission(scenario, {})
    network, physics, windows, lit = mission.network, mission.physics, [], []
    for start_s in range(0, int(scenario["duration_s"]), step_s):
        links = network.snapshot(start_s + step_s / 2)
        lit.append(network.sunlit(start_s + step_s / 2))
        for a, b, distance_m in zip(links.a, links.b, links.distances_m, strict=True):
            channel = physics.radio.channel(True, physics.gain_per_w(True, distance_m), distance_m, 1e9)
            if rate_bps := physics.radio.rate_bps(channel, channel.cap_w):
                span = (start_s, start_s + step_s, rate_bps, physics.radio.draw_w(channel.cap_w, channel))
                windows.append(Window(network.names[a], network.names[b], *span))
    lit_s = np.vstack([np.zeros(len(network.satellites)), step_s * np.cumsum(lit, axis=0)])

    def sun(name, start_s, end_s):
        so_far_s = np.interp([start_s, end_s], step_s * np.arange(len(lit_s)), lit_s[:, network.index[name]])
        return so_far_s[1] - so_far_s[0]

    return windows, set(network.stations), sun


class _Table:
    """Columns over named rows. A row that has a limit is at most that, and any other balances."""

    def __init__(self):
        self.limits, self._columns, self._terms = {}, [], []

    def column(self, entries, energy_j=0.0, value=0.0, known_s=0.0, done_s=math.inf):
        """Add a column, which is unknown before `known_s` and cannot be changed from `done_s`."""
        self._columns.append(entries)
        self._terms.append((energy_j, value, known_s, done_s))

    def solve(self, times_s):
        """Solve at each of these times in turn, and return the last solution's value and energy."""
        rows = {name: n for n, name in enumerate({name: 0 for column in self._columns for name in column})}
        entries = [(x, rows[name], n) for n, column in enumerate(self._columns) for name, x in column.items()]
        amounts, places, columns = zip(*entries, strict=True)
        matrix = coo_array((amounts, (places, columns))).tocsr()
        limited = [n for name, n in rows.items() if name in self.limits]
        balanced = [n for name, n in rows.items() if name not in self.limits]
        energies_j, values, known_s, done_s = np.array(self._terms).T
        # Of two plans that cost the same, the one that works earlier leaves more room for what comes.
        delays = np.where(done_s < math.inf, done_s, 0.0)
        costs = energies_j / energies_j.max() * (1 + 1e-3 * delays / delays.max()) - 1e4 * values
        plan = None
        for now_s in times_s:
            least, most = np.zeros(len(costs)), np.where(known_s <= now_s, math.inf, 0.0)
            if plan is not None:
                is_past = done_s <= now_s
                least[is_past] = most[is_past] = plan[is_past]
            result = linprog(
                costs,
                matrix[limited, :],
                [self.limits[name] for name in rows if name in self.limits],
                matrix[balanced, :],
                np.zeros(len(balanced)),
                np.column_stack([least, most]),
            )
            assert result.status == 0, result.message
            plan = result.x
        return plan @ values, plan @ energies_j
