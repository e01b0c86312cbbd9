"""From a network's description to the network."""

from ground.network.base import Network
from ground.network.drawn import DrawnNetwork
from ground.network.orbiting import FixedMesh, OrbitingNetwork
from ground.network.spec import DrawnSpec, NetworkSpec
from ground.network.walker import WalkerOrbits, grid_pairs


def build_network(spec: NetworkSpec) -> Network:
    if isinstance(spec, DrawnSpec):
        return DrawnNetwork(spec)
    orbits = WalkerOrbits(spec.shells, spec.start_unix_s)
    mesh = FixedMesh(grid_pairs(spec.shells), len(orbits.names))
    return OrbitingNetwork(orbits, mesh, spec.sites, spec.start_unix_s, spec.nearest_only)
