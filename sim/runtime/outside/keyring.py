"""The harness's folder of keys: its own pair, and the list of clients with the nodes that each may be."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import msgspec
import tomli_w
import zmq
from msgspec import Struct

from common.errors import InputError
from common.node.groups import describe_group, expand_group
from common.protocol.packets import PLANNER
from common.transport.keys import KEY_FORMAT, Z85, KeyFile, KeyPair, NodeKey, read_key_file
from sim.model.results.output import write_whole, writing

_OWN_FILE = "harness.key"
_LIST_FILE = "allowed.toml"
_MAX_STEM_CHARS = 40


class Client(Struct, frozen=True, forbid_unknown_fields=True):
    """A key that may attach as these `nodes`. Its secret went to `file`, which the harness never reads."""

    nodes: str
    public_key: Z85
    file: str


class _Allowed(KeyFile, frozen=True):
    clients: tuple[Client, ...] = ()


class Keyring:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.own = read_key_file(folder / _OWN_FILE, KeyPair, "the harness's key")
        self.clients = list(read_key_file(folder / _LIST_FILE, _Allowed, "a list of clients").clients)
        self.nodes_of: dict[str, set[str]] = {}
        self.client_of: dict[str, Client] = {}
        for client in self.clients:
            try:
                nodes = expand_group(client.nodes)
            except InputError as error:
                raise InputError(f"{folder / _LIST_FILE}: {error}") from None
            self.nodes_of.setdefault(client.public_key, set()).update(nodes)
            self.client_of.update(dict.fromkeys(nodes, client))


def make_keys(folder: Path, groups: Sequence[Sequence[str]]) -> list[Client]:
    """Add a key for each group. What the folder holds already stays valid."""
    for group in groups:
        if PLANNER in group and len(group) > 1:
            raise InputError(f"{describe_group(group)}: the planner needs a key of its own")
    with writing(folder, "keys"):
        if not any((folder / name).exists() for name in (_OWN_FILE, _LIST_FILE)):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            _write(folder, {_OWN_FILE: KeyPair(KEY_FORMAT, *_new_pair()), _LIST_FILE: _Allowed(KEY_FORMAT)})
    ring = Keyring(folder)
    taken = set(ring.client_of)
    for node in (node for group in groups for node in group):
        if node in taken:
            raise InputError(
                f"{node} would have two keys; to replace one, take it out of {folder / _LIST_FILE}"
            )
        taken.add(node)
    made: list[Client] = []
    files: dict[str, KeyFile] = {}
    for nodes in map(describe_group, groups):
        name = _free_name(folder, nodes, {client.file for client in (*ring.clients, *made)})
        files[name] = key = NodeKey(KEY_FORMAT, *_new_pair(), ring.own.public_key)
        made.append(Client(nodes, key.public_key, name))
    files[_LIST_FILE] = _Allowed(KEY_FORMAT, (*ring.clients, *made))
    _write(folder, files)
    return made


def _free_name(folder: Path, nodes: str, listed: Collection[str]) -> str:
    """Return a name for a new key's file, which is free even where the file system ignores case."""
    stem = re.sub(r"[^\w-]+", "_", nodes.replace("..", "-"), flags=re.ASCII)[:_MAX_STEM_CHARS]
    taken = {name.lower() for name in listed}
    name, copy = f"{stem}.key", 1
    while (folder / name).exists() or name.lower() in taken:
        copy += 1
        name = f"{stem}.{copy}.key"
    return name


def _new_pair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def _write(folder: Path, files: Mapping[str, KeyFile]) -> None:
    # An indent that no line can hold keeps each client a table of its own, which is easy to delete.
    texts = {name: tomli_w.dumps(msgspec.to_builtins(content), indent=100) for name, content in files.items()}
    write_whole({folder / name: text.encode() for name, text in texts.items()}, "keys", is_private=True)
