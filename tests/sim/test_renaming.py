"""What things are called must not change what becomes of them."""

from itertools import pairwise
from random import Random

import pytest

import sim

HARDWARE = {
    "cpu": {"preset": "raspberry-pi-4b", "ground_throughput_bps": 1e11},
    "agent": {"storage_bits": 4e12},
}


def totals(scenario):
    summary = sim.run(scenario, mode="inproc").summary
    return summary.statuses, pytest.approx(summary.energy_j), pytest.approx(summary.mean_latency_s)


def burst(ids, **keys):
    """Each scene takes 87 s to process and 2 s to send, so ten can be on time."""
    return (
        HARDWARE
        | keys
        | {
            "routing": "contact",
            "duration_s": 3000,
            "network": {
                "stations": ["GS"],
                "links": [{"a": "S0", "b": "GS", "distance_km": 900, "rate_bps": 1e6}],
            },
            "traffic": {"size_bits": 2e9, "reduction": 1000, "deadline_s": 900},
            "tasks": [{"source": "S0", "id": name} for name in ids],
        }
    )


@pytest.mark.parametrize(
    "faults",
    [[], [{"kind": "reboot", "satellite": "S0", "at_s": 1}], [{"kind": "planner-down", "duration_s": 1}]],
    ids=["calm", "reboot", "planner-down"],
)
@pytest.mark.parametrize("spelling", ["T{}", "T{:02}"])
def test_a_burst_is_processed_in_the_order_of_its_slots(spelling, faults):
    result = sim.run(burst(map(spelling.format, range(30)), faults=faults), mode="inproc")
    assert result.summary.delivered == 10


def drawn_scenario(seed, name):
    """Distances and rates all differ, so that no two routes tie. Releases and deadlines do tie."""
    draws = Random(seed)
    satellites, stations = [name(f"S{n}") for n in range(4)], [name("G0"), name("G1")]
    pairs = [*pairwise(satellites), (satellites[0], stations[0])]
    links = [
        {"a": a, "b": b, "distance_km": draws.uniform(600, 2500), "rate_bps": draws.uniform(1e6, 4e6)}
        for a, b in [*pairs, (satellites[3], stations[1])]
    ]
    tasks = [
        {
            "id": name(f"T{number}"),
            "source": draws.choice(satellites[:2]),
            "release_s": draws.choice([0, 0, 100]),
            "deadline_s": draws.choice([300, 400]),
        }
        for number in range(12)
    ]
    faults = [
        {"kind": "reboot", "satellite": satellites[0], "at_s": draws.uniform(1, 50)},
        {"kind": "planner-restart", "at_s": draws.uniform(1, 50)},
    ]
    routing = draws.choice(["contact", "contact", "exact"])
    return HARDWARE | {
        "routing": routing,
        "duration_s": 1500,
        "policy": draws.choice(["sat2c", "always-edge", "adaptive"]),
        "planner": {"share_relays": draws.random() < 0.5, "reach": draws.choice(["always", "contacts"])},
        "network": {"stations": stations, "links": links},
        "traffic": {"size_bits": 1e9, "reduction": draws.choice([20, 1000])},
        "tasks": tasks,
        "faults": draws.sample(faults, draws.randint(0, 2)),
    }


@pytest.mark.parametrize("seed", range(12))
def test_renaming_tasks_satellites_and_stations_changes_no_total(seed):
    def other_name(name):
        """As long as the old one, since a name's bytes take airtime."""
        return f"{Random(f'{seed} {name}').choice('ABCDEFHJK')}{name[0]}{name[1:]}"

    assert totals(drawn_scenario(seed, other_name)) == totals(drawn_scenario(seed, lambda name: f"X{name}"))
