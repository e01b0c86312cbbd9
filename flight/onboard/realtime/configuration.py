"""The file that tells an agent what the harness otherwise would. `sat2c config` writes it."""

import os
from pathlib import Path

import msgspec
from msgspec import Struct

from common.errors import InputError
from common.protocol.config import AgentConfig
from common.protocol.messages import LinkReading
from common.quantities import Name

CONFIGURATION_FORMAT = 1


class _Header(Struct, frozen=True):
    format: int


class Configuration(_Header, frozen=True):
    """An agent's configuration, with its `links` at the scenario's start, for a radio that measures none."""

    agent: AgentConfig
    links: dict[Name, LinkReading]


def read_configuration(path: str | os.PathLike[str]) -> Configuration:
    try:
        document = Path(path).read_text("utf-8-sig")
        if (found := msgspec.json.decode(document, type=_Header).format) != CONFIGURATION_FORMAT:
            raise InputError(f"{path}: it has format {found}, and this release reads {CONFIGURATION_FORMAT}")
        return msgspec.json.decode(document, type=Configuration)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not an agent's configuration: {error}") from None
