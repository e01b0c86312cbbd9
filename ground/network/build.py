"""Builds a network from its description."""

import math
from functools import lru_cache

from ground.network.base import Network
from ground.network.drawn import DrawnNetwork
from ground.network.orbiting import FixedMesh, Mesh, OrbitingNetwork, Orbits
from ground.network.relays import MeshWithRelays, OrbitsWithRelays
from ground.network.spec import DrawnSpec, ElementsSpec, NetworkSpec, Shell, WalkerSpec
from ground.network.walker import WalkerOrbits, grid_pairs


def build_network(spec: NetworkSpec) -> Network:
    if isinstance(spec, DrawnSpec):
        return DrawnNetwork(spec)
    return _in_orbit(spec)


@lru_cache(maxsize=2)  # so that the harness, the planner and the next run work out each contact only once
def _in_orbit(spec: WalkerSpec | ElementsSpec) -> Network:
    return _real(spec) if isinstance(spec, ElementsSpec) else _walker(spec)


def _walker(spec: WalkerSpec) -> Network:
    orbits, range_m = WalkerOrbits(spec.shells, spec.start_unix_s), spec.range_m or math.inf
    mesh: Mesh = _grid(spec.shells if spec.terminals else (), len(orbits.names), range_m)
    if len(spec.shells) > 1 and spec.terminals:
        # Imported on use, here and below: scipy.spatial would slow every start.
        from ground.mesh.schedule import ScheduledMesh

        grids = mesh.pairs(0.0)
        mesh = ScheduledMesh(orbits, (), lambda period: grids, spec.terminals, range_m)
    return _orbiting(spec, orbits, mesh, spec.start_unix_s)


def _orbiting(spec: WalkerSpec | ElementsSpec, orbits: Orbits, mesh: Mesh, start_unix_s: float) -> Network:
    """Put orbits, their mesh and the stations together, and add the layer of relays if there is one."""
    relays = len(spec.relays.longitudes_deg) if spec.relays else 0
    if spec.relays:
        mesh = MeshWithRelays(mesh, len(orbits.names), relays)
        orbits = OrbitsWithRelays(orbits, spec.relays, start_unix_s)
    return OrbitingNetwork(orbits, mesh, spec.sites, start_unix_s, spec.nearest_only, relays)


@lru_cache(maxsize=4)  # a study builds one constellation at thousands of instants
def _grid(shells: tuple[Shell, ...], satellites: int, range_m: float) -> FixedMesh:
    return FixedMesh(grid_pairs(shells), satellites, range_m)


def _real(spec: ElementsSpec) -> Network:
    from ground.mesh.schedule import orbits_and_mesh

    catalogue = spec.catalogue
    network = _orbiting(spec, *orbits_and_mesh(catalogue), catalogue.start_unix_s)
    network.numbers = {one.name: one.number for one in catalogue.elements if one.number}
    return network
