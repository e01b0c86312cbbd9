"""Stations run in the harness's process, because they share one archive and must outlive any fault."""

from collections.abc import Callable
from functools import partial

from common.node.host import NodeHost
from common.node.storage import MemoryStorage
from common.payload import load_processor
from common.protocol.codec import decode_as
from common.protocol.messages import Step
from ground.station import Archive, boot_station
from sim.engine.interfaces import Answer, Fleet, Pending
from sim.model.mission.mission import Mission


class WithStations:
    """A fleet that runs the stations in this process, and leaves all other nodes to another fleet."""

    def __init__(self, fleet: Fleet, mission: Mission, keep_product: Callable[[str, bytes], None]) -> None:
        archive = Archive(partial(load_processor, allow_code=mission.runs_user_code), keep_product)
        self._host = NodeHost({"station": partial(boot_station, archive)}, MemoryStorage())
        self._stations = frozenset(mission.network.stations)
        self._fleet = fleet
        self.power_off = fleet.power_off
        self.power_on = fleet.power_on

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        """Answer a station's step here, or pass any other node's step to the other fleet."""
        if node in self._stations:
            return Answer(self._host.answer(decode_as(Step, step)))
        return self._fleet.exchange(node, step)
