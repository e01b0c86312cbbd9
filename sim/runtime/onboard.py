"""A satellite of a mission, for an agent that flies without the harness."""

import msgspec

from common.errors import InputError, suggestion
from common.protocol.messages import LinkReading
from flight.onboard.realtime.configuration import CONFIGURATION_FORMAT, Configuration
from sim.engine.configs import agent_config
from sim.model.mission.mission import Mission


def configuration_json(mission: Mission, satellite: str) -> str:
    network = mission.network
    if satellite not in network.satellites:
        hint = suggestion(satellite, network.satellites)
        raise InputError(f"{mission.scenario.label}: it has no satellite {satellite!r}{hint}")
    links = {
        peer: LinkReading(
            mission.physics_of(satellite).gain_per_w(network.is_station(peer), distance_m), distance_m
        )
        for peer, distance_m in network.links_of(satellite, 0.0).items()
    }
    configuration = Configuration(CONFIGURATION_FORMAT, agent_config(mission, satellite), links)
    return msgspec.json.format(msgspec.json.encode(configuration)).decode()
