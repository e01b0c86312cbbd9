"""Seeded scenarios in which passes, processors, storage or charge run short.

A load of 1 is as many raw scenes as the passes can carry.
"""

import math
import random
from itertools import pairwise
from unittest import mock

import sim

SHORTAGES = ("passes", "processor", "storage", "charge")
REACHES = ("always", "contacts")
RATE_BPS, CROSSLINK_BPS, PERIOD_S = 1e7, 1e8, 1200
# What the default radio draws at its full 10 W.
DRAW_W = 5 + 10 * (1 + math.pi / 4)
STATIONS = [("Svalbard", 78.23, 15.41), ("Troll", -72.01, 2.53), ("Inuvik", 68.32, -133.55)]


def one_pass(count=30, **keys):
    """Scenes of 100 Mbit, and a pass at 1,000 s that holds ten of them. The processor takes 100 s a scene."""
    link = {"a": "S0", "b": "GS", "distance_km": 900, "rate_bps": 1e7, "start_s": 1000, "end_s": 1100}
    return {
        "routing": "contact",
        "duration_s": 1500,
        "network": {"stations": ["GS"], "links": [link]},
        "tasks": [{"source": "S0"}] * count,
        "traffic": {"size_bits": 1e8, "reduction": 10, "deadline_s": 1400},
        "cpu": {"throughput_bps": 1e6, "busy_w": 5, "ground_throughput_bps": 1e13},
        "agent": {"storage_bits": 1e12},
        "planner": {"share_relays": True},
    } | keys


def link(a, b, start_s, end_s, distance_km=900):
    """Return a link that takes 10 s for a scene of 100 Mbit."""
    return {
        "a": a,
        "b": b,
        "distance_km": distance_km,
        "rate_bps": RATE_BPS,
        "start_s": start_s,
        "end_s": end_s,
    }


def over(*links):
    return {"stations": ["GS"], "links": list(links)}


def congested(count=30, **keys):
    """A pass holds ten and a half scenes. Processing one takes 25 s and 300 J, which is dearer than raw."""
    own = {
        "network": over(link("S0", "GS", 1000, 1105)),
        "cpu": {"throughput_bps": 4e6, "busy_w": 12, "ground_throughput_bps": 1e13},
        "agent": {"storage_bits": 1e12, "power_budget_w": 30},
    }
    return one_pass(count, **own | keys)


def fly(scenario, reach="always", **options):
    """Run a scenario in this process, and check that it broke no constraint."""
    result = sim.run(scenario, mode="inproc", overrides={"planner.reach": reach}, **options)
    assert not result.violations
    return result


def quick_bound(scenario, **options):
    """Return the bound without solving again for each limit."""
    with mock.patch("sim.analysis.bound.bound._COLUMNS_TO_EASE", 0):
        return sim.bound(scenario, **options)


def drawn(seed, load=None, shortages=None, tasks=300, satellites=None, ring=None, steady=None):
    """Return a [network] scenario with fixed rates. What is not given is drawn from the seed."""
    draw = random.Random(seed)
    count, stations = draw.randint(3, 12), [f"G{n}" for n in range(draw.randint(1, 3))]
    drawn_ring, drawn_load = draw.random() < 0.5, draw.uniform(1, 5)
    names = [f"S{n}" for n in range(satellites or count)]
    deadline_s = round(draw.uniform(2, 5) * PERIOD_S, -1)
    span_s = round(draw.uniform(0.5, 2) * deadline_s, -1)
    end_s, links = span_s + deadline_s, []
    for name in names:
        start_s = draw.uniform(0, PERIOD_S)
        while start_s < end_s:
            window = {"start_s": round(start_s, -1), "end_s": round(start_s, -1) + 10 * draw.randint(6, 12)}
            links.append(
                {"a": name, "b": draw.choice(stations), "distance_km": 900, "rate_bps": RATE_BPS} | window
            )
            start_s += PERIOD_S * draw.uniform(0.8, 1.2)
    capacity_bits = RATE_BPS * sum(_heard_s(links, station, end_s) for station in stations)
    if drawn_ring if ring is None else ring:
        pairs = pairwise([*names, names[0]])
        links += [{"a": a, "b": b, "distance_km": 2000, "rate_bps": CROSSLINK_BPS} for a, b in pairs]
    scenario = {
        "routing": "contact",
        "duration_s": end_s + 20,
        "network": {"stations": stations, "links": links},
        "ground": {"antennas": 1},
    }
    workload = (load or drawn_load, capacity_bits, tasks, deadline_s, span_s)
    return scenario | _fleet(draw, names, *workload, DRAW_W / RATE_BPS, shortages, steady)


def in_orbit(seed, folder, load=None, shortages=None, tasks=300, satellites=None, steady=None):
    """Return a small fleet in orbit, without crosslinks. Its stations' file goes in `folder`."""
    draw = random.Random(seed)
    planes, per_plane = draw.choice([(1, 3), (2, 2), (3, 2), (2, 4), (3, 3), (3, 4)])
    planes, per_plane = (satellites, 1) if satellites else (planes, per_plane)
    stations, drawn_load = STATIONS[: draw.randint(1, 3)], draw.uniform(1, 3)
    rows = "".join(f"{name},{north},{east},10,1\n" for name, north, east in stations)
    path = folder / f"stations-{len(stations)}.csv"
    path.write_text("name,latitude_deg,longitude_deg,min_elevation_deg,antennas\n" + rows)
    deadline_s = round(draw.uniform(2, 5) * 5700 / min(len(stations), 2), -2)
    span_s = round(draw.uniform(0.5, 2) * deadline_s, -2)
    shell = {"planes": planes, "per_plane": per_plane, "altitude_km": 500, "inclination_deg": 97.4}
    scenario = {
        "routing": "contact",
        "start": "2026-03-20T00:00:00Z",
        "duration_s": span_s + deadline_s + 20,
        "constellation": shell | {"terminals": 0},
        "ground": {"stations": str(path)},
        "radio": {"downlink": {"preset": "dove-x-band"}},
    }
    names = [f"S{n}" for n in range(planes * per_plane)]
    flood = {
        "tasks": [{"source": name, "size_bits": 1e13, "deadline_s": span_s + deadline_s} for name in names],
        "cpu": {"ground_throughput_bps": 1e14},
        "agent": {"storage_bits": 1e14},
    }
    full = quick_bound(scenario | flood, policy="always-cloud")
    capacity_bits = full.value * 1e13
    workload = (load or drawn_load, capacity_bits, tasks, deadline_s, span_s)
    return scenario | _fleet(draw, names, *workload, full.energy_j / capacity_bits, shortages, steady, True)


def _heard_s(links, station, end_s):
    """Return for how long any satellite is over a station."""
    own = [link for link in links if link["b"] == station]
    return 10 * len(
        {s for link in own for s in range(int(link["start_s"]), int(min(link["end_s"], end_s)), 10)}
    )


def _fleet(
    draw,
    names,
    load,
    capacity_bits,
    count,
    deadline_s,
    span_s,
    raw_j_per_bit,
    shortages,
    steady,
    eclipsed=False,
):
    """Return the tasks, and processors, stores and batteries to suit them."""
    some = draw.choice([*([one] for one in SHORTAGES), draw.sample(SHORTAGES, 2), SHORTAGES])
    shortages, is_steady = shortages or some, draw.random() < 0.5
    size_bits, end_s = float(f"{load * capacity_bits / count:.3g}"), span_s + deadline_s
    reduction = round(4 * 25 ** draw.random())
    share = draw.uniform(0.3, 1) if "processor" in shortages else draw.uniform(1, 2)
    throughput_bps = share * max(load - 1, 0.3) * capacity_bits / len(names) / end_s
    j_per_bit = 0.3 * 10 ** draw.random() * raw_j_per_bit
    batches, priorities = draw.randint(2, 6), draw.choice([[1], [1, 1, 1, 1, 10], range(1, 11)])
    room, charge = draw.uniform(0.2, 0.5), draw.uniform(0.4, 0.8)
    if is_steady if steady is None else steady:
        releases_s = sorted(round(draw.uniform(0, span_s)) for _ in range(count))
    else:
        releases_s = [round(span_s * (n * batches // count) / (batches - 1), -1) for n in range(count)]
        room = max(room, 1.2 / batches * end_s / deadline_s)
    own_bits = count * size_bits / len(names)
    keys = {
        "tasks": [
            {"source": draw.choice(names), "release_s": release_s, "priority": draw.choice(priorities)}
            for release_s in releases_s
        ],
        "traffic": {"size_bits": size_bits, "reduction": reduction, "deadline_s": deadline_s},
        "cpu": {
            "throughput_bps": throughput_bps,
            "busy_w": j_per_bit * throughput_bps,
            "ground_throughput_bps": 1e13,
        },
        "agent": {"storage_bits": 1e15, "power_budget_w": 20 + j_per_bit * throughput_bps},
        "planner": {"share_relays": True},
    }
    if "storage" in shortages:
        keys["agent"]["when_full"] = "evict"
        keys["agent"]["storage_bits"] = max(room * own_bits * deadline_s / end_s, 10 * size_bits)
    if "charge" in shortages:
        work_j = charge * (capacity_bits / len(names) * raw_j_per_bit + throughput_bps * end_s * j_per_bit)
        keys["battery"] = _battery(work_j, end_s, eclipsed)
    return keys


def _battery(work_j, end_s, eclipsed):
    """Return a battery that pays for so much work: half from its charge, and half from the Sun."""
    idle_w = 5.0
    night_j = idle_w * 2200 if eclipsed else 0.0
    solar_w = (idle_w + work_j / 2 / end_s) / (0.63 if eclipsed else 1.0)
    capacity_wh = (work_j / 2 + night_j) / 0.6 / 3600
    return {
        "capacity_wh": capacity_wh,
        "charge": 0.8,
        "solar_w": solar_w,
        "idle_w": idle_w,
        "reserve": 0.2,
        "full_power": 0.21,
    }
