"""The file that tells an agent what the harness otherwise would. `sat2c config` writes it."""

import os
from pathlib import Path

from common.protocol.config import AgentConfig
from common.protocol.messages import LinkReading
from common.quantities import Name
from common.versioned import Versioned, read_versioned

CONFIGURATION_FORMAT = 1


class Configuration(Versioned, frozen=True):
    """An agent's configuration, with its `links` at the scenario's start, for a radio that measures none."""

    agent: AgentConfig
    links: dict[Name, LinkReading]


def read_configuration(path: str | os.PathLike[str]) -> Configuration:
    """Read a file from `sat2c config`."""
    return read_versioned(Path(path), Configuration, CONFIGURATION_FORMAT, "an agent's configuration")
