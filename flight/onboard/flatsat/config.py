"""A flat-sat's configuration of one satellite."""

from typing import Annotated

from msgspec import Meta, Struct

from common.flatsat.config import NodeConfig
from common.protocol.config import AgentConfig
from common.quantities import Positive


class Traffic(Struct, frozen=True, forbid_unknown_fields=True):
    """What the task of each file in the inbox is given."""

    deadline_s: Positive
    reduction: Annotated[float, Meta(ge=1, le=1e100)]
    processor: str
    priority: Positive


class SatelliteNode(NodeConfig, frozen=True):
    """The configuration file of one satellite's program."""

    traffic: Traffic
    agent: AgentConfig
