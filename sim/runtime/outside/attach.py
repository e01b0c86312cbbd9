"""From `--external` to groups of nodes, and the command that attaches each group."""

import shlex
import socket
from collections.abc import Sequence
from fnmatch import fnmatchcase

from common.errors import InputError, suggestion
from common.node.groups import describe_group, expand_group
from common.node.standalone import announce
from common.protocol.packets import PLANNER
from common.transport.endpoints import Endpoint, Serial, Tcp
from ground.network.base import Network
from sim.runtime.outside.gateway import Gateway
from sim.runtime.outside.listeners import SerialListener


def outside_nodes(items: Sequence[str], network: Network) -> list[str]:
    """Return the nodes that the items of `--external` name, if there are any items."""
    groups = choose_groups(items, network) if items else []
    return [node for group in groups for node in group]


def choose_groups(items: Sequence[str], network: Network) -> list[list[str]]:
    """Return a group of nodes for each name, range or pattern. A pattern matches satellites only."""
    satellites, stations = network.satellites, network.stations
    known, taken, groups = {PLANNER, *satellites}, set[str](), []
    for item in filter(None, items):
        names = [item] if item in known else [name for name in satellites if fnmatchcase(name, item)]
        names = names or expand_group(item)
        for name in names:
            if name in stations:
                raise InputError(f"--external: {name} is a station; only satellites and the planner can be")
            if name not in known:
                raise InputError(f"--external: no satellite matches {name!r}{suggestion(name, known)}")
        if group := [name for name in names if name not in taken]:
            groups.append(group)
            taken.update(group)
    if not groups:
        raise InputError("--external names no node")
    return groups


def announce_commands(
    gateway: Gateway, groups: Sequence[Sequence[str]], wait_s: float, allow_code: bool
) -> None:
    commands = attach_commands(gateway, groups, allow_code)
    nodes = describe_group(gateway.registry.nodes)
    announce(f"Waiting up to {wait_s:g} s for {nodes}. Attach with:")
    for command in commands:
        announce(f"  {command}")
    if any(isinstance(listener, SerialListener) and listener.has_cable for listener in gateway.listeners):
        announce("For a serial line, put in the name of the device at the far end.")


def attach_commands(gateway: Gateway, groups: Sequence[Sequence[str]], allow_code: bool) -> list[str]:
    """Return the command by which our own agent would attach as each group.

    Groups take the listeners in order, and the last takes the rest. A serial line has one program.
    """
    keyring = gateway.keyring
    endpoints = [listener.endpoint for listener in gateway.listeners]
    programs: dict[tuple[Endpoint, int, str], list[str]] = {}
    for number, group in enumerate(groups):
        for node in group:
            client = keyring.client_of.get(node) if keyring else None
            usable = [at for at in endpoints if not keyring or isinstance(at, Serial) == (client is None)]
            if not usable:
                raise InputError(f"{node} has a key, and a serial line takes none: add a --listen for it")
            endpoint = usable[min(number, len(usable) - 1)]
            key = str(keyring.folder / client.file) if keyring and client else ""
            programs.setdefault((endpoint, 0 if isinstance(endpoint, Serial) else number, key), []).append(
                node
            )
    return [_command(nodes, endpoint, key, allow_code) for (endpoint, _, key), nodes in programs.items()]


def _command(nodes: Sequence[str], endpoint: Endpoint, key: str, allow_code: bool) -> str:
    if PLANNER in nodes and len(nodes) > 1:
        raise InputError(f"the planner and a satellite cannot share {endpoint}: add a --listen for each")
    if isinstance(endpoint, Tcp) and endpoint.host in ("0.0.0.0", "[::]"):
        endpoint = Tcp(socket.gethostname(), endpoint.port)
    words = ["sat2c-ground"] if PLANNER in nodes else ["sat2c-agent", "--id", describe_group(nodes)]
    words += ["--connect", str(endpoint), *(["--key", key] if key else [])]
    return shlex.join([*words, "--allow-code"] if allow_code else words)
