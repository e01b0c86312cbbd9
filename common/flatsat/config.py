"""The file that tells one program of a flat-sat what the harness otherwise would."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, TypeVar

from msgspec import Meta, Struct

from common.errors import InputError
from common.flatsat.windows import Window
from common.protocol.messages import Role
from common.quantities import Instant, Name
from common.transport.endpoints import Tcp
from common.transport.keys import Z85
from common.transport.segments import MAX_DATAGRAM_BYTES, MIN_DATAGRAM_BYTES
from common.versioned import Versioned, read_versioned

NODE_FORMAT = 1

_PROGRAMS = {"agent": "sat2c-agent", "station": "sat2c-ground", "planner": "sat2c-ground"}


class Peer(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Where a node listens, on TCP and UDP alike, and the key by which it is known if the nodes have keys."""

    role: Role
    host: str
    port: Annotated[int, Meta(ge=1, le=65_535)]
    public_key: Z85 | None = None

    def __post_init__(self) -> None:
        ip_address(self.host)

    @property
    def is_local(self) -> bool:
        return ip_address(self.host).is_loopback

    @property
    def endpoint(self) -> Tcp:
        return Tcp(f"[{self.host}]" if ":" in self.host else self.host, self.port)


class _Header(Versioned, frozen=True):
    name: Name
    nodes: dict[Name, Peer]

    def __post_init__(self) -> None:
        if self.name not in self.nodes:
            raise ValueError(f"`nodes` lacks {self.name!r} itself")

    @property
    def own(self) -> Peer:
        return self.nodes[self.name]


class NodeConfig(_Header, frozen=True, forbid_unknown_fields=True):
    """What every program of a flat-sat is told. Each role adds its own fields.

    `flatsat` tells this flat-sat's messages from another's. The scenario's time counts from `epoch_unix_s`.
    If the planner `is_relayed`, satellites reach it only over their radios. The node's `windows` are known
    until `windows_until_s`, or for ever.
    """

    flatsat: str
    epoch_unix_s: Instant
    max_frame_bytes: Annotated[int, Meta(ge=MIN_DATAGRAM_BYTES, le=MAX_DATAGRAM_BYTES)]
    is_relayed: bool
    windows_until_s: Instant | None
    windows: list[Window]

    def __post_init__(self) -> None:
        super().__post_init__()
        for window in self.windows:
            if window.peer not in self.nodes:
                raise ValueError(f"a window is with {window.peer!r}, which `nodes` lacks")
        if len({peer.public_key is None for peer in self.nodes.values()}) > 1:
            raise ValueError("either every node has a `public_key`, or none has")


C = TypeVar("C", bound=NodeConfig)


def read_node_config(path: Path, kinds: dict[Role, type[C]]) -> C:
    """Read the configuration of a node that has one of some roles, as the type that `kinds` gives for it."""
    what = "a configuration from `sat2c flatsat`"
    header = read_versioned(path, _Header, NODE_FORMAT, what)
    role = header.own.role
    if role not in kinds:
        raise InputError(f"{path}: {header.name} is the {role}, so start it with {_PROGRAMS[role]}")
    return read_versioned(path, kinds[role], NODE_FORMAT, what)


def check_exposure(nodes: dict[str, Peer], insecure: bool) -> None:
    """Refuse nodes beyond loopback that have no keys, unless the user has accepted that."""
    for name, peer in nodes.items():
        if not (peer.is_local or peer.public_key or insecure):
            raise InputError(
                f"{name} is at {peer.host}, beyond loopback, so the flat-sat needs --keys DIR, "
                "or --insecure to let anyone there speak for any node"
            )
