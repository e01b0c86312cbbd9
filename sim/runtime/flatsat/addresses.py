"""Where each node of a flat-sat listens, and the key by which the others know it."""

import secrets
import socket
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from common.errors import InputError, suggestion
from common.node.groups import expand_group
from sim.runtime.outside.keyring import Client, Keyring, make_keys

# These lie below the ports that Linux gives to outgoing connections, one of which could otherwise take a
# node's port while that node is down.
_PORTS = range(20_000, 32_000)
_LAST_PORT = 65_535
_TRIES = 20


def external_hosts(externals: Sequence[str], nodes: Sequence[str], host: str) -> dict[str, str]:
    """Return the host of each node that `--external NODE[@HOST]` names. `host` is this machine's."""
    own, hosts = ip_address(host), {}
    for text in externals:
        group, separator, given = (text, "", "") if text in nodes else text.partition("@")
        address = parse_address(f"--external {text}", given) if separator else own
        if (address.is_loopback, address.version) != (own.is_loopback, own.version):
            raise InputError(
                f"--external {text}: it cannot reach the other nodes at {own}; "
                "give this machine's address on the same network with --host"
            )
        for node in [group] if group in nodes else expand_group(group):
            if node not in nodes:
                raise InputError(f"--external {text}: there is no node {node!r}{suggestion(node, nodes)}")
            hosts[node] = str(address)
    return hosts


def choose_first_port(
    nodes: Sequence[str], external: Mapping[str, str], host: str, wanted: int | None, last: int | None
) -> int:
    """Return the port of the first node. The others follow it, in order.

    It is the `wanted` one, or else that of the `last` start, since copies of configurations have those ports.
    """
    places = [place for place, node in enumerate(nodes) if node not in external]
    if wanted is not None and wanted + len(nodes) - 1 > _LAST_PORT:
        raise InputError(
            f"--port {wanted}: {len(nodes)} nodes need as many ports, and the last is {_LAST_PORT}"
        )
    if wanted is not None:
        candidates = [wanted]
    elif last is not None and external:
        candidates = [last]
    else:
        candidates = [last] if last else []
        candidates += [secrets.choice(_PORTS) for _ in range(_TRIES)]
    for first in candidates:
        obstacle = _first_obstacle(host, [first + place for place in places])
        if not obstacle:
            return first
    raise InputError(obstacle)


def keys_of(folder: Path, nodes: Sequence[str]) -> dict[str, Client]:
    """Return each node's key from a folder of `sat2c keys`, and first make those that it lacks."""
    if not folder.is_dir() or not any(folder.iterdir()):
        make_keys(folder, [])
    listed = Keyring(folder).client_of
    if keyless := [[node] for node in nodes if node not in listed]:
        make_keys(folder, keyless)
    return Keyring(folder).client_of


def parse_address(flag: str, text: str) -> IPv4Address | IPv6Address:
    """Return the address of one machine, which was given with this flag."""
    try:
        address = ip_address("127.0.0.1" if text == "localhost" else text.strip("[]"))
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not an IP address") from None
    if address.is_unspecified or address.is_multicast:
        raise InputError(f"{flag}: nodes know each other by their addresses, so give that of one machine")
    return address


def _first_obstacle(host: str, ports: Sequence[int]) -> str:
    """Return why one of some ports of this machine is not free for both TCP and UDP, or else nothing."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
            try:
                with socket.socket(family, kind) as probe:
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
                    probe.bind((host, port))
            except OSError as error:
                return f"cannot listen on port {port} of {host}: {error.strerror}; see --host and --port"
    return ""
