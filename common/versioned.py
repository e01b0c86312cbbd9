"""Reading a JSON file that states its format's version."""

from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from common.errors import InputError
from common.text import decode_text, read_bytes


class Versioned(Struct, frozen=True):
    format: int


V = TypeVar("V", bound=Versioned)


def read_versioned(path: Path, kind: type[V], known_format: int, what: str) -> V:
    """Read a file as a `kind`, if it has the format that this release knows. `what` names it in errors."""
    document = decode_text(read_bytes(path), str(path))
    try:
        found = msgspec.json.decode(document, type=Versioned).format
        if found != known_format:
            raise InputError(f"{path}: it has format {found}, and this release reads {known_format}")
        return msgspec.json.decode(document, type=kind)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not {what}: {error}") from None
