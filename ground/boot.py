"""The planner's factory, for a process that must start quickly or may never need numpy and scipy."""

from collections.abc import Mapping

from common.node.core import Core, CoreFactory
from common.protocol.messages import Boot


def boot_planner(boot: Boot, stored: Mapping[str, bytes]) -> Core:
    return load_planner()(boot, stored)


def load_planner() -> CoreFactory:
    """Import all that routing needs, so that no round waits for it."""
    import scipy.sparse.csgraph  # noqa: F401

    from ground.planning import planner

    return planner.boot_planner
