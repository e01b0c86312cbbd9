"""Endpoints as users write them."""

import re
from typing import NamedTuple

from common.errors import InputError

DEFAULT_BAUD = 115_200
_MAX_BAUD = 100_000_000
_FORMS = "tcp://HOST:PORT, ipc://PATH or serial://DEVICE?baud=N"
_TCP = re.compile(r"(\[[0-9A-Fa-f:.]+\]|\*|[\w.-]+):(\*|[0-9]{1,5})/?", re.ASCII)


class Tcp(NamedTuple):
    """A TCP endpoint. Port 0 asks a listener for any free one."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"


class Ipc(NamedTuple):
    path: str

    def __str__(self) -> str:
        return f"ipc://{self.path}"


class Serial(NamedTuple):
    device: str
    baud: int = DEFAULT_BAUD

    def __str__(self) -> str:
        return f"serial://{self.device}?baud={self.baud}"


Endpoint = Tcp | Ipc | Serial


def parse_endpoint(text: str) -> Endpoint:
    scheme, _, rest = text.strip().partition("://")
    match scheme.lower():
        case "tcp" if found := _TCP.fullmatch(rest):
            host = found[1].lower()
            port = 0 if found[2] == "*" else int(found[2])
            if port > 65_535:
                raise InputError(f"endpoint {text!r}: a port is at most 65535")
            return Tcp({"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, found[1]), port)
        case "ipc" if rest:
            return Ipc(rest)
        case "serial" if rest and not rest.startswith("?"):
            device, _, query = rest.partition("?")
            baud = re.fullmatch(r"baud=([0-9]{1,9})", query or f"baud={DEFAULT_BAUD}")
            if not baud or not 0 < int(baud[1]) <= _MAX_BAUD:
                raise InputError(f"endpoint {text!r}: the only setting is baud=N, from 1 to {_MAX_BAUD:,}")
            return Serial(device, int(baud[1]))
    raise InputError(f"endpoint {text!r} is not of the form {_FORMS}")
