"""Starting the program that a configuration file is for."""

from typing import NoReturn

from common.flatsat.config import read_node_config
from common.flatsat.program import Options, operate
from common.protocol.messages import Role
from ground.flatsat.config import PlannerNode, StationNode
from ground.flatsat.station import run_station

_KINDS: dict[Role, type[StationNode | PlannerNode]] = {"station": StationNode, "planner": PlannerNode}


def run_ground_node(options: Options) -> NoReturn:
    """Run the station or the planner of a configuration file, until a signal ends the program."""
    config = read_node_config(options.config, _KINDS)
    if isinstance(config, StationNode):
        operate(config, options, run_station)
    from ground.flatsat.planner import run_planner  # a station does without numpy and scipy

    operate(config, options, run_planner)
