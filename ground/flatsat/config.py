"""A flat-sat's configurations of a station and of the planner."""

from common.flatsat.config import NodeConfig
from ground.station import StationConfig


class StationNode(NodeConfig, frozen=True):
    """A station's configuration. All stations share the two folders, whose paths start at this file's."""

    archive: str
    archive_state: str
    station: StationConfig


class PlannerNode(NodeConfig, frozen=True):
    """The planner's configuration. `planner` is a PlannerConfig in MessagePack, as JSON lacks infinity."""

    planner: bytes
