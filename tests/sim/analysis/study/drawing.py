"""Draws small scenarios that use every key that a study may evaluate directly, and some that it may not."""

from datetime import UTC, datetime, timedelta

import networkx as nx


def draw_scenario(random, folder):
    """Return a scenario as a dictionary. The files that it names are written to `folder`."""
    scenario = {"seed": random.randrange(10**6)}
    satellites = random.choice([_walker, _walker, _walker, _shells, _elements, _drawn])(
        random, folder, scenario
    )
    _hardware(random, scenario)
    _tasks(random, folder, scenario, satellites)
    if random.random() < 0.3:
        _make_radios_the_bottleneck(random, scenario)
    scenario["agent"] = _some(
        random,
        power_budget_w=_between(random, 0.01, 40),
        storage_bits=_between(random, 1e6, 1e10),
        margin_s=_between(random, 1e-3, 5),
        watchdog_s=_between(random, 0.01, 100),
    )
    scenario["planner"] = _some(random, fallbacks=False, time_limit_s=60)
    scenario |= _some(random, policy="max-power", routing="greedy")
    if random.random() < 0.3:
        own = _some(
            random, 0.7, power_budget_w=_between(random, 0.01, 40), storage_bits=_between(random, 1e6, 1e9)
        )
        scenario["satellites"] = {random.choice([*satellites, "*"]): own}
    if random.random() < 0.15:
        table, keys = random.choice(_UNSAFE)
        scenario.setdefault(table, {}).update(keys)
    return scenario


_UNSAFE = [
    ("planner", {"waiting": True}),
    ("planner", {"waiting": False}),
    ("agent", {"ack_timeout_s": 0.001, "attempts": 1}),
    ("ground", {"processors": 1}),
]


def _some(random, chance=0.25, **keys):
    return {key: value for key, value in keys.items() if random.random() < chance}


def _between(random, low, high):
    """Draw evenly on a logarithmic scale."""
    return low * (high / low) ** random.random()


def _shell(random):
    return {
        "pattern": random.choice(["star", "delta"]),
        "planes": random.randint(3, 8),
        "per_plane": random.randint(8, 20),
        "altitude_km": _between(random, 450, 2500),
        "inclination_deg": random.uniform(40, 100),
        "phasing": random.randrange(3),
        **random.choice([{}, {"raan_deg": random.uniform(0, 360)}, {"local_time_h": random.uniform(0, 24)}]),
    }


def _in_orbit(random, folder, scenario):
    scenario["constellation"] |= _some(
        random, 0.15, terminals=random.choice([0, 4]), range_km=random.uniform(2000, 6000)
    )
    (folder / "sites.csv").write_text(
        "name,latitude,longitude\nNorth,78,15\nNear,75,30\nSouth,-72,2\nMid,40,-4\n"
    )
    scenario["ground"] = _some(random, 0.5, min_elevation_deg=random.choice([0, random.uniform(0, 60)]))
    scenario["ground"] |= _some(
        random, 0.12, stations=str(folder / "sites.csv"), antennas=1, nearest_only=True
    )
    if random.random() < 0.12:
        scenario["relays"] = _some(
            random, 0.6, longitudes_deg=[20, 200], altitude_km=9000, inclination_deg=30
        )


def _walker(random, folder, scenario):
    scenario["constellation"] = _shell(random)
    scenario |= _some(random, start=datetime(2026, 3, 1, tzinfo=UTC) + timedelta(days=random.random()))
    _in_orbit(random, folder, scenario)
    return [f"S{number}" for number in range(24)]


def _shells(random, folder, scenario):
    scenario["constellation"] = {"shells": [_shell(random), _shell(random)]}
    _in_orbit(random, folder, scenario)
    return [f"S{number}" for number in range(48)]


def _elements(random, folder, scenario):
    header = "OBJECT_NAME,NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,"
    lines = [header + "ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR"]
    for number in range(24):
        node_deg, anomaly_deg = 40 * (number // 12), 30 * (number % 12) + random.random()
        lines.append(f"E{number},{number + 1},2026-04-27T00:00:00,14.3,0.001,86,{node_deg},0,{anomaly_deg},0")
    (folder / "fleet.csv").write_text("\n".join(lines))
    heights = {"min_altitude_km": 300, "max_altitude_km": 2000}
    chosen = _some(random, 0.6, name="E*", min_inclination_deg=50, max_inclination_deg=100, **heights)
    scenario["constellation"] = {"elements": str(folder / "fleet.csv"), "filter": chosen}
    _in_orbit(random, folder, scenario)
    return [f"E{number}" for number in range(24)]


def _drawn(random, folder, scenario):
    satellites = [f"S{number}" for number in range(7)]
    pairs = [(a, b) for place, a in enumerate(satellites) for b in [*satellites[:place], "G", "H"]]
    links = [
        {"a": a, "b": b, "distance_km": _between(random, 300, 6000)} for a, b in random.sample(pairs, 13)
    ]
    if random.random() < 0.3:
        graph = nx.Graph()
        graph.add_nodes_from(satellites, kind="satellite")
        graph.add_nodes_from("GH", kind="station")
        graph.add_edges_from((link["a"], link["b"], {"distance_km": link["distance_km"]}) for link in links)
        nx.write_graphml(graph, folder / "network.graphml")
        scenario["network"] = {"graphml": str(folder / "network.graphml")}
    else:
        stations = ["G", {"name": "H", **_some(random, 0.6, antennas=1)}]
        scenario["network"] = {"stations": stations, "links": links, "satellites": satellites}
    return satellites


def _hardware(random, scenario):
    scenario["radio"] = _some(
        random,
        fixed_power_w=_between(random, 0.005, 20),
        amplifier_efficiency=random.uniform(0.2, 1),
        amplifier_loading=random.random(),
    )
    if random.random() < 0.15:
        scenario["radio"] |= {"modes": "dvb-s2", **_some(random, 0.6, margin_db=2, roll_off=0.2)}
    for name, presets in (
        ("isl", ["corvus-ka-band", "addvalue-idrs"]),
        ("downlink", ["dove-x-band", "isis-s-band"]),
    ):
        scenario["radio"][name] = (
            {"preset": random.choice(presets)} if random.random() < 0.08 else _band(random)
        )
    if random.random() < 0.1:
        scenario["cpu"] = {"preset": random.choice(["orin-nano", "raspberry-pi-4b"])}
    elif random.random() < 0.15:
        rates = {key: _between(random, 1e5, 1e8) for key in ("throughput_bps", "ground_throughput_bps")}
        scenario["cpu"] = {"busy_w": _between(random, 0.02, 25), "idle_w": 0.01, **rates}
    else:
        scenario["cpu"] = _some(
            random,
            frequency_hz=_between(random, 3e7, 2e9),
            min_frequency_hz=_between(random, 1e6, 3e7),
            max_frequency_hz=_between(random, 1e8, 2e9),
            ground_speedup=_between(random, 0.5, 50),
            cycles_per_bit=_between(random, 5, 3000),
            capacitance_j_per_hz2=_between(random, 1e-30, 1e-25),
            static_power_w=_between(random, 1e-4, 1),
        )


def _band(random):
    band = _some(
        random,
        0.15,
        carrier_hz=_between(random, 8e9, 60e9),
        bandwidth_hz=_between(random, 2e6, 2e9),
        max_power_w=_between(random, 0.1, 30),
        dish_efficiency=random.uniform(0.3, 0.9),
        pointing_loss_db=random.uniform(0, 6),
        noise_temperature_k=random.uniform(30, 900),
        noise_figure_db=random.uniform(0, 6),
        dc_power_w=random.uniform(31, 60),
    )
    for end in ("sending", "receiving"):
        sizes = [{f"{end}_dish_m": _between(random, 0.1, 2)}, {f"{end}_gain_dbi": random.uniform(30, 50)}]
        band |= random.choice([*sizes, {}, {}, {}])
    dvb = {"modes": "dvb-s2x", "margin_db": 1, "roll_off": 0.1, "max_rate_bps": _between(random, 1e8, 1e9)}
    fixed = {"rate_bps": _between(random, 1e6, 3e7), "eb_n0_db": 3}
    return band | random.choices([{}, dvb, fixed], [8, 1, 1])[0]


def _make_radios_the_bottleneck(random, scenario):
    """Deadlines then bind the powers, which they seldom do where processing takes most of the time."""
    size_bits = _between(random, 1e6, 1e8)
    scenario["traffic"] |= {"size_bits": size_bits, "deadline_s": _between(random, 0.1, 2)}
    scenario["cpu"] = {"cycles_per_bit": _between(random, 1e7, 5e8) / size_bits}
    scenario["radio"]["fixed_power_w"] = _between(random, 0.01, 5)
    for name in ("isl", "downlink"):
        if not {"preset", "rate_bps", "max_rate_bps"} & set(scenario["radio"][name]):
            scenario["radio"][name]["bandwidth_hz"] = size_bits * _between(random, 0.3, 3)


def _work(random, chance):
    return _some(
        random,
        chance,
        size_bits=_between(random, 1e4, 1e8),
        reduction=_between(random, 1, 100),
        deadline_s=_between(random, 0.05, 5000),
    )


def _tasks(random, folder, scenario, satellites):
    scenario["traffic"] = _work(random, 0.5)
    if "reduction" in scenario["traffic"]:
        scenario["traffic"]["priority"] = 3.0
    sources = random.choices(satellites, k=random.randint(1, 4))
    form = random.choice(["count", "count", "list", "table"])
    if form == "count":
        scenario["traffic"]["count"] = len(sources)
    elif form == "list":
        ids = random.sample("abcd", len(sources))
        scenario["tasks"] = [
            {"source": source, "id": name, **_work(random, 0.5)}
            for source, name in zip(sources, ids, strict=True)
        ]
    else:
        rows = [f"{source},{_between(random, 0.5, 100):.3f}" for source in sources]
        (folder / "tasks.csv").write_text("\n".join(["source,deadline_s", *rows]))
        scenario["traffic"]["table"] = str(folder / "tasks.csv")
