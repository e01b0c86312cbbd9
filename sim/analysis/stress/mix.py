"""What a campaign of the full mix draws. To add to it, write a function and give it a row of `MIX`."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import accumulate
from random import Random
from typing import Any, NamedTuple

from sim.analysis.stress.document import Document
from sim.model.mission.draws import stream
from sim.model.mission.mission import Mission
from sim.model.scenario.hardware import Thermal

_SMALLEST_BITS, _LARGEST_BITS = 1e4, 1e10
_MOST_TASKS = 4
# The fewest and the most tasks of an overload. In a large fleet each takes far longer to plan.
_CROWD, _CROWD_IN_A_LARGE_FLEET, _LARGE_FLEET = (10, 24), (5, 9), 25
# Under overload, a resource that is short takes this long over all the tasks, and deadlines are shorter.
_BACKLOG_S = 80.0, 300.0
# These keep a campaign short, whatever its sizes.
_LONGEST_PROCESSING_S = 120.0
_LONGEST_AIRTIME_S = 40.0
_MOST_PIECES = 8
_TYPICAL_BITS_PER_HZ = 8.0
_PRESETS_BPS = {"dove-x-band": 160e6, "corvus-ka-band": 160e6, "isis-s-band": 4.3e6}
_FASTEST_FIXED_BPS = 1e8
# On a slower radio, relaying the planner's frames can take all that a small solar array gives.
_SLOWEST_ON_A_BATTERY_BPS = 1e4


@dataclass
class Draft:
    """A campaign's scenario so far, with its tasks spelt out. `mission` is the one before any draw."""

    document: Document
    mission: Mission
    is_overloaded: bool = False

    @property
    def tasks(self) -> list[Document]:
        tasks: list[Document] = self.document["tasks"]
        return tasks

    @property
    def sizes_bits(self) -> list[float]:
        """The size of each task. Tasks that were added to a scenario's own are like its first."""
        return [task.get("size_bits", self.mission.orders[0].task.size_bits) for task in self.tasks]

    @property
    def is_large_fleet(self) -> bool:
        return len(self.mission.network.satellites) >= _LARGE_FLEET

    def put(self, *path: str, **values: Any) -> None:
        """Set keys of the table at this path, and make that table if need be."""
        table = self.document
        for key in path:
            table = table.setdefault(key, {})
        table.update(values)


class Draw(NamedTuple):
    """A row of the mix.

    It applies to a share `chance` of the campaigns, unless one of its `keys` is stated. A row that
    `needs_overload` applies to that share of the overloaded ones.
    """

    name: str
    chance: float
    keys: tuple[str, ...]
    apply: Callable[[Random, Draft], None]
    needs_overload: bool = False


def _between(draws: Random, least: float, most: float) -> float:
    """Draw a number evenly over the orders of magnitude, to three figures."""
    return float(f"{least * (most / least) ** draws.random():.3g}")


def _near(draft: Draft, source: str) -> list[str]:
    """Return a source and the satellites that it has a link to."""
    network = draft.mission.network
    return [source, *(peer for peer in network.links_of(source, 0.0) if not network.is_station(peer))]


def _neighbours(draws: Random, draft: Draft) -> None:
    """Draw a few tasks close together, so that they meet at relays and stations."""
    first = draft.tasks[0]
    near = _near(draft, first["source"])
    others = [
        first
        | {
            "id": f"T{number}",
            "source": draws.choice(near),
            "release_s": draws.choice([0, _between(draws, 0.01, 30)]),
        }
        for number in range(1, draws.randint(1, _MOST_TASKS))
    ]
    draft.put(tasks=[first, *others])


def _overload(draws: Random, draft: Draft) -> None:
    """Draw a crowd of tasks at a few neighbours, in a steady stream or in batches."""
    first = draft.tasks[0]
    count = draws.randint(*(_CROWD_IN_A_LARGE_FLEET if draft.is_large_fleet else _CROWD))
    sources = draws.choices(_near(draft, first["source"]), k=3)
    batch, span_s = draws.choice([1, 5, count]), _between(draws, 5, 100)
    others = [
        first
        | {
            "id": f"T{number}",
            "source": draws.choice(sources),
            "release_s": round(span_s * (number - number % batch) / count, 2),
        }
        for number in range(1, count)
    ]
    draft.put(tasks=[first, *others])
    draft.is_overloaded = True


def _priorities(draws: Random, draft: Draft) -> None:
    for task in draft.tasks:
        task["priority"] = draws.choice([1, 1, 2, 5, 10])


def _room(_: Random, draft: Draft) -> None:
    draft.put("agent", storage_bits=max(_MOST_TASKS, len(draft.tasks)) * _LARGEST_BITS)


def _sizes(draws: Random, draft: Draft) -> None:
    largest_bits = _between(draws, _SMALLEST_BITS, _LARGEST_BITS)
    if draft.is_overloaded:  # or the backlog would last for hours
        largest_bits = min(largest_bits, _LARGEST_BITS / 10)
    sharing = Counter(task["source"] for task in draft.tasks)
    for number, task in enumerate(task for task in draft.tasks if "file" not in task):
        own = draft.document["satellites"].get(task["source"], {})
        room_bits = own.get("storage_bits", draft.document["agent"]["storage_bits"]) / sharing[task["source"]]
        is_largest = number == 0 or draws.random() < 0.5
        task["size_bits"] = min(
            largest_bits if is_largest else _between(draws, _SMALLEST_BITS, largest_bits), room_bits
        )


def _processor(draws: Random, draft: Draft) -> None:
    cpu = draft.document["cpu"]
    most = min(cpu["cycles_per_bit"], _LONGEST_PROCESSING_S * cpu["frequency_hz"] / max(draft.sizes_bits))
    draft.put("cpu", cycles_per_bit=_between(draws, most / 10, most))


def _deadlines(draws: Random, draft: Draft) -> None:
    for task in draft.tasks:
        task["deadline_s"] = _between(draws, 5, 200)


def _slow_radio(band: str) -> Callable[[Random, Draft], None]:
    def slow(draws: Random, draft: Draft) -> None:
        airtime_s = _between(draws, 0.05, _LONGEST_AIRTIME_S)
        bandwidth_hz = float(f"{max(draft.sizes_bits) / airtime_s / _TYPICAL_BITS_PER_HZ:.3g}")
        draft.put(
            "radio",
            band,
            bandwidth_hz=min(max(bandwidth_hz, 1e4), draft.document["radio"][band]["bandwidth_hz"]),
        )

    return slow


def _small_storage(draws: Random, draft: Draft) -> None:
    """Give a relay room for a part of a scene, and a source room for just its own."""
    largest_bits, own_bits = max(draft.sizes_bits), Counter[str]()
    draft.put("agent", storage_bits=_between(draws, largest_bits / _MOST_PIECES, 1.5 * largest_bits))
    for task, size_bits in zip(draft.tasks, draft.sizes_bits, strict=True):
        own_bits[task["source"]] += math.ceil(size_bits)
    for source, bits in own_bits.items():
        draft.put("satellites", source, storage_bits=max(bits, draft.document["agent"]["storage_bits"]))


def _batteries(draws: Random, draft: Draft) -> None:
    idle_w, charge = draws.choice([0.0, 0.2, 2.0]), draws.choice([1.0, 0.5, 0.25])
    solar_w = idle_w + _between(draws, 3, 20)  # on less, a scene would crawl for hours
    draft.put("battery", capacity_wh=_between(draws, 0.1, 2), charge=charge, solar_w=solar_w, idle_w=idle_w)


def _short_passes(draws: Random, draft: Draft) -> None:
    rate_bps = float(f"{sum(draft.sizes_bits) / _between(draws, *_BACKLOG_S):.3g}")
    rate_bps = min(rate_bps, _FASTEST_FIXED_BPS)
    draft.document["radio"]["downlink"] = {"rate_bps": rate_bps, "bandwidth_hz": max(rate_bps, 1e4)}


def _short_processors(draws: Random, draft: Draft) -> None:
    throughput_bps = float(f"{sum(draft.sizes_bits) / _between(draws, *_BACKLOG_S):.3g}")
    draft.put(cpu={"throughput_bps": throughput_bps, "busy_w": _between(draws, 2, 10), "idle_w": 0.5})


def _short_storage(draws: Random, draft: Draft) -> None:
    """Give each source room for a few of the largest tasks, so that it has to turn some away."""
    room_bits = math.ceil(max(draft.sizes_bits) * draws.uniform(1, 5))
    for task in draft.tasks:
        draft.put("satellites", task["source"], storage_bits=room_bits)
    if not draft.is_large_fleet:  # planning in pieces over many relays takes minutes
        draft.put("agent", storage_bits=room_bits)


def _short_charge(draws: Random, draft: Draft) -> None:
    """Fit batteries that last for a minute or so of work, and arrays that cannot keep up with it."""
    draft.put(
        "battery",
        capacity_wh=_between(draws, 0.1, 0.5),
        charge=draws.choice([0.8, 0.4]),
        solar_w=2 + _between(draws, 2, 5),
        idle_w=2.0,
        full_power=draws.choice([0.25, 0.6]),
    )


def _moving(draws: Random, draft: Draft) -> None:
    """Give the run a duration, which sets orbits moving. A drawn network stands still all the same."""
    draft.put(duration_s=max(task["release_s"] for task in draft.tasks) + draws.choice([400, 600]))


def _policy(draws: Random, draft: Draft) -> None:
    # A name's repeats are its weight. `adaptive` is rare, since it is slow to decide.
    policies = ["always-cloud"] * 4 + ["always-edge", "max-power"] * 2 + ["adaptive"]
    has_passes = "duration_s" in draft.document and "network" not in draft.document
    if has_passes:
        policies += ["store-and-forward"] * 3
    draft.put(policy=draws.choice(policies))


def _contact_routing(draws: Random, draft: Draft) -> None:
    draft.put(routing="contact")
    draft.put("planner", objective=draws.choice(["energy", "energy", "latency"]))


def _planner_gone(draws: Random, draft: Draft) -> None:
    """Take the planner away for good, if the satellites have tables to do without it."""
    if draft.document["planner"]["reach"] == "contacts":
        at_s = draws.choice([0.0, _between(draws, 0.001, 30)])
        draft.document["faults"].append({"kind": "planner-down", "at_s": at_s})


def _weather(draws: Random, draft: Draft) -> None:
    if "network" not in draft.document:
        draft.put("weather", availability=draws.choice([0.5, 0.99, 0.999]))


def _data_sheet_processor(draws: Random, draft: Draft) -> None:
    """Keep the processor as fast as it was, on the watts of a real one."""
    cpu = draft.document["cpu"]
    throughput_bps = float(f"{cpu['frequency_hz'] / cpu['cycles_per_bit']:.3g}")
    draft.put(cpu={"throughput_bps": throughput_bps, "busy_w": _between(draws, 2, 10), "idle_w": 0.5})


def _heat(draws: Random, draft: Draft) -> None:
    """Make the satellite so warm that at its limit, in the sun, the processor runs for a part of the time."""
    if "busy_w" not in draft.document["cpu"]:
        _data_sheet_processor(draws, draft)
    cpu, usual = draft.document["cpu"], Thermal()
    holding_w = usual.idle_w + usual.sun_w + cpu["idle_w"] + draws.uniform(0.3, 0.7) * cpu["busy_w"]
    resistance_k_per_w = round((usual.throttle_c - usual.ambient_c) / holding_w, 2)
    draft.put(
        "thermal",
        resistance_k_per_w=resistance_k_per_w,
        capacity_j_per_k=_between(draws, 0.2, 20),
        initial_c=usual.throttle_c + draws.choice([-60, -1, 5]),
    )


def _data_sheet_radio(draws: Random, draft: Draft) -> None:
    """Fit a preset that is fast enough, or a radio of one rate that closes wherever the paper's is of use."""
    largest_bits, radio = max(draft.sizes_bits), draft.document["radio"]
    fitting = [name for name, bps in _PRESETS_BPS.items() if largest_bits <= bps * _LONGEST_AIRTIME_S]
    if fitting and draws.random() < 0.5:
        radio["downlink"] = {"preset": draws.choice(fitting)}
    else:
        rate_bps = min(
            _between(draws, largest_bits / _LONGEST_AIRTIME_S, 20 * largest_bits), _FASTEST_FIXED_BPS
        )
        if "battery" in draft.document and draft.document["planner"]["reach"] == "contacts":
            rate_bps = max(rate_bps, _SLOWEST_ON_A_BATTERY_BPS)
        band = {"rate_bps": rate_bps, "bandwidth_hz": max(rate_bps, 1e4)}
        radio[draws.choice(["isl", "downlink"])] = band | draws.choice([{}, {"dc_power_w": 25}])


def _windows(draws: Random, draft: Draft) -> None:
    """Have some drawn links come and go, and then stay."""
    links = draft.document.get("network", {}).get("links", [])
    if not links or any(link.keys() & {"start_s", "end_s", "rate_bps"} for link in links):
        return
    largest_bits = max(draft.sizes_bits)
    for link in draws.sample(links, min(len(links), draws.randint(1, 2))):
        links.remove(link)
        edges_s = [
            round(s, 2) for s in accumulate(_between(draws, 0.1, 40) for _ in range(draws.randint(1, 5)))
        ]
        edges_s = edges_s if len(edges_s) % 2 else [0.0, *edges_s]
        if draws.random() < 0.5:
            link["rate_bps"] = _between(draws, largest_bits / _LONGEST_AIRTIME_S, 20 * largest_bits)
        links += [
            link | {"start_s": up_s, "end_s": down_s}
            for up_s, down_s in zip(edges_s[::2], edges_s[1::2], strict=False)
        ]
        links.append(link | {"start_s": edges_s[-1]})
    if "duration_s" not in draft.document:  # or a satellite that is cut off would ask for a route all day
        _moving(draws, draft)


def _odd_satellite(draws: Random, draft: Draft) -> None:
    """Give a source or its neighbour another clock, amplifier and antenna."""
    name = draws.choice(_near(draft, draws.choice(draft.tasks)["source"]))
    draft.put(
        "satellites",
        name,
        "cpu",
        frequency_hz=draws.choice([0.5, 2]) * draft.mission.settings.cpu.frequency_hz,
    )
    isl = {"max_power_w": draws.choice([5, 15]), "sending_dish_m": draws.choice([0.2, 0.5])}
    draft.put("satellites", name, "radio", fixed_power_w=draws.choice([1, 12]), isl=isl)


def _processing_anywhere(_: Random, draft: Draft) -> None:
    if draft.document["routing"] == "contact":
        draft.put("planner", processing="anywhere")


def _mixed_fleet(draws: Random, draft: Draft) -> None:
    """Where satellites may help, give them cause to: a source has no processor, or a slow one."""
    if draft.document["planner"]["processing"] != "anywhere":
        return
    source, cpu = draft.tasks[0]["source"], draft.document["cpu"]
    if "busy_w" in cpu and draws.random() < 0.5:
        draft.put("satellites", source, "cpu", throughput_bps=cpu["throughput_bps"] / 4)
    else:
        draft.put("satellites", source, "cpu", present=False)
    if draft.document["policy"] in ("sat2c", "always-cloud") and draws.random() < 0.7:
        draft.put(policy="always-edge")  # or most scenes would go raw, which is cheaper


_SIZE = (
    "traffic.size_bits",
    "traffic.file",
    "traffic.table",
    "traffic.targets",
    "tasks.size_bits",
    "tasks.file",
)
_DEADLINE = ("traffic.deadline_s", "traffic.table", "traffic.targets", "tasks.deadline_s")
_STORAGE = ("agent.storage_bits", "satellites.storage_bits")
_ROUTING = ("routing", "planner.objective", "planner.waiting")
_PRIORITY = ("traffic.priority", "traffic.table", "traffic.targets", "tasks.priority")
_WORKLOAD = (
    *_SIZE,
    *_DEADLINE,
    "traffic",
    "tasks.id",
    "tasks.release_s",
    "tasks.reduction",
    "tasks.several",
    "duration_s",
)

# In order: a row may read what those above it drew.
MIX = (
    Draw("tasks", 1.0, _WORKLOAD, _neighbours),
    Draw("overload", 0.2, _WORKLOAD, _overload),
    Draw("priorities", 0.5, _PRIORITY, _priorities),
    Draw("room", 1.0, (*_SIZE, "agent.storage_bits"), _room),
    Draw("sizes", 1.0, _SIZE, _sizes),
    Draw("processor", 1.0, (*_SIZE, "cpu"), _processor),
    Draw("deadlines", 0.8, _DEADLINE, _deadlines),
    Draw("slow crosslinks", 0.4, ("radio.isl.bandwidth_hz",), _slow_radio("isl")),
    Draw("slow downlinks", 0.5, ("radio.downlink.bandwidth_hz",), _slow_radio("downlink")),
    Draw("small storage", 0.3, _STORAGE, _small_storage),
    Draw("batteries", 0.3, ("battery", "satellites.battery"), _batteries),
    Draw("antennas", 0.4, ("ground.antennas",), lambda _, draft: draft.put("ground", antennas=1)),
    Draw(
        "shared relays",
        0.4,
        ("planner.share_relays",),
        lambda _, draft: draft.put("planner", share_relays=True),
    ),
    Draw("moving", 0.25, ("duration_s", "constellation.elements"), _moving),
    Draw("policy", 0.6, ("policy",), _policy),
    Draw("contact routing", 0.4, _ROUTING, _contact_routing),
    Draw(
        "planner on the ground",
        0.3,
        ("planner.reach", "planner.waiting"),
        lambda _, draft: draft.put("planner", reach="contacts"),
    ),
    Draw("planner gone", 0.35, ("faults", "random_faults"), _planner_gone),
    Draw(
        "weather",
        0.4,
        ("weather", "ground.stations", "radio.downlink.carrier_hz", "satellites.radio"),
        _weather,
    ),
    Draw("data-sheet processor", 0.1, ("cpu", "satellites.cpu"), _data_sheet_processor),
    Draw("short processors", 0.6, ("cpu", "satellites.cpu"), _short_processors, needs_overload=True),
    Draw("heat", 0.25, ("thermal", "cpu", "satellites.cpu"), _heat),
    Draw("data-sheet radio", 0.25, ("radio", "satellites.radio"), _data_sheet_radio),
    Draw("short passes", 0.7, ("radio", "satellites.radio"), _short_passes, needs_overload=True),
    Draw("short storage", 0.5, _STORAGE, _short_storage, needs_overload=True),
    Draw("short charge", 0.3, ("battery", "satellites.battery"), _short_charge, needs_overload=True),
    Draw("schedules under overload", 0.6, _ROUTING, _contact_routing, needs_overload=True),
    Draw("eviction", 0.5, ("agent.when_full",), lambda _, draft: draft.put("agent", when_full="evict")),
    Draw("windows", 0.25, ("network.contacts", "network.graphml", "duration_s", "planner.waiting"), _windows),
    Draw("odd satellite", 0.2, ("cpu", "radio", "satellites.cpu", "satellites.radio"), _odd_satellite),
    Draw("processing anywhere", 0.4, ("planner.processing",), _processing_anywhere),
    Draw("mixed fleet", 0.8, ("cpu", "satellites.cpu", "policy"), _mixed_fleet),
)


def draw_mix(draft: Draft, kept: Collection[str]) -> None:
    """Apply the rows that are not `kept`. Each has its own stream, so a new row changes no other's draws."""
    for row in MIX:
        draws = stream(draft.document["seed"], row.name)
        is_open = row.name not in kept and (draft.is_overloaded or not row.needs_overload)
        if draft.tasks and is_open and draws.random() < row.chance:
            row.apply(draws, draft)
