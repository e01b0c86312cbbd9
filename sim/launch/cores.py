"""The cores that a process of ours can host."""

from collections.abc import Mapping
from functools import partial

from common.node.core import Core, CoreFactory
from common.protocol.messages import Boot, Role
from flight.agent import boot_agent


def core_factories(allow_code: bool) -> dict[Role, CoreFactory]:
    return {"agent": partial(boot_agent, allow_code=allow_code), "planner": _boot_planner}


def _boot_planner(boot: Boot, stored: Mapping[str, bytes]) -> Core:
    # Imported here, so that only the planner's process pays for numpy and scipy.
    from ground.planning.planner import boot_planner

    return boot_planner(boot, stored)
