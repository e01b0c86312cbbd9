"""Key files: TOML, with CURVE keys in ZeroMQ's Z85 text."""

from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from common.errors import InputError
from common.text import decode_text, read_bytes

KEY_FORMAT = 1

Z85 = Annotated[str, Meta(pattern=r"\A[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class KeyFile(Struct, frozen=True, forbid_unknown_fields=True):
    format: int


class KeyPair(KeyFile, frozen=True):
    public_key: Z85
    secret_key: Z85

    def __post_init__(self) -> None:
        import zmq

        try:
            derived = zmq.curve_public(self.secret_key.encode())
        except zmq.ZMQError:
            derived = b""
        if derived != self.public_key.encode():
            raise ValueError("public_key does not belong to secret_key")


class NodeKey(KeyPair, frozen=True):
    """What an outside program holds: its own pair, and the key by which it knows the harness."""

    harness_public_key: Z85


K = TypeVar("K", bound=KeyFile)


def read_key_file(path: Path, kind: type[K], what: str) -> K:
    """Read a key file of one kind. `what` names that kind in an error."""
    import tomllib

    try:
        document = tomllib.loads(decode_text(read_bytes(path), str(path)))
        found = document.get("format", KEY_FORMAT)
        if found != KEY_FORMAT:
            raise InputError(
                f"{path}: key format {found!r} is not one that this release reads ({KEY_FORMAT})"
            )
        return msgspec.convert(document, kind)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: not {what} from `sat2c keys`: {error}") from None
