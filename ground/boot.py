"""The planner's factory, for a process that must start quickly or may never need it."""

from collections.abc import Mapping

from common.node.core import Core
from common.protocol.messages import Boot


def boot_planner(boot: Boot, stored: Mapping[str, bytes]) -> Core:
    # Imported here, so that only a booted planner pays for numpy and scipy.
    from ground.planning import planner

    return planner.boot_planner(boot, stored)
