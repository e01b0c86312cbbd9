"""Nodes in a program of their own, attached to a harness somewhere else."""

import asyncio
import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from common import logs
from common.cli import exit_at_once_on_sigterm
from common.errors import InputError
from common.node.core import CoreFactory
from common.node.groups import describe_group
from common.node.host import NodeHost
from common.node.shell import Link, serve
from common.node.storage import DiskStorage, MemoryStorage, Storage
from common.protocol.messages import Role
from common.transport.endpoints import Serial, Tcp, parse_endpoint
from common.transport.keys import NodeKey, read_key_file


def attach(
    nodes: Sequence[str],
    factories: Mapping[Role, CoreFactory],
    endpoint: str,
    key: Path | None,
    state_folder: Path | None,
) -> None:
    """Run nodes for the harness at an endpoint. Wait for it as long as it takes, and return when it ends."""
    exit_at_once_on_sigterm()  # what it stores is whole at every instant, and it has no children
    host, group = NodeHost(factories, _storage(state_folder)), describe_group(nodes)
    link = _open_link(endpoint, key)
    announce(f"{group}: calling the harness at {endpoint}")
    asyncio.run(serve(link, host, nodes, lossy=True, on_welcome=lambda: announce(f"{group}: attached")))
    announce(f"{group}: the run has ended")


def announce(text: str) -> None:
    """Print a line for the operator, whatever the log level."""
    as_json = logs.settings()[1] == "json"
    line = json.dumps({"event": text.strip(), "level": "info"}) if as_json else logs.printable(text)
    print(line, file=sys.stderr, flush=True)


def _open_link(text: str, key: Path | None) -> Link:
    endpoint = parse_endpoint(text)
    if isinstance(endpoint, Serial):
        from common.transport.serial_link import SerialLink

        if key:
            raise InputError("--key is for ZeroMQ: a serial line takes no key")
        return SerialLink(endpoint)
    from common.transport.zmq_link import RemoteLink

    if isinstance(endpoint, Tcp) and not endpoint.port:
        raise InputError(f"endpoint {text!r}: give the port that the harness printed")
    return RemoteLink(endpoint, read_key_file(key, NodeKey, "a node's key") if key else None)


def _storage(folder: Path | None) -> Storage:
    if folder is None:
        return MemoryStorage()
    from tempfile import TemporaryFile

    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot keep state there: {error.strerror}") from None
    return DiskStorage(folder)
