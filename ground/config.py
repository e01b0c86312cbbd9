"""What the planner is told when it boots. It is never told of faults."""

import math
from typing import NamedTuple

from msgspec import Struct

from common.physics.battery import BatteryModel
from common.protocol.config import FEATURES, Feature, Retries
from common.protocol.packets import Part
from ground.network.spec import NetworkSpec
from ground.routing import CONTACT
from ground.routing.problem import Physics

# A route lives this much longer than its data needs, for retries and for a fallback after them.
MARGIN_S = 5.0
_NEEDED_TO_HELP: tuple[Feature, ...] = ("helping", "fragments", "schedules", "prices")


class Capabilities(NamedTuple):
    """What the planner does in this run. All of it follows from whether tasks may wait for a route."""

    # As in the paper, the tasks of one instant are routed once, and one that gets no route is given up.
    single_round: bool
    # Tasks that compete are served earliest deadline first, and queue behind each other at a satellite.
    takes_turns: bool
    # A route is held only while it is used, since satellites report when they are done or busy with a job.
    frees_routes_early: bool
    # A satellite that has more than a few routes is sent only the changes.
    incremental_plans: bool


class PowerSystem(Struct, frozen=True):
    """A satellite's battery, its charge at time zero, its solar array and its idle load."""

    battery: BatteryModel
    initial_j: float
    solar_w: float
    idle_w: float


class PlannerConfig(Struct, frozen=True):
    """The network, the fleet's hardware and the run's rules.

    `direct` satellites use no relays, and `slowing` ones vary their processor's clock. `declared` has the
    features of each outside agent that lacks any. `parts` has the sources whose policy sends only one part.
    The run ends at `end_s`. Each station has so many `ground_processors`, or else as many as it needs.
    """

    network: NetworkSpec
    physics: Physics
    routing: str
    retries: Retries
    power_budget_w: float
    power_budgets_w: dict[str, float]
    direct: tuple[str, ...]
    moving: bool
    keep_late: bool
    share_relays: bool
    fallbacks: bool
    time_limit_s: float
    storage_bits: float = math.inf
    storages_bits: dict[str, float] = {}
    slowing: dict[str, None] = {}
    declared: dict[str, tuple[str, ...]] = {}
    own_physics: dict[str, Physics] = {}
    availability: float | None = None
    objective: str = "energy"
    reach: str = "always"
    end_s: float = math.inf
    parts: dict[str, tuple[Part, ...]] = {}
    power_system: PowerSystem | None = None
    own_power_systems: dict[str, PowerSystem] = {}
    ground_processors: int | None = None
    evicts: bool = False
    processing: str = "source"
    without_processor: dict[str, None] = {}

    @property
    def capabilities(self) -> "Capabilities":
        tasks_wait = self.keep_late
        return Capabilities(
            single_round=not tasks_wait,
            takes_turns=tasks_wait,
            frees_routes_early=tasks_wait,
            incremental_plans=tasks_wait,
        )

    def physics_of(self, satellite: str) -> Physics:
        return self.own_physics.get(satellite, self.physics)

    def budget_w(self, satellite: str) -> float:
        return self.power_budgets_w.get(satellite, self.power_budget_w)

    def storage_of(self, satellite: str) -> float:
        return self.storages_bits.get(satellite, self.storage_bits)

    def power_system_of(self, satellite: str) -> PowerSystem | None:
        return self.own_power_systems.get(satellite, self.power_system)

    def parts_of(self, source: str) -> tuple[Part, ...]:
        """Return the parts that a source can send of itself."""
        return ("raw",) if source in self.without_processor else self.parts.get(source, ("raw", "processed"))

    def may_be_helped(self, source: str) -> bool:
        """Return whether other satellites may process a source's tasks."""
        takes_products = "processed" in self.parts.get(source, ("processed",))
        return self._takes_part_in_helping(source) and takes_products and source not in self.direct

    def is_helper(self, satellite: str) -> bool:
        """Return whether a satellite may process the tasks of others."""
        return self._takes_part_in_helping(satellite) and "processed" in self.parts_of(satellite)

    def unhelpful(self) -> frozenset[str]:
        """Return the agents that know nothing of helping, and so can pass no data on to a helper."""
        return frozenset(name for name in self.declared if not self._takes_part_in_helping(name))

    def processor_w(self, satellite: str) -> float:
        """Return what a satellite's processor draws at its usual clock, or zero if it is never used."""
        cpu = self.physics_of(satellite).cpu
        return cpu.power_w(cpu.frequency_hz) if "processed" in self.parts_of(satellite) else 0.0

    def most_load_w(self, satellite: str) -> float:
        """Return the most of its budget that a satellite's radio and processor can use at once."""
        radio = self.physics_of(satellite).radio
        radio_w = max(radio.isl.max_power_w, radio.downlink.max_power_w)
        return min(radio_w + self.processor_w(satellite), self.budget_w(satellite))

    def pauses_for_radio(self, satellite: str, budget_w: float) -> bool:
        """Return whether a satellite's processor stops while it sends: by C1, or for want of power."""
        radio = self.physics_of(satellite).radio
        radio_w = max(radio.isl.max_power_w, radio.downlink.max_power_w)
        return not self.share_relays or radio_w + self.processor_w(satellite) > budget_w

    def has(self, satellite: str, feature: Feature) -> bool:
        return feature in self.declared.get(satellite, FEATURES)

    def is_scheduled(self, satellite: str) -> bool:
        """Return whether a satellite's data travels by schedules."""
        return self.routing == CONTACT and self.has(satellite, "schedules")

    def unscheduled(self) -> frozenset[str]:
        """Return the agents that take no timed hops, and so are routed for the instant."""
        return frozenset(name for name in self.declared if not self.has(name, "schedules"))

    def _takes_part_in_helping(self, satellite: str) -> bool:
        return self.processing == "anywhere" and all(self.has(satellite, one) for one in _NEEDED_TO_HELP)
